import { reveal } from '../keys/placeholders.js';
import type { Answer } from '../models/answer.js';
import { isSafeMethod } from '../models/call.js';
import { Content } from '../models/content.js';
import { BodyTooLargeError } from '../models/errors.js';
import { contentLengthOf } from '../models/fields.js';
import type { Reason } from '../models/reason.js';
import { redirectedRequest } from '../models/redirects.js';
import { isFailureStatus } from '../policy/decide.js';
import {
  conditionsFor,
  conditionsIfResigned,
  confirms,
  freshen,
  mayBeOtherVariant,
} from '../policy/validation.js';
import type { Tiers, WriteResult } from '../tiers/tiers.js';
import { hasNoBody } from '../transport/wire-reply.js';
import type { Attempt } from './collapse.js';
import type { Network, NetworkResponse } from './network.js';
import type { ResumedResponse, Resumer, Send } from './resume.js';
import { SharedRequest } from './shared-request.js';
import { teeBody } from './tee-body.js';
import type { Call } from './transaction.js';

/** The origin's response. If it confirms the stored entry, its `reply` is the stored one, freshened. */
export type ForwardResponse = ResumedResponse & { readonly isConfirmation?: boolean };

/** Sends to the origin what the cache can't answer. */
export class Forwarder {
  constructor(
    private readonly network: Network,
    private readonly resumer: Resumer,
    private readonly tiers: Tiers,
    private readonly maxBodyBytes: number,
  ) {}

  /** A call that neither reads nor writes the cache. */
  bypass(call: Call, reason: Reason): Promise<Answer> {
    const { request } = call;
    const shared = new SharedRequest();
    return shared.lead(call, async () => {
      const response = await this.network.send(call, shared, { isWrite: !isSafeMethod(request.method) });
      const body = (await this.readBody(call, response)) ?? teeBody(response, shared);
      const changedIdentity = response.hops.some((hop) => hop.changedIdentity);
      return {
        request,
        reply: response.reply,
        body,
        cacheStatus: 'bypass',
        source: 'network',
        reason,
        changedIdentity,
      };
    });
  }

  /** Sends the request: for the rest of a stored part, or with the stored entry's conditions (RFC 9111 §4.3). */
  async send(attempt: Attempt): Promise<ForwardResponse> {
    const { transaction, entry, shared, pending } = attempt;
    const { call, plan, cacheKey } = transaction;
    const send: Send = (conditionsAt) =>
      this.network.send(call, shared, { isWrite: false, cookies: cacheKey.cookies, conditionsAt });
    await this.tiers.captureEpoch(pending);
    shared.advance('sent');
    const resumed = this.resumer.mayResume(attempt) && (await this.resumer.resume(attempt, send));
    if (resumed) return resumed;

    const mayRevalidate = plan.mode !== 'reload' && !plan.directives.isConditional;
    const stored = entry && mayRevalidate ? reveal(entry.head, call.request) : undefined;
    if (!stored) return send();

    const storedUrl = stored.history.length > 0 ? stored.url : call.request.url;
    const conditionsAt = (url: string) =>
      url === storedUrl
        ? conditionsFor(call.request, stored, mayBeOtherVariant(entry!.head))
        : conditionsIfResigned(call.request, stored, url);
    const response = await send(conditionsAt);
    const wasAsked =
      response.reply.status === 304 && response.hops.some(({ request }) => conditionsAt(request.url));
    if (!wasAsked) return response;
    await response.discard();
    return conditionsAt(response.reply.url) && confirms(response.reply, stored)
      ? { isConfirmation: true, ...response, reply: freshen(stored, response.reply) }
      : send();
  }

  /** The whole body, or `undefined` if it is to be streamed. A redirect that will be followed has no reader. */
  async readBody(call: Call, { reply, collect, discard }: NetworkResponse): Promise<Content | undefined> {
    const { request, settings } = call;
    const hasBody = !hasNoBody(request.method, reply.status);
    if (call.isStreamed && hasBody) {
      const isFollowed =
        settings.followsRedirects && reply.history.length === 0 && redirectedRequest(request, reply);
      if (!isFollowed) return undefined;
    }
    const isTooLarge = hasBody && (contentLengthOf(reply.headers) ?? 0) > this.maxBodyBytes;
    const bytes = isTooLarge ? await discard() : await collect(this.maxBodyBytes);
    if (!bytes) throw new BodyTooLargeError(request, this.maxBodyBytes);
    return new Content(bytes);
  }

  /** Tells the waiters what became of the response. An unsafe request that wasn't stored is a write after all. */
  async conclude(fetched: Attempt & NetworkResponse, result: WriteResult): Promise<WriteResult> {
    const { transaction, shared, reply } = fetched;
    const { call } = transaction;
    const { entry } = result;
    const isStored = result.kind === 'stored';
    // A query that failed is still a query.
    const wasRead = isStored || entry !== undefined || result.reason.code === 'error-body';
    if (!wasRead && !isSafeMethod(call.request.method))
      await this.network.effects.treatAsWrite(call, fetched.hops);
    if (entry) shared.settle({ kind: 'entry', entry, isStored });
    else
      shared.settle(
        isFailureStatus(reply.status) ? { kind: 'failure', status: reply.status } : { kind: 'nothing' },
      );
    shared.advance('written');
    return result;
  }
}
