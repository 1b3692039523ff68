import type { Readable } from 'node:stream';
import { reveal } from '../keys/placeholders.js';
import type { Answer } from '../models/answer.js';
import { askRule, Content, sliceOf } from '../models/content.js';
import { withTags, type EntryHead, type Reply } from '../models/entry.js';
import { BodyTooLargeError } from '../models/errors.js';
import { because } from '../models/reason.js';
import { CachedResponse } from '../models/response.js';
import { coversFailure, decide, expiryFor, readRefusalOf } from '../policy/decide.js';
import { bornAtOf } from '../policy/freshness.js';
import { mayUseNetwork } from '../policy/plan.js';
import { selectRange } from '../policy/range.js';
import { asNotModified, isNotModified } from '../policy/validation.js';
import type { LookupResult, StoredEntry } from '../tiers/stored-entry.js';
import type { Tiers } from '../tiers/tiers.js';
import type { Awaitable } from '../values/check.js';
import type { CacheKeys } from './cache-keys.js';
import type { RememberedRequests } from './remembered-requests.js';
import type { Forward, Transaction } from './transaction.js';

/** How a stored response came to be served. `reply` replaces the stored one for a call that revalidated it. */
export type Occasion = Pick<Answer, 'cacheStatus' | 'reason' | 'forwardedFor'> & { reply?: Reply };

export const HIT: Occasion = { cacheStatus: 'hit' };

/** Finds the entry for a call, and serves it. */
export class Reader {
  constructor(
    private readonly tiers: Tiers,
    private readonly keys: CacheKeys,
    private readonly remembered: RememberedRequests,
    private readonly clock: () => number,
    private readonly maxBodyBytes: number,
  ) {}

  /** What `lookup`, `decide` and `serve` would give, where that is a hit that needs no waiting. */
  memoryHit(transaction: Transaction): Answer | undefined {
    const { plan, cacheKey } = transaction;
    if (plan.rules.filter || plan.cacheOptions.tags.length > 0) return undefined;
    const nowMs = this.clock();
    for (const entry of this.tiers.inMemory(cacheKey.key, nowMs)) {
      const { head } = entry;
      if (head.history.length > 0) return undefined;
      if (!this.keys.selects(transaction, head)) continue;
      const isHit = !readRefusalOf(plan, head) && decide(nowMs, plan, head).kind === 'serve';
      return isHit ? (this.serve(transaction, entry, HIT, nowMs) as Answer) : undefined;
    }
    return undefined;
  }

  /** The entry that this call may use, fresh or not. One that the filter rejects is deleted, if `mayDelete`. */
  async lookup(transaction: Transaction, mayDelete = true): Promise<LookupResult> {
    const { call, plan } = transaction;
    // A reload needs to know only which entry it replaces.
    if (plan.mode === 'reload') return this.find(transaction, 0);
    const { entry, reason } = await this.find(transaction, call.isStreamed ? 0 : this.maxBodyBytes);
    if (!entry) return { reason };
    const accepted = await this.accept(transaction, entry);
    const isRejected = accepted.reason?.code === 'filter';
    if (isRejected && mayDelete && !plan.rules.isOffline)
      await this.tiers.delete(entry.head.key, entry.slot, entry.head);
    return accepted;
  }

  /** The variant that this call selects, whatever the session's rules say of it. */
  find(transaction: Transaction, loadBytes: number): Promise<LookupResult> {
    const { plan, cacheKey } = transaction;
    return this.tiers.find(cacheKey, {
      selects: (head) => this.keys.selects(transaction, head),
      suffices: (head) => decide(this.clock(), plan, head).kind.startsWith('serve'),
      loadBytes,
      isExhaustive: !mayUseNetwork(plan),
    });
  }

  /** The entry, unless the session's rules or its filter refuse it. */
  async accept(transaction: Transaction, entry: StoredEntry): Promise<LookupResult> {
    const { plan } = transaction;
    const { filter } = plan.rules;
    const reason = readRefusalOf(plan, entry.head);
    if (reason || !filter) return reason ? { reason } : { entry };

    const isAccepted = await askRule(entry.body instanceof Content ? entry.body : undefined, async (body) => {
      const answer = { ...answerOf(transaction, entry, HIT, this.clock()), body };
      return Boolean(await filter(new CachedResponse(answer, this.clock, 0)));
    });
    if (isAccepted !== undefined) return isAccepted ? { entry } : { reason: because('filter') };
    if (entry.head.size > this.maxBodyBytes) return { reason: because('too-large', 'the filter') };
    const body = await this.tiers.lower!.load(entry);
    return body ? this.accept(transaction, { ...entry, body }) : { reason: because('unreadable') };
  }

  /** The one way from a stored entry to a response. It gives `undefined` if a large body has gone since the lookup. */
  serve(
    transaction: Transaction,
    entry: StoredEntry,
    occasion: Occasion,
    nowMs = this.clock(),
  ): Awaitable<Answer | undefined> {
    const { call, plan, cacheKey } = transaction;
    const { head, body } = entry;
    const { tags } = plan.cacheOptions;
    if (withTags(head, tags) !== head && !plan.rules.isOffline) {
      const tag = (stored: EntryHead) => withTags(stored, tags);
      const tagged = { ...entry, head: tag(head) };
      return this.tiers.amend(entry, tag).then(() => this.serve(transaction, tagged, occasion));
    }
    this.tiers.touch(entry);
    this.remembered.keep(call.request, cacheKey);

    const whole = answerOf(transaction, entry, occasion, nowMs);
    if (plan.directives.isConditional && isNotModified(call.request, head)) {
      return { ...whole, reply: asNotModified(whole.reply), body: Content.empty, savedBytes: 0 };
    }
    const part =
      plan.directives.range === undefined ? undefined : selectRange(call.request, whole.reply, head.size);
    const answer = part ? { ...whole, reply: part.reply, savedBytes: part.end - part.start } : whole;
    // A body that is still in the store has to be loaded whole, even for a part of it.
    if (!call.isStreamed && (body instanceof Content ? answer.savedBytes! : head.size) > this.maxBodyBytes) {
      throw new BodyTooLargeError(call.request, this.maxBodyBytes);
    }
    const answerWith = (all: Content | Readable | undefined) =>
      all && { ...answer, body: part ? sliceOf(all, part.start, part.end) : all };
    if (body instanceof Content) return part ? answerWith(body) : answer;
    const lower = this.tiers.lower!;
    return (call.isStreamed ? lower.open(entry.slot!, body) : lower.load(entry)).then(answerWith);
  }

  /** The stored response, if it may stand in for an origin that has failed. */
  async serveIfError(forward: Forward, failure: string): Promise<Answer | undefined> {
    const { transaction, reason: forwardedFor } = forward;
    const { plan } = transaction;
    if (!forward.entry || !coversFailure(this.clock(), plan, forward.entry.head)) return undefined;
    // It may have been deleted or invalidated while the origin was being waited for.
    const { entry } = await this.lookup(transaction);
    if (!entry || !coversFailure(this.clock(), plan, entry.head)) return undefined;
    const reason = because('origin-failed', failure);
    return this.serve(transaction, entry, { cacheStatus: 'stale', reason, forwardedFor });
  }
}

function answerOf(
  transaction: Transaction,
  entry: StoredEntry,
  occasion: Occasion,
  nowMs: number,
): Answer<Content> {
  const { call, plan } = transaction;
  const { head, body } = entry;
  const bornAt = plan.rules.cacheControl ? bornAtOf(head) : undefined;
  return {
    request: call.request,
    reply: occasion.reply ?? reveal(head, call.request),
    body: body instanceof Content ? body : Content.empty,
    cacheStatus: occasion.cacheStatus,
    source: entry.source,
    reason: occasion.reason,
    forwardedFor: occasion.forwardedFor,
    key: head.key,
    expiresAt: expiryFor(plan, head),
    bornAt,
    ageSeconds: bornAt === undefined ? undefined : Math.max(0, Math.floor((nowMs - bornAt) / 1000)),
    savedBytes: head.size,
    transaction,
  };
}
