import { CacheKeys } from '../exchange/cache-keys.js';
import { Collapser, type Attempt } from '../exchange/collapse.js';
import { Effects } from '../exchange/effects.js';
import { Entries } from '../exchange/entries.js';
import { Exchange } from '../exchange/exchange.js';
import { Forwarder } from '../exchange/forward.js';
import { Lifecycle } from '../exchange/lifecycle.js';
import { Network } from '../exchange/network.js';
import { PartialReader } from '../exchange/read-partial.js';
import { Reader } from '../exchange/read.js';
import { RememberedRequests } from '../exchange/remembered-requests.js';
import { Resumer } from '../exchange/resume.js';
import { UsedUp } from '../exchange/used-up.js';
import { PartialWriter } from '../exchange/write-partial.js';
import { Writer } from '../exchange/write.js';
import { OwnSessions } from '../identity/own-sessions.js';
import { Served } from '../identity/served.js';
import type { KeyBuilder } from '../keys/key-builder.js';
import type { CachedRequest } from '../models/request.js';
import type { Policy } from '../policy/policy.js';
import { PartialRecords } from '../tiers/partial-records.js';
import { PartialStore } from '../tiers/partial-store.js';
import { Agents } from '../transport/agents.js';
import { DigestChallenges } from '../transport/digest.js';
import { RateLimiter } from '../transport/rate-limiter.js';
import { identityOfAgent } from '../transport/tls.js';
import { parseTimeout } from '../values/duration.js';
import { parseSize } from '../values/size.js';
import type { Monitor } from './monitor.js';
import type { BaseOptions } from './options.js';
import { clockOf, tiersOf } from './parts.js';

export type Shared = ReturnType<typeof sharedOf>;

/** What a session shares with its extensions. `onClose` is awaited when it is closed. */
export function sharedOf(options: BaseOptions, policy: Policy, monitor: Monitor, onClose: () => unknown) {
  const { maxBodySize = '256MB', closeTimeout = '2s', rateLimit } = options;
  const clock = clockOf(options);
  const { tiers, budget } = tiersOf(options, policy, clock, monitor);
  const agents = new Agents(options.agent);
  return {
    clock,
    monitor,
    tiers,
    partials: new PartialStore(new PartialRecords(tiers, clock)),
    agents,
    agentIdentity: identityOfAgent(options.agent?.https),
    limiter: rateLimit === undefined ? undefined : new RateLimiter(rateLimit),
    maxBodyBytes: parseSize('maxBodySize', maxBodySize),
    lifecycle: new Lifecycle(parseTimeout('closeTimeout', closeTimeout), (isIdle) =>
      Promise.all([agents.close(), onClose(), isIdle && tiers.lower?.close()]),
    ),
    remembered: new RememberedRequests(budget),
    attempts: new Map<string, Attempt>(),
    challenges: new DigestChallenges(),
    ownSessions: new OwnSessions(),
    usedUp: new UsedUp(tiers, new Served(), monitor.publisher),
  };
}

/** Wires the exchange together from a session's parts. */
export function coreOf(
  shared: Shared,
  policy: Policy,
  keyBuilder: KeyBuilder,
  describe: (request: CachedRequest) => string,
) {
  const { clock, tiers, agents, limiter, maxBodyBytes, lifecycle, remembered, ownSessions, usedUp } = shared;
  const { cacheControl, invalidateOnWrite } = policy.rules;
  const { publisher } = shared.monitor;
  const warnOnce = shared.monitor.warnOnce.bind(shared.monitor);

  const keys = new CacheKeys(
    keyBuilder,
    describe,
    cacheControl,
    shared.agentIdentity,
    ownSessions,
    remembered,
    warnOnce,
  );
  const reader = new Reader(tiers, keys, remembered, usedUp, clock, maxBodyBytes);
  const writer = new Writer(tiers, keys, policy, usedUp, keyBuilder.namespace, clock, maxBodyBytes);
  const effects = new Effects(tiers, keyBuilder, ownSessions, usedUp, invalidateOnWrite, publisher);
  const network = new Network(agents, limiter, shared.challenges, effects, clock, cacheControl, warnOnce);
  const parts = new PartialReader(shared.partials, keys, reader, clock, maxBodyBytes);
  const forwarder = new Forwarder(network, new Resumer(shared.partials, parts), tiers, maxBodyBytes);
  const collapser = new Collapser(shared.attempts, tiers, keys, reader, lifecycle, clock);
  const entries = new Entries(policy, tiers, keys, reader, writer, clock);
  const exchange = new Exchange(
    policy,
    keys,
    reader,
    parts,
    collapser,
    forwarder,
    new PartialWriter(shared.partials, tiers, writer),
    entries,
    lifecycle,
    clock,
    publisher,
  );
  return { exchange, entries, keys };
}
