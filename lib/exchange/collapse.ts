import type { Answer } from '../models/answer.js';
import { isIdempotent } from '../models/call.js';
import type { EntryHead } from '../models/entry.js';
import { NetworkError } from '../models/errors.js';
import { withoutFields } from '../models/fields.js';
import { answersWaiter, decide } from '../policy/decide.js';
import { requestDirectivesOf } from '../policy/directives.js';
import { insistsOnOrigin } from '../policy/plan.js';
import { isEventStream } from '../policy/storability.js';
import type { Pending } from '../tiers/pending.js';
import type { StoredEntry } from '../tiers/stored-entry.js';
import type { Tiers } from '../tiers/tiers.js';
import { fingerprintOf } from '../transport/settings.js';
import { unlessAborted } from '../values/abort.js';
import { sha256 } from '../values/hash.js';
import { ignore } from '../values/queue.js';
import { discard } from './answers.js';
import type { CacheKeys } from './cache-keys.js';
import type { Lifecycle } from './lifecycle.js';
import type { Reader } from './read.js';
import { SharedRequest } from './shared-request.js';
import { DEFAULT_TIMEOUT_MS, type Forward, type Transaction } from './transaction.js';

/** A forward whose own request goes to the origin. */
export interface Attempt extends Forward {
  readonly shared: SharedRequest;
  readonly pending: Pending;
}

type FetchAndStore = (attempt: Attempt) => Promise<Answer>;

const MAX_SILENCE_MS = 10_000;
const MAX_LEASE_WAIT_MS = 30_000;
const PARTIAL_FIELDS = ['if-range', 'if-none-match', 'if-modified-since'];

/** Lets concurrent calls for the same response share one request, across processes too if the store has leases. */
export class Collapser {
  readonly #attempts: Map<string, Attempt>;

  /** A session shares its `attempts` with its extensions. */
  constructor(
    attempts: Map<string, Attempt>,
    private readonly tiers: Tiers,
    private readonly keys: CacheKeys,
    private readonly reader: Reader,
    private readonly lifecycle: Lifecycle,
    private readonly clock: () => number,
  ) {
    this.#attempts = attempts;
  }

  /** Waits for a request that is under way, or else has `fetchAndStore` make one. */
  async share(forward: Forward, fetchAndStore: FetchAndStore): Promise<Answer> {
    const { transaction } = forward;
    const { call, plan, cacheKey } = transaction;
    if (plan.directives.isConditional || plan.directives.range !== undefined)
      return this.#lead(forward, fetchAndStore);

    // Waiters that the first answer doesn't fit now know what it varies by, and share a request for each variant.
    let id = idOf(transaction, forward.entry?.head.vary ?? []);
    for (let round = 0; round < 2; round++) {
      const shared = this.#joinable(id);
      const wasSent = shared?.hasReached('sent');
      if (!shared || (wasSent && insistsOnOrigin(plan))) return this.#lead(forward, fetchAndStore, id);
      const joinedAt = this.clock();
      const outcome = await shared.wait(call, () =>
        this.#leadInBackground(forward, fetchAndStore, id, shared),
      );

      if (outcome.kind === 'error' && outcome.error instanceof NetworkError) {
        // It has its own agent, and its caller expects that one's errors.
        if (call.settings.ownTransport) break;
        throw new NetworkError(call.request, outcome.error.cause);
      }
      if (outcome.kind === 'failure' && !call.settings.retry) {
        const stale = await this.reader.serveIfError(forward, outcome.status);
        if (stale) return stale;
      }
      if (outcome.kind !== 'entry') break;

      const { head } = outcome.entry;
      if (!(await this.keys.selects(transaction, head))) {
        id = idOf(transaction, cacheKey.matcher.describe(head, []));
        continue;
      }
      const isFresh = decide(Math.max(joinedAt, head.receivedAt), plan, head).kind === 'serve';
      const isUsable = (isFresh || (!wasSent && answersWaiter(plan, head))) && !isEventStream(head);
      const { entry } = isUsable ? await this.reader.accept(transaction, outcome.entry) : {};
      const answer = entry && (await this.#serve(forward, entry));
      if (!answer) break;
      return outcome.isStored ? answer : { ...answer, expiresAt: undefined };
    }
    return this.#lead(forward, fetchAndStore);
  }

  /** Refreshes an entry in the background, unless that is under way. A failure leaves the entry as it is. */
  refresh(forward: Forward, fetchAndStore: FetchAndStore): void {
    const id = idOf(forward.transaction, forward.entry!.head.vary);
    if (!this.#joinable(id)) this.#leadInBackground(forward, fetchAndStore, id);
  }

  #leadInBackground(forward: Forward, fetchAndStore: FetchAndStore, id: string, first?: SharedRequest): void {
    this.lifecycle.runInBackground(async (signal) => {
      const transaction = inBackground(forward.transaction, signal);
      discard(await this.#lead({ ...forward, transaction, isBackground: true }, fetchAndStore, id, first));
    });
  }

  #joinable(id: string): SharedRequest | undefined {
    const attempt = this.#attempts.get(id);
    return attempt?.pending.hasSeenDeletion === false ? attempt.shared : undefined;
  }

  /** Without an `id`, the request is for this call alone. */
  #lead(forward: Forward, fetchAndStore: FetchAndStore, id?: string, first?: SharedRequest): Promise<Answer> {
    const { transaction, entry, reason, isBackground } = forward;
    const { call, plan, cacheKey } = transaction;
    const shared = new SharedRequest(first);
    return shared.lead(call, async () => {
      const pending = this.tiers.pending.begin('write', cacheKey);
      const attempt = { transaction, entry, reason, isBackground, shared, pending };
      const untrack = this.lifecycle.track(() => !shared.isCancelled);
      shared.when('written', () => this.tiers.endWrite(attempt.pending));
      shared.when('written', untrack);
      if (id === undefined) return fetchAndStore(attempt);

      this.#attempts.set(id, attempt);
      shared.when('unjoinable', () => this.#attempts.get(id) === attempt && this.#attempts.delete(id));
      if (isIdempotent(call.request.method)) shared.limitSilence(MAX_SILENCE_MS);
      const { lower } = this.tiers;
      const mayLease = lower?.readOnly === false && lower.store.lease !== undefined && !insistsOnOrigin(plan);
      return (mayLease && (await this.#fromOtherProcess(attempt, id))) || fetchAndStore(attempt);
    });
  }

  /** Waits for the lease, within the timeout of every call that waits too, and serves what its last holder stored. */
  async #fromOtherProcess(attempt: Attempt, id: string): Promise<Answer | undefined> {
    const { transaction, shared } = attempt;
    const wait = new AbortController();
    const giveUp = () => wait.abort();
    const timer = setTimeout(giveUp, MAX_LEASE_WAIT_MS);
    shared.onOverdue = giveUp;
    shared.onCancel(giveUp);
    const take = async () => {
      const release = await this.tiers.lower!.store.lease!(sha256(id), wait.signal);
      shared.when('unjoinable', () => this.lifecycle.finishInBackground(release));
    };
    // The lookup before it and the write after it report the store's faults.
    await unlessAborted(take(), wait.signal).catch(ignore);
    clearTimeout(timer);
    shared.signal.throwIfAborted();

    const { entry } = await this.reader.lookup(transaction);
    if (!entry || decide(this.clock(), transaction.plan, entry.head).kind !== 'serve') return undefined;
    shared.settle({ kind: 'entry', entry, isStored: true });
    return this.#serve(attempt, entry);
  }

  async #serve({ transaction, reason }: Forward, entry: StoredEntry): Promise<Answer | undefined> {
    return this.reader.serve(transaction, entry, { cacheStatus: 'collapsed', forwardedFor: reason });
  }
}

function idOf({ cacheKey, call }: Transaction, vary: EntryHead['vary']): string {
  return `${cacheKey.key} ${fingerprintOf(call.settings)} ${String(vary)}`;
}

/** The transaction for the whole response, with a timeout, whatever its call asked for. */
function inBackground({ call, plan, cacheKey }: Transaction, signal: AbortSignal): Transaction {
  const dropped = plan.directives.range === undefined ? PARTIAL_FIELDS : [...PARTIAL_FIELDS, 'range'];
  const request = call.request.with({ fields: withoutFields(call.request.fields, dropped) });
  const timeoutMs = call.settings.timeoutMs === Infinity ? DEFAULT_TIMEOUT_MS : call.settings.timeoutMs;
  return {
    call: { ...call, request, signal, settings: { ...call.settings, timeoutMs } },
    plan: { ...plan, request, directives: requestDirectivesOf(request) },
    cacheKey,
  };
}
