import type { CacheKeys } from '../exchange/cache-keys.js';
import type { Reader } from '../exchange/read.js';
import type { Call, Transaction } from '../exchange/transaction.js';
import type { Writer } from '../exchange/write.js';
import type { Answer } from '../models/answer.js';
import { Content } from '../models/content.js';
import type { Reply } from '../models/entry.js';
import type { CachedResponse } from '../models/response.js';
import { lifespanOf } from '../policy/admit.js';
import { stalenessMs } from '../policy/decide.js';
import { planLookup } from '../policy/plan.js';
import type { Policy } from '../policy/policy.js';
import { refusalOf } from '../policy/storability.js';
import type { Tiers } from '../tiers/tiers.js';
import { endOf, parseTtl } from '../values/duration.js';

/** Reads and writes the entry of one call, with no network. */
export class Entries {
  constructor(
    private readonly policy: Policy,
    private readonly tiers: Tiers,
    private readonly keys: CacheKeys,
    private readonly reader: Reader,
    private readonly writer: Writer,
    private readonly clock: () => number,
  ) {}

  async has(call: Call): Promise<boolean> {
    return (await this.reader.peek(await this.#transactionOf(call), 0)).entry !== undefined;
  }

  /** The stored response, fresh or not. Looking adds no tags. */
  async get(call: Call): Promise<Answer | undefined> {
    const transaction = await this.#transactionOf({
      ...call,
      cacheOptions: { ...call.cacheOptions, tags: [] },
    });
    const { entry } = await this.reader.peek(transaction);
    if (!entry) return undefined;
    const isFresh = stalenessMs(this.clock(), transaction.plan, entry.head) < 0;
    return this.reader.serve(transaction, entry, { cacheStatus: isFresh ? 'hit' : 'stale' });
  }

  /** Stores a response whatever `methods`, `statuses` and `filter` say, unless it can't be replayed. */
  async save(given: Call, response: CachedResponse, whole: Reply): Promise<boolean> {
    const { policy, tiers, keys } = this;
    // It belongs to whoever asked for it, who may have signed out since; and where hops are cached apart, to its last hop.
    const first = response.answer.transaction as Transaction | undefined;
    const request = first?.call.request.with({ secrets: given.request.secrets }) ?? given.request;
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

    const pending = tiers.pending.begin('write', cacheKey);
    try {
      await tiers.stamp(pending);
      const { entry } = await this.reader.find(transaction, 0);
      const sent = [cacheKey.cookies, ...(await keys.laterHops(call, reply))];
      const body = new Content(Buffer.from(response.body));
      const candidate = { transaction, entry, pending, reply, sent };
      return (await this.writer.write(candidate, body, { kind: 'store', lifespan })).kind === 'stored';
    } finally {
      tiers.pending.end(pending);
    }
  }

  async #transactionOf(call: Call): Promise<Transaction> {
    return { call, plan: planLookup(call, this.policy), cacheKey: await this.keys.of(call) };
  }
}
