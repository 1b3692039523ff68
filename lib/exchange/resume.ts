import { reveal } from '../keys/placeholders.js';
import type { Reply } from '../models/entry.js';
import { NetworkError } from '../models/errors.js';
import { contentLengthOf, type Fields } from '../models/fields.js';
import { asWhole, blamesRange, conditionsForRest, continuationOf, isDownload } from '../policy/partial.js';
import { resourceOf, strongValidatorOf } from '../policy/partial.js';
import { withoutSignature } from '../policy/signed-urls.js';
import { freshen } from '../policy/validation.js';
import type { PartialEntry, PartialStore } from '../tiers/partial-store.js';
import { collect, prefetch } from '../values/bytes.js';
import { failure } from '../values/check.js';
import { ignore } from '../values/queue.js';
import type { Attempt } from './collapse.js';
import type { NetworkResponse } from './network.js';
import type { PartialReader } from './read-partial.js';

/** Sends the call's request, with the fields that `conditionsAt` gives for each hop. */
export type Send = (conditionsAt?: (url: string) => Fields | undefined) => Promise<NetworkResponse>;

/** `savedBytes` of its body come from the cache. */
export type ResumedResponse = NetworkResponse & {
  readonly savedBytes?: number;
  readonly isRestUnsized?: boolean;
};

/** The stored start of a response, and the way to ask for its rest. */
interface Start {
  readonly attempt: Attempt;
  readonly partial: PartialEntry;
  readonly stored: Reply;
  readonly sendFrom: (position: number) => Promise<NetworkResponse>;
}

/** More than Node buffers, since it drops what is unread when a connection is cut. */
const PREFETCH_BYTES = 1024 * 1024;

const OUTAGE_STATUSES = new Set([502, 503, 504]);

const CHANGED = 'the body changed while it was being resumed';
const MISLABELLED = 'the rest of the body is not as long as its Content-Range says';

/** Completes a response whose start is stored, by asking the origin only for the rest. */
export class Resumer {
  constructor(
    private readonly store: PartialStore,
    private readonly reader: PartialReader,
  ) {}

  /** Only a download looks for what another process left, so that no other miss pays for a read. */
  mayResume({ transaction: { call, plan, cacheKey }, isBackground }: Attempt): boolean {
    const mayHaveParts = isDownload(plan) || this.store.knows(cacheKey.key);
    if (!mayHaveParts || plan.directives.range !== undefined || isBackground) return false;
    // A session that can't drop parts would fail on bad ones for ever.
    return !call.settings.ownTransport && this.store.records.isWritable;
  }

  /** The whole response, or `undefined` if nothing is held to go on from and nothing was sent. */
  async resume(attempt: Attempt, send: Send): Promise<ResumedResponse | undefined> {
    const { transaction, entry, shared } = attempt;
    const { request } = transaction.call;
    const partial = await this.reader.find(transaction, entry);
    if (!partial || !strongValidatorOf(partial.head)) return undefined;
    // At least a byte is asked for, so that the origin confirms even what is all here.
    const heldBytes = await this.store.heldUntil(partial, { start: 0, end: partial.total - 1 });
    if (heldBytes === 0) return undefined;

    const stored = reveal(partial.head, request);
    const isResource = (url: string) =>
      stored.history.length === 0 ? url === request.url : withoutSignature(url) === resourceOf(stored);
    const sendFrom = (position: number) =>
      send((url) => (isResource(url) ? conditionsForRest(stored, position) : undefined));
    const sendPlain = async () => this.#instead(attempt, await send());

    // One failure is taken for an outage. After two, the range may be the cause.
    const noteFailure = () => this.store.amend(partial, () => ({ hasFailed: true }));
    let response: NetworkResponse;
    try {
      response = await sendFrom(heldBytes);
    } catch (error) {
      if (!(error instanceof NetworkError) || shared.isCancelled) throw error;
      if (partial.hasFailed) return sendPlain();
      await noteFailure();
      throw error;
    }
    const { reply } = response;
    const position = reply.status === 206 ? continuationOf(response, stored, heldBytes) : undefined;
    if (position !== undefined)
      return this.#joined({ attempt, partial, stored, sendFrom }, response, position);

    const isOutage = OUTAGE_STATUSES.has(reply.status);
    if (isOutage && !partial.hasFailed) await noteFailure();
    const isSpoilt = isOutage ? partial.hasFailed : blamesRange(reply, stored, heldBytes);
    return isSpoilt ? response.discard().then(sendPlain) : this.#instead(attempt, response);
  }

  /** A response that doesn't go on from the parts. After a failure they may still be of use. */
  async #instead({ transaction }: Attempt, response: NetworkResponse): Promise<NetworkResponse> {
    if (response.reply.status < 300) await this.store.drop(transaction.cacheKey);
    return response;
  }

  #joined(start: Start, rest: NetworkResponse, position: number): ResumedResponse {
    const chunks = () => this.#join(start, rest, position);
    return {
      ...rest,
      reply: freshen(start.stored, asWhole(rest.reply, start.partial.total)),
      chunks,
      collect: (maxBytes) => collect(chunks(), maxBytes),
      savedBytes: position,
      isRestUnsized: !isSized(rest),
    };
  }

  async *#join(start: Start, first: NetworkResponse, position: number): AsyncIterable<Buffer> {
    const { attempt, partial, stored, sendFrom } = start;
    let rest = prefetch(first.chunks(), PREFETCH_BYTES);
    let at = 0;
    for await (const bytes of this.store.read(partial, { start: 0, end: position })) {
      yield bytes;
      at += bytes.length;
    }
    // A segment was damaged, or has just been removed.
    if (at < position) {
      void first.discard();
      // Its reading must end first, or that would stop the clock on the next request.
      await collect(rest, 2 * PREFETCH_BYTES).catch(ignore);
      const second = await sendFrom(at);
      position = (isSized(second) || !isSized(first) ? continuationOf(second, stored, at) : undefined) ?? -1;
      if (position < 0) await second.discard().then(() => this.#giveUp(attempt, CHANGED));
      rest = second.chunks();
    }
    for await (const chunk of rest) {
      const unseen = chunk.subarray(Math.max(0, at - position));
      if ((position += chunk.length) > partial.total) break;
      if (unseen.length > 0) yield unseen;
    }
    if (position !== partial.total) await this.#giveUp(attempt, MISLABELLED);
  }

  async #giveUp({ transaction: { call, cacheKey }, pending }: Attempt, problem: string): Promise<never> {
    // Or this response would list its segments again.
    pending.noteDeletion(() => true);
    await this.store.drop(cacheKey);
    throw new NetworkError(call.request, failure(problem, 'ERR_RESUME_FAILED'));
  }
}

function isSized({ reply }: NetworkResponse): boolean {
  return contentLengthOf(reply.headers) !== undefined;
}
