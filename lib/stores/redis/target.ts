import { invalidSecret } from '../../values/check.js';
import {
  loadRedis,
  type Client,
  type Cluster,
  type RedisClientLike,
  type RedisModule,
  type Sentinel,
} from './node-redis.js';
import { PrimaryFinder } from './sentinel.js';

/** Where a store's Redis is. */
export type Target =
  | { kind: 'url'; url: string; redis: RedisModule }
  | { kind: 'client'; client: Client | Cluster }
  | { kind: 'sentinel'; finder: PrimaryFinder };

const ACCEPTED = 'a client from createClient, createCluster or createSentinel of the `redis` package, 5 or 6';

/** What is mistaken for a client, each with the way to recognise it. */
const UNSUPPORTED: Record<string, (client: object) => boolean> = {
  'a promise': (client) => 'then' in client,
  'a pool': (client) => 'totalClients' in client,
  'a multi-database client': (client) => '_mgr' in client,
  "a client from a Sentinel client's acquire() or use()": (client) => 'release' in client,
  'an ioredis client': (client) => 'defineCommand' in client,
  'a client of node-redis 4': (client) => 'disconnect' in client && !('destroy' in client),
  'a client from legacy()': (client) => 'sendCommand' in client && 'multi' in client && !('isOpen' in client),
};

export function targetOf(url: string | URL | undefined, client: RedisClientLike | undefined): Target {
  if ((url === undefined) === (client === undefined))
    throw new TypeError('RedisStore takes either `url` or `client`');
  return client === undefined ? urlTarget(url) : clientTarget(client);
}

function clientTarget(client: unknown): Target {
  if (typeof client !== 'object' || client === null) throw invalidSecret('client', client, ACCEPTED);
  for (const [name, matches] of Object.entries(UNSUPPORTED)) {
    if (matches(client)) throw new TypeError(`Invalid \`client\`: got ${name}, expected ${ACCEPTED}`);
  }
  const has = (method: string) => typeof Reflect.get(client, method) === 'function';
  if (has('sendCommand') && typeof Reflect.get(client, 'isOpen') === 'boolean') {
    const isSentinel = has('getMasterNode');
    if (isSentinel && has('_execute'))
      return { kind: 'sentinel', finder: new PrimaryFinder(client as Sentinel) };
    if (!isSentinel && has('duplicate')) return { kind: 'client', client: client as Client | Cluster };
  }
  throw invalidSecret('client', client, ACCEPTED);
}

function urlTarget(url: unknown): Target {
  const parsed = URL.parse(String(url));
  if (parsed?.protocol !== 'redis:' && parsed?.protocol !== 'rediss:') {
    throw invalidSecret('url', url, "a URL such as 'redis://localhost:6379'");
  }
  // Loaded now, since a store that can never connect should not pass for one that is down.
  return { kind: 'url', url: parsed.href, redis: loadRedis() };
}
