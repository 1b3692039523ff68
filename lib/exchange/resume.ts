import { reveal } from '../keys/placeholders.js';
import type { Reply } from '../models/entry.js';
import { NetworkError } from '../models/errors.js';
import type { Fields } from '../models/fields.js';
import { OPTIONS } from '../models/request.js';
import {
  asWhole,
  blamesRange,
  conditionsForRest,
  continuationOf,
  resourceOf,
  strongValidatorOf,
} from '../policy/partial.js';
import { withoutSignature } from '../policy/signed-urls.js';
import { freshen } from '../policy/validation.js';
import type { PartialEntry, PartialStore } from '../tiers/partial-store.js';
import { collect } from '../values/bytes.js';
import { failure } from '../values/check.js';
import type { Attempt } from './collapse.js';
import type { NetworkResponse } from './network.js';
import type { PartReader } from './read-parts.js';

/** Sends the call's request, with the fields that `conditionsAt` gives for each hop. */
export type Send = (conditionsAt?: (url: string) => Fields | undefined) => Promise<NetworkResponse>;

/** `savedBytes` of its body come from the cache. */
export type ResumedResponse = NetworkResponse & { readonly savedBytes?: number };

const CHANGED = 'the body changed while it was being resumed';
const MISLABELLED = 'the rest of the body is not as long as its Content-Range says';

/** Completes a response whose start is stored, by asking the origin only for the rest. */
export class Resumer {
  constructor(
    private readonly store: PartialStore,
    private readonly parts: PartReader,
  ) {}

  /** Only a download looks for what another process left, so that no other miss pays for a read. */
  mayResume({ transaction: { call, plan, cacheKey }, isBackground }: Attempt): boolean {
    const mayHaveParts = call.request[OPTIONS].fileName !== undefined || this.store.knows(cacheKey.key);
    return (
      mayHaveParts && plan.directives.range === undefined && !isBackground && !call.settings.ownTransport
    );
  }

  /** The whole response, or `undefined` if nothing is held to go on from and nothing was sent. */
  async resume(attempt: Attempt, send: Send): Promise<ResumedResponse | undefined> {
    const { transaction, entry } = attempt;
    const { call, cacheKey } = transaction;
    const partial = await this.parts.find(transaction, entry);
    if (!partial || !strongValidatorOf(partial.head)) return undefined;
    // At least a byte is asked for, so that the origin confirms even what is all here.
    const heldBytes = await this.store.heldUntil(partial, { start: 0, end: partial.total - 1 });
    if (heldBytes === 0) return undefined;

    const stored = reveal(partial.head, call.request);
    const isResource = (url: string) =>
      stored.history.length === 0 ? url === call.request.url : withoutSignature(url) === resourceOf(stored);
    const sendFrom = (start: number) =>
      send((url) => (isResource(url) ? conditionsForRest(stored, start) : undefined));
    const response = await sendFrom(heldBytes);
    const start = response.reply.status === 206 ? continuationOf(response, stored, heldBytes) : undefined;
    if (start !== undefined) {
      const chunks = () => this.#join(attempt, { partial, stored, response, start }, sendFrom);
      const reply = freshen(stored, asWhole(response.reply, partial.total));
      return {
        ...response,
        reply,
        chunks,
        collect: (maxBytes) => collect(chunks(), maxBytes),
        savedBytes: start,
      };
    }

    if (blamesRange(response.reply)) await response.discard();
    const whole = blamesRange(response.reply) ? await send() : response;
    // After a failure they may still be of use.
    if (whole.reply.status < 300) await this.store.drop(cacheKey);
    return whole;
  }

  async *#join(
    attempt: Attempt,
    found: { partial: PartialEntry; stored: Reply; response: NetworkResponse; start: number },
    sendFrom: (start: number) => Promise<NetworkResponse>,
  ): AsyncIterable<Buffer> {
    const { partial, stored } = found;
    let { response, start } = found;
    let at = 0;
    for await (const bytes of this.store.read(partial, { start: 0, end: start })) {
      yield bytes;
      at += bytes.length;
    }
    // A segment was damaged, or has just been removed.
    if (at < start) {
      await response.discard();
      response = await sendFrom(at);
      start = continuationOf(response, stored, at) ?? -1;
      if (start < 0) await response.discard().then(() => this.#giveUp(attempt, CHANGED));
    }
    let position = start;
    for await (const chunk of response.chunks()) {
      const unseen = chunk.subarray(Math.max(0, at - position));
      if ((position += chunk.length) > partial.total) break;
      if (unseen.length > 0) yield unseen;
    }
    if (position !== partial.total) await this.#giveUp(attempt, MISLABELLED);
  }

  /** Forgets the parts, and keeps this response from adding any, so that the next call starts anew. */
  async #giveUp({ transaction: { call, cacheKey }, pending }: Attempt, problem: string): Promise<never> {
    pending.noteDeletion(() => true);
    await this.store.drop(cacheKey);
    throw new NetworkError(call.request, failure(problem, 'ERR_RESUME_FAILED'));
  }
}
