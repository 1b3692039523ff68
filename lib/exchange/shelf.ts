import { Readable } from 'node:stream';
import { reveal } from '../keys/placeholders.js';
import type { Answer, CacheStatus } from '../models/answer.js';
import { Content, UnreadContent } from '../models/content.js';
import type { Reply } from '../models/entry.js';
import { BodyTooLargeError } from '../models/errors.js';
import { CachedResponse } from '../models/response.js';
import { coversFailure, decide, expiryFor, readRefusalOf } from '../policy/decide.js';
import { bornAtOf } from '../policy/freshness.js';
import { mayUseNetwork } from '../policy/plan.js';
import { selectRange } from '../policy/range.js';
import { asNotModified, isNotModified } from '../policy/validation.js';
import type { Held } from '../tiers/held.js';
import type { Finding } from '../tiers/search.js';
import type { Tiers } from '../tiers/tiers.js';
import type { Awaitable } from '../values/check.js';
import { ignore } from '../values/queue.js';
import type { Call, Job } from './call.js';
import type { Keyer } from './keyer.js';

export interface ShelfOptions {
  tiers: Tiers;
  keyer: Keyer;
  clock: () => number;
  maxBodyBytes: number;
}

/** How a stored response came to be served. */
export interface Serving {
  cacheStatus: CacheStatus;
  nowMs: number;
  reason?: string | undefined;
  /** In place of the stored one, for a caller whose own request revalidated it. */
  reply?: Reply;
}

/** A large body was evicted or lost between finding it and opening it. */
export class BodyGoneError extends Error {}

/** Finds the entry for a call, and makes an answer of it. */
export class Shelf {
  readonly #tiers: Tiers;
  readonly #keyer: Keyer;
  readonly #clock: () => number;
  readonly #maxBodyBytes: number;

  constructor({ tiers, keyer, clock, maxBodyBytes }: ShelfOptions) {
    this.#tiers = tiers;
    this.#keyer = keyer;
    this.#clock = clock;
    this.#maxBodyBytes = maxBodyBytes;
  }

  /** A plain hit from memory, if one can be had without waiting for anything. */
  quickHit(job: Job): Awaitable<Answer> | undefined {
    const { plan, keyed } = job;
    if (plan.rules.filter || plan.mode === 'reload' || plan.wishes.tags.length > 0) return undefined;
    const nowMs = this.#clock();
    for (const held of this.#tiers.recall(keyed.key, nowMs)) {
      const { head } = held;
      if (head.history.length > 0) return undefined;
      if (!this.#keyer.fits(job, head)) continue;
      const isHit = readRefusalOf(plan, head) === undefined && decide(nowMs, plan, head).kind === 'serve';
      return isHit ? this.serve(job, held, { cacheStatus: 'hit', nowMs }) : undefined;
    }
    return undefined;
  }

  /** The entry that this call may use, fresh or not. One that the filter rejects is deleted, if `mayDelete`. */
  async find(
    job: Job,
    mayDelete = true,
    loadBytes = job.call.isStreamed ? 0 : this.#maxBodyBytes,
  ): Promise<Finding> {
    const { plan, keyed } = job;
    const query = {
      fits: (head: Held['head']) => this.#keyer.fits(job, head),
      loadBytes,
      isExhaustive: !mayUseNetwork(plan),
    };
    const finding = await this.#tiers.find(keyed, query, ({ head }) => {
      const { kind } = decide(this.#clock(), plan, head);
      return kind === 'serve' || kind === 'serve-stale' || kind === 'serve-and-refresh';
    });
    const { held } = finding;
    if (!held) return finding;
    const refusal = readRefusalOf(plan, held.head);
    if (refusal !== undefined) return { reason: refusal };
    if (!plan.rules.filter) return finding;

    const content = held.body instanceof Content ? held.body : new UnreadContent();
    const answer = this.#answerOf(job, held, content, { cacheStatus: 'hit', nowMs: this.#clock() });
    const isAccepted = await unlessBodyNeeded(content, () =>
      plan.rules.filter!(new CachedResponse(answer, this.#clock, 0)),
    );
    if (isAccepted === BODY_NEEDED) {
      const canLoad = loadBytes < held.head.size && held.head.size <= this.#maxBodyBytes;
      return canLoad ? this.find(job, mayDelete, this.#maxBodyBytes) : { reason: 'too large for the filter' };
    }
    if (isAccepted) return finding;
    if (mayDelete && !plan.rules.isOffline) await this.#tiers.drop(keyed.key, held.slot, held.head);
    return { reason: 'rejected by the filter' };
  }

  serve(job: Job, held: Held, serving: Serving): Awaitable<Answer> {
    const { call, plan } = job;
    const { head, body } = held;
    this.#tiers.use(held);
    const whole = this.#answerOf(job, held, body instanceof Content ? body : Content.empty, serving);
    if (plan.directives.isConditional && isNotModified(call.request, head)) {
      return { ...whole, reply: asNotModified(whole.reply), body: Content.empty, savedBytes: 0 };
    }
    const part =
      plan.directives.range === undefined ? undefined : selectRange(call.request, whole.reply, head.size);
    const [start, end] = part ? [part.start, part.end] : [0, head.size];
    if (!call.isStreamed && (end - start > this.#maxBodyBytes || !(body instanceof Content))) {
      throw new BodyTooLargeError(call.request, this.#maxBodyBytes);
    }
    const answer = part ? { ...whole, reply: part.reply, savedBytes: end - start } : whole;
    if (body instanceof Content)
      return part ? { ...answer, body: new Content(body.bytes.subarray(start, end)) } : answer;

    return this.#tiers.open({ ...held, body }).then((stream) => {
      if (!stream) throw new BodyGoneError();
      return { ...answer, body: part ? sliceOf(stream, start, end) : stream };
    });
  }

  /** The stored response, if it may stand in for an origin that has failed. `before` is what the call had found. */
  async standIn(job: Job, before: Held | undefined, failure: string): Promise<Answer | undefined> {
    if (!before || !coversFailure(this.#clock(), job.plan, before.head)) return undefined;
    // It may have been deleted or invalidated while the origin was being waited for.
    const { held } = await this.find(job);
    const nowMs = this.#clock();
    if (!held || !coversFailure(nowMs, job.plan, held.head)) return undefined;
    return this.serve(job, held, { cacheStatus: 'stale', nowMs, reason: `the origin failed: ${failure}` });
  }

  /** A call's tags are added to the entry that answers it. */
  async tag({ plan }: Job, held: Held): Promise<void> {
    const { tags } = plan.wishes;
    if (plan.rules.isOffline || mergeTags(held.head.tags, tags).length === held.head.tags.length) return;
    await this.#tiers.amend(held, (head) => ({ ...head, tags: mergeTags(head.tags, tags) }));
  }

  #answerOf(job: Job, held: Held, body: Content, serving: Serving): Answer<Content> {
    const { call, plan } = job;
    const { head } = held;
    const { request } = call;
    const bornAt = plan.rules.cacheControl ? bornAtOf(head) : undefined;
    return {
      request,
      reply: serving.reply ?? reveal(head, request),
      body,
      cacheStatus: serving.cacheStatus,
      source: held.source,
      reason: serving.reason,
      key: head.key,
      expiresAt: expiryFor(plan, head),
      bornAt,
      ageSeconds: bornAt === undefined ? undefined : Math.max(0, Math.floor((serving.nowMs - bornAt) / 1000)),
      savedBytes: head.size,
      job,
    };
  }
}

export const MAX_TAGS = 64;

export function mergeTags(stored: readonly string[], added: readonly string[]): readonly string[] {
  return added.length === 0 ? stored : [...new Set([...stored, ...added])].slice(0, MAX_TAGS);
}

export const BODY_NEEDED = Symbol('body needed');

/** The result of a user's rule, unless it reached for a body that hasn't been read. */
export async function unlessBodyNeeded<T>(
  content: Content,
  rule: () => Awaitable<T>,
): Promise<T | typeof BODY_NEEDED> {
  const wasNeeded = () => content instanceof UnreadContent && content.wasNeeded;
  try {
    const result = await rule();
    return wasNeeded() ? BODY_NEEDED : result;
  } catch (error) {
    if (wasNeeded()) return BODY_NEEDED;
    throw error;
  }
}

/** The 504 for a call that can have neither the network nor a stored response (RFC 9111 §5.2.1.7). */
export function refusal({ request }: Call, nowMs: number, reason: string, key?: string): Answer {
  const message = { url: request.url, status: 504, statusText: 'Gateway Timeout', headers: [] };
  const reply = { ...message, history: [], requestedAt: nowMs, receivedAt: nowMs };
  return { request, reply, body: Content.empty, cacheStatus: 'miss', source: 'network', reason, key };
}

/** It reads the whole body, and ends only then, since a checksum vouches for nothing less. */
function sliceOf(whole: Readable, start: number, end: number): Readable {
  async function* select(): AsyncIterable<Buffer> {
    let offset = 0;
    for await (const chunk of whole as AsyncIterable<Buffer>) {
      const part = chunk.subarray(Math.max(0, start - offset), Math.max(0, end - offset));
      if (part.length > 0) yield part;
      offset += chunk.length;
    }
  }
  const slice = Readable.from(select(), { objectMode: false });
  return slice.on('error', ignore).once('close', () => whole.destroy());
}
