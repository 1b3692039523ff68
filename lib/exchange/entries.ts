import { conceal, reveal } from '../keys/placeholders.js';
import type { Answer } from '../models/answer.js';
import { Content } from '../models/content.js';
import type { Reply } from '../models/entry.js';
import { OPTIONS } from '../models/request.js';
import type { CachedResponse } from '../models/response.js';
import { lifespanOf, withExpiry } from '../policy/admit.js';
import { stalenessMs } from '../policy/decide.js';
import { planLookup } from '../policy/plan.js';
import type { Policy } from '../policy/policy.js';
import { refusalOf, storedFields } from '../policy/storability.js';
import { describes, freshen } from '../policy/validation.js';
import type { Tiers } from '../tiers/tiers.js';
import { endOf, parseTtl } from '../values/duration.js';
import { isLegacy } from '../values/envelope.js';
import type { CacheKeys } from './cache-keys.js';
import { Imports } from './imports.js';
import type { Reader } from './read.js';
import type { Call, Transaction } from './transaction.js';
import type { Writer } from './write.js';

/** Reads and changes single entries with no request of their own: for `session.cache`, after a HEAD, and after a redirect. */
export class Entries {
  readonly imports: Imports;

  constructor(
    private readonly policy: Policy,
    private readonly tiers: Tiers,
    private readonly keys: CacheKeys,
    private readonly reader: Reader,
    private readonly writer: Writer,
    private readonly clock: () => number,
  ) {
    this.imports = new Imports(policy, tiers, keys, reader, writer);
  }

  /** As a streamed call, so that a large body is not read. */
  async has(call: Call): Promise<boolean> {
    const transaction = await this.#transactionOf({ ...call, isStreamed: true });
    return (await this.reader.lookup(transaction, false)).entry !== undefined;
  }

  /** The stored response, fresh or not. Looking adds no tags. */
  async get(call: Call): Promise<Answer | undefined> {
    const cacheOptions = { ...call.cacheOptions, tags: [] };
    const transaction = await this.#transactionOf({ ...call, cacheOptions });
    const { entry } = await this.reader.lookup(transaction, false);
    if (!entry) return undefined;
    const isFresh = stalenessMs(this.clock(), transaction.plan, entry.head) < 0;
    return this.reader.serve(transaction, entry, { cacheStatus: isFresh ? 'hit' : 'stale' });
  }

  /** Stores a response whatever `methods`, `statuses` and `filter` say, unless it can't be replayed. */
  async save(given: Call, response: CachedResponse, whole: Reply): Promise<boolean> {
    const { policy, tiers, keys } = this;
    // It belongs to whoever asked for it, who may have signed out since; and where hops are cached apart, to its last hop.
    const first = response.answer.transaction as Transaction | undefined;
    const { ignoredParams } = (first?.call ?? given).request[OPTIONS];
    const request =
      first?.call.request.with({ secrets: given.request.secrets.ignoring(ignoredParams) }) ?? given.request;
    const call = { ...(first?.call ?? given), request, cacheOptions: given.cacheOptions };
    const reply = response.answer.redirects ? { ...whole, history: [] } : whole;
    if (request.hasStreamBody || refusalOf(request, reply, policy.rules)) return false;

    const { ttl } = call.cacheOptions;
    let expiresAt = response.expiresAtMs;
    if (expiresAt === undefined) {
      const lifetime = ttl ?? parseTtl('ttlFor()', policy.ttlFor(request, response));
      if (lifetime === 0) return false;
      expiresAt = endOf(lifetime, reply.receivedAt);
    }
    const plan = planLookup(call, policy);
    const cacheKey = first ? keys.withCookies(call, first.cacheKey.cookies) : await keys.of(call);
    const transaction = { call, plan, cacheKey };
    const isOwn = response.expiresAtMs !== undefined || ttl !== undefined;
    const lifespan = lifespanOf(plan, reply, expiresAt, isOwn ? 'call' : 'rule');

    return tiers.writing(cacheKey, async (pending) => {
      // Damage in the store is repaired by this, before the write.
      const entry = await this.reader.findReplaced(transaction);
      const sent = [cacheKey.cookies, ...(await keys.laterHops(call, reply))];
      const hops = sent.map((cookies) => ({ cookies, changedIdentity: false }));
      const body = new Content(Buffer.from(response.body));
      const candidate = { transaction, entry, pending, reply, hops };
      return (await this.writer.write(candidate, body, { kind: 'store', lifespan })).kind === 'stored';
    });
  }

  /** Deletes the redirects that were stored one by one on the way to an answer. */
  async deleteRedirects({ redirects = [] }: Answer): Promise<void> {
    for (const { transaction, expiresAt } of redirects) {
      if (expiresAt === undefined) continue;
      const entry = await this.reader.findReplaced(transaction as Transaction);
      if (entry) await this.tiers.delete(entry.head.key, entry.slot, entry.head);
    }
  }

  /** A HEAD response renews the stored GET if it describes it, and otherwise makes it stale (RFC 9111 §4.3.5). */
  async applyHead(call: Call, { reply, cacheStatus }: Answer): Promise<void> {
    if (reply.status !== 200 || (cacheStatus !== 'miss' && cacheStatus !== 'revalidated')) return;
    const request = call.request.with({ method: 'GET' });
    const transaction = await this.#transactionOf({ ...call, request, isStreamed: true });
    const { entry } = await this.reader.lookup(transaction, false);
    if (!entry) return;

    const renewed = freshen(reveal(entry.head, request), reply);
    const content = entry.body instanceof Content ? entry.body : undefined;
    const isSame = describes(reply, entry.head);
    const admission = isSame
      ? await this.writer.admit({ transaction, entry, reply: renewed, hops: [] }, content)
      : undefined;
    await this.tiers.amend(entry, (head) => {
      const expiresAt = Math.min(head.expiresAt ?? Infinity, reply.receivedAt);
      if (admission?.kind !== 'store') return withExpiry(head, expiresAt);
      const headers = storedFields(renewed.headers, this.policy.rules);
      const stored = { placeholder: undefined, ...conceal({ ...renewed, headers }, request) };
      const { matcher } = isLegacy(head) ? this.keys.legacyOf(transaction) : transaction.cacheKey;
      const vary = head.isImported ? head.vary : matcher.describe(renewed, []);
      return { ...head, ...stored, ...admission.lifespan, vary };
    });
  }

  async #transactionOf(call: Call): Promise<Transaction> {
    return { call, plan: planLookup(call, this.policy), cacheKey: await this.keys.of(call) };
  }
}
