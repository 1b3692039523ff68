import type { Readable } from 'node:stream';
import { echoesAuthorization, reveal } from '../keys/placeholders.js';
import type { Answer } from '../models/answer.js';
import { askRule, Content, sliceOf } from '../models/content.js';
import { withTags, type EntryHead, type Reply } from '../models/entry.js';
import { BodyTooLargeError } from '../models/errors.js';
import { getField } from '../models/fields.js';
import { because, type Reason } from '../models/reason.js';
import { CachedResponse } from '../models/response.js';
import { isFailedCall } from '../policy/admit.js';
import { coversFailure, decide, expiryFor, needsLiveSignIn, readRefusalOf } from '../policy/decide.js';
import { bornAtOf } from '../policy/freshness.js';
import { mayUseNetwork } from '../policy/plan.js';
import { selectRange } from '../policy/range.js';
import { rpcKindOf } from '../policy/rpc.js';
import { asNotModified, isNotModified } from '../policy/validation.js';
import { NOT_CACHED } from '../tiers/slots.js';
import type { Address, LookupResult, Selects, StoredEntry } from '../tiers/stored-entry.js';
import type { Tiers } from '../tiers/tiers.js';
import type { Awaitable } from '../values/check.js';
import { isLegacy } from '../values/envelope.js';
import type { CacheKeys } from './cache-keys.js';
import { departsFromChain, integrityCheckFor } from './call-checks.js';
import type { RememberedRequests } from './remembered-requests.js';
import { isSignedOutEntry } from './signed-out.js';
import { authorized, needsSignIn } from './signing-in.js';
import { jarOf, type Forward, type Transaction } from './transaction.js';
import type { UsedUp } from './used-up.js';

/** How a stored response came to be served. `reply` replaces the stored one for a call that revalidated it. */
export type Occasion = Pick<Answer, 'cacheStatus' | 'reason' | 'forwardedFor' | 'forwardStatus'> & {
  reply?: Reply;
};

export const HIT: Occasion = { cacheStatus: 'hit' };

/** Finds the entry for a call, and serves it. */
export class Reader {
  constructor(
    private readonly tiers: Tiers,
    private readonly keys: CacheKeys,
    private readonly remembered: RememberedRequests,
    private readonly usedUp: UsedUp,
    private readonly clock: () => number,
    private readonly maxBodyBytes: number,
  ) {}

  /** What `lookup`, `decide` and `serve` would give, where that is a hit that needs no waiting. */
  memoryHit(transaction: Transaction): Answer | undefined {
    const { plan, cacheKey } = transaction;
    const { tags, integrity } = plan.cacheOptions;
    if (plan.rules.filter || tags.length > 0 || integrity) return undefined;
    const nowMs = this.clock();
    let variants = this.tiers.inMemory(cacheKey.key, nowMs);
    if (variants.length === 0 && cacheKey.legacy?.doubtful.length === 0) {
      variants = this.tiers.inMemory(cacheKey.legacy.key, nowMs).filter(({ head }) => isLegacy(head));
    }
    for (const entry of variants) {
      const { head } = entry;
      if (head.history.length > 0 || (isLegacy(head) && mayRefuseLegacy(transaction, head))) return undefined;
      if (!this.keys.selects(transaction, head)) continue;
      const isHit = !refusalOf(transaction, head) && decide(nowMs, plan, head).kind === 'serve';
      return isHit ? (this.serve(transaction, entry, HIT, nowMs) as Answer) : undefined;
    }
    return undefined;
  }

  /** The entry that this call may use, fresh or not. One that the filter rejects is deleted, if `mayDelete`. */
  async lookup(transaction: Transaction, mayDelete = true): Promise<LookupResult> {
    const { call, plan } = transaction;
    // A reload needs to know only which entry it replaces.
    const isReload = plan.mode === 'reload';
    const loadBytes = call.isStreamed || isReload ? 0 : this.maxBodyBytes;
    const own = await this.find(transaction, loadBytes);
    const entry = own.entry
      ? await this.#orLaterImport(transaction, own.entry, loadBytes)
      : await this.#findElsewhere(transaction, own.reason, loadBytes);
    if (isReload) return entry ? { entry } : own;
    if (!entry) {
      const isNewSignIn = own.reason === NOT_CACHED && transaction.cacheKey.cookies.isNewSignIn;
      return isNewSignIn ? { reason: because('new-sign-in') } : own;
    }
    const accepted = await this.accept(transaction, entry);
    const isRejected = accepted.reason?.code === 'filter';
    if (isRejected && mayDelete && !plan.rules.isOffline)
      await this.tiers.delete(entry.head.key, entry.slot, entry.head);
    return accepted;
  }

  /** The variant that this call selects, whatever the session's rules say of it. */
  find(transaction: Transaction, loadBytes: number): Promise<LookupResult> {
    return this.#findAt(
      transaction.cacheKey,
      transaction,
      (head) => this.keys.selects(transaction, head),
      loadBytes,
    );
  }

  /** The entry that a new response to this call would replace, under any key. It reads the store, as a reload does. */
  async findReplaced(transaction: Transaction): Promise<StoredEntry | undefined> {
    return (await this.lookup({ ...transaction, plan: { ...transaction.plan, mode: 'reload' } })).entry;
  }

  /** What an import or 0.1.0 stored for this call, if that was under another key and nothing has been stored since. */
  async #findElsewhere(
    transaction: Transaction,
    { code }: Reason,
    loadBytes: number,
  ): Promise<StoredEntry | undefined> {
    const isAbsent = code === 'not-cached' || code === 'vary-mismatch';
    if (!isAbsent && code !== 'invalidated') return undefined;
    const legacy = isAbsent && this.tiers.lower ? this.keys.legacyOf(transaction) : undefined;
    if (!legacy?.isFallback) return this.#findImported(transaction, loadBytes);

    // The two keys are mostly the same, so that imports add no read to a miss.
    const isShared = this.keys.importedOf(transaction).key === legacy.key;
    const imported = isShared ? undefined : await this.#findImported(transaction, loadBytes);
    if (imported) return imported;
    const selects = (head: EntryHead) =>
      (head.isImported ? isShared : isLegacy(head)) && this.keys.selects(transaction, head);
    const { entry } = await this.#findAt(legacy, transaction, selects, loadBytes);
    if (!entry || entry.head.isImported) return entry;
    const isInDoubt = legacy.doubtful.some((name) => getField(entry.head.vary, name) === undefined);
    return isInDoubt && mayUseNetwork(transaction.plan)
      ? { ...entry, head: { ...entry.head, isUnconfirmed: true } }
      : entry;
  }

  /** An entry that is not fresh gives way to what was imported since. The next write then replaces both. */
  async #orLaterImport(transaction: Transaction, own: StoredEntry, loadBytes: number): Promise<StoredEntry> {
    if (decide(this.clock(), transaction.plan, own.head).kind === 'serve') return own;
    const imported = await this.#findImported(transaction, loadBytes);
    const laterMs = (imported?.head.receivedAt ?? -Infinity) - own.head.receivedAt;
    // One import may have stored both, and this one for the call's own `Accept`.
    return laterMs > 0 || (laterMs === 0 && !own.head.isImported) ? imported! : own;
  }

  async #findImported(transaction: Transaction, loadBytes: number): Promise<StoredEntry | undefined> {
    const address = this.keys.importedOf(transaction);
    if (address === transaction.cacheKey) return undefined;
    const selects = (head: EntryHead) => head.isImported === true && this.keys.selects(transaction, head);
    return (await this.#findAt(address, transaction, selects, loadBytes)).entry;
  }

  #findAt(
    address: Address,
    { plan }: Transaction,
    selects: Selects,
    loadBytes: number,
  ): Promise<LookupResult> {
    return this.tiers.find(address, {
      selects,
      suffices: (head) => decide(this.clock(), plan, head).kind.startsWith('serve'),
      loadBytes,
      isExhaustive: !mayUseNetwork(plan),
    });
  }

  /** The entry, unless the session's rules, its filter or the call's own checks refuse it. */
  async accept(transaction: Transaction, entry: StoredEntry): Promise<LookupResult> {
    const { plan } = transaction;
    const { filter } = plan.rules;
    const reason = refusalOf(transaction, entry.head) ?? (await this.#integrityRefusalOf(transaction, entry));
    if (reason) return { reason };
    if (!filter && !isLegacy(entry.head)) return { entry };

    const result = await askRule(
      entry.body instanceof Content ? entry.body : undefined,
      async (body): Promise<LookupResult> => {
        const response = new CachedResponse(
          { ...answerOf(transaction, entry, HIT, this.clock()), body },
          this.clock,
          0,
        );
        if (isLegacy(entry.head)) {
          if (await isSignedOutEntry(transaction, response)) return { reason: because('signed-out') };
          if (isFailedCall(plan, response)) return { reason: because('error-body') };
        }
        return !filter || (await filter(response)) ? { entry } : { reason: because('filter') };
      },
    );
    if (result) return result;
    if (entry.head.size > this.maxBodyBytes) return { reason: because('too-large', 'the filter') };
    const body = await this.tiers.lower!.load(entry);
    return body ? this.accept(transaction, { ...entry, body }) : { reason: because('unreadable') };
  }

  /** The same for a response that is only partly stored. A filter that needs the body refuses it. */
  async acceptsHead(
    transaction: Transaction,
    { head, slot, source }: Omit<StoredEntry, 'body'>,
  ): Promise<boolean> {
    const { filter } = transaction.plan.rules;
    if (refusalOf(transaction, head)) return false;
    const answer = answerOf(transaction, { head, slot, source, body: Content.empty }, HIT, this.clock());
    const ask = (body: Content) => filter!(new CachedResponse({ ...answer, body }, this.clock, 0));
    return !filter || Boolean(await askRule(undefined, ask));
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
    this.usedUp.noteServed(cacheKey.site, head);
    this.keys.warnIfShared(call.request, head);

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

  /** The stored response, if it may stand in for an origin that has failed with this code or status. */
  async serveIfError(forward: Forward, failure: string | number): Promise<Answer | undefined> {
    const { transaction, reason: forwardedFor } = forward;
    const { plan } = transaction;
    if (!forward.entry || !coversFailure(this.clock(), plan, forward.entry.head)) return undefined;
    // It may have been deleted or invalidated while the origin was being waited for.
    const { entry } = await this.lookup(transaction);
    if (!entry || !coversFailure(this.clock(), plan, entry.head)) return undefined;
    const forwardStatus = typeof failure === 'number' ? failure : undefined;
    const reason = because('origin-failed', forwardStatus ? `status ${failure}` : failure);
    return this.serve(transaction, entry, { cacheStatus: 'stale', reason, forwardedFor, forwardStatus });
  }

  /** Checks what the call would be given of the entry. A large body is read for this, and again to be served. */
  async #integrityRefusalOf(
    { call }: Transaction,
    { head, body, slot }: StoredEntry,
  ): Promise<Reason | undefined> {
    const check = integrityCheckFor(call, head);
    if (!check) return undefined;
    const whole = body instanceof Content ? body : await this.tiers.lower!.open(slot!, body);
    if (!whole) return because('unreadable');
    const part = selectRange(call.request, head, head.size);
    const given = part ? sliceOf(whole, part.start, part.end) : whole;
    try {
      for await (const chunk of given instanceof Content ? [given.bytes] : given) check.add(chunk as Buffer);
    } catch {
      return because('unreadable');
    }
    return check.passes() ? undefined : because('integrity');
  }
}

function refusalOf({ call, plan, cacheKey }: Transaction, head: EntryHead): Reason | undefined {
  if (departsFromChain(call, head)) return because('other-redirects');
  // The token that `signIn` gives has to be filled in.
  const needsToken =
    head.placeholder !== undefined && mayUseNetwork(plan) && needsSignIn(call) && echoesAuthorization(head);
  const isLive = needsToken || needsLiveSignIn(plan, head, jarOf(call) && cacheKey.cookies.header);
  return isLive ? because('sign-in') : readRefusalOf(plan, head);
}

/** Whether an entry of 0.1.0, which has no redirects, could fail the tests that are now made before storing. */
function mayRefuseLegacy({ call }: Transaction, { status }: EntryHead): boolean {
  return status >= 300 || call.caller.isSignedOut !== undefined || rpcKindOf(call.request) !== undefined;
}

function answerOf(
  transaction: Transaction,
  entry: StoredEntry,
  occasion: Occasion,
  nowMs: number,
): Answer<Content> {
  const { call, plan } = transaction;
  const { head, body } = entry;
  const { request } = head.placeholder === undefined ? call : authorized(call);
  const bornAt = plan.rules.cacheControl ? bornAtOf(head) : undefined;
  return {
    request,
    reply: occasion.reply ?? reveal(head, request),
    body: body instanceof Content ? body : Content.empty,
    cacheStatus: occasion.cacheStatus,
    source: entry.source,
    reason: occasion.reason,
    forwardedFor: occasion.forwardedFor,
    forwardStatus: occasion.forwardStatus,
    key: head.key,
    expiresAt: expiryFor(plan, head),
    bornAt,
    ageSeconds: bornAt === undefined ? undefined : Math.max(0, Math.floor((nowMs - bornAt) / 1000)),
    savedBytes: head.size,
    transaction,
  };
}
