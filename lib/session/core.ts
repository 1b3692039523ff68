import type { Cookies } from '../cookies/cookies.js';
import { CacheKeys } from '../exchange/cache-keys.js';
import { Collapser } from '../exchange/collapse.js';
import { Entries } from '../exchange/entries.js';
import { Exchange } from '../exchange/exchange.js';
import { Forwarder } from '../exchange/forward.js';
import { Lifecycle } from '../exchange/lifecycle.js';
import { Network } from '../exchange/network.js';
import { Reader } from '../exchange/read.js';
import { RememberedRequests } from '../exchange/remembered-requests.js';
import { Writer } from '../exchange/write.js';
import type { KeyBuilder } from '../keys/key-builder.js';
import type { CachedRequest } from '../models/request.js';
import type { Policy } from '../policy/policy.js';
import type { MemoryBudget } from '../tiers/memory-budget.js';
import type { Tiers } from '../tiers/tiers.js';
import { Agents } from '../transport/agents.js';
import { RateLimiter } from '../transport/rate-limiter.js';
import { parseTimeout } from '../values/duration.js';
import { parseSize } from '../values/size.js';
import type { SessionOptions } from './options.js';

interface Parts {
  policy: Policy;
  keyBuilder: KeyBuilder;
  describe: (request: CachedRequest) => string;
  tiers: Tiers;
  budget: MemoryBudget;
  cookies: Cookies | undefined;
  clock: () => number;
}

/** Wires the exchange together from a session's parts. */
export function coreOf(options: SessionOptions, parts: Parts) {
  const { policy, keyBuilder, describe, tiers, budget, cookies, clock } = parts;
  const { maxBodySize = '256MB', closeTimeout = '2s', rateLimit } = options;
  const { namespace } = keyBuilder;
  const agents = new Agents(options.agent, options.proxy);
  const limiter = rateLimit === undefined ? undefined : new RateLimiter(rateLimit);
  const maxBodyBytes = parseSize('maxBodySize', maxBodySize);
  const invalidate = async (url: string) => {
    if (policy.rules.invalidateOnWrite) await tiers.invalidate(keyBuilder.groupOf(url), namespace);
  };
  const lifecycle = new Lifecycle(parseTimeout('closeTimeout', closeTimeout), (isIdle) =>
    Promise.all([agents.close(), cookies?.saved(), isIdle && tiers.lower?.close()]),
  );

  const remembered = new RememberedRequests(budget);
  const keys = new CacheKeys(keyBuilder, describe, cookies, remembered);
  const reader = new Reader(tiers, keys, remembered, clock, maxBodyBytes);
  const writer = new Writer(tiers, keys, policy, namespace, clock, maxBodyBytes);
  const network = new Network(agents, limiter, cookies, clock, policy.rules.cacheControl, invalidate);
  const forwarder = new Forwarder(network, tiers, maxBodyBytes);
  const collapser = new Collapser(tiers, keys, reader, lifecycle, clock);
  const entries = new Entries(policy, tiers, keys, reader, writer, clock);
  const exchange = new Exchange(
    policy,
    keys,
    reader,
    collapser,
    forwarder,
    writer,
    entries,
    lifecycle,
    clock,
  );
  return { exchange, entries, lifecycle, remembered };
}
