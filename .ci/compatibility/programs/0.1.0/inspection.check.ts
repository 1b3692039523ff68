import assert from 'node:assert/strict';
import { CachedSession, MemoryStore } from 'cached-session';
import type { CacheError, CacheInfo, EntrySummary, EvictEvent, Selector, SessionCache } from 'cached-session';
import type { SessionEvents, VerifyResult } from 'cached-session';
import { collect, equal, ORIGIN } from './support.js';

let nowMs = Date.now();
await using session = new CachedSession({ baseUrl: ORIGIN, ttl: '1h', clock: () => nowMs });
const cache: SessionCache = session.cache;
const responses: SessionEvents['response'][] = [];
session.on('response', (response) => responses.push(response));

const first = await session.get('/first', { tags: ['a'] });
await session.get('/first');
equal(
  responses.map((response) => response.cacheStatus),
  ['miss', 'hit'],
);
const { hits, memoryHits, misses, revalidated, stale, collapsed, bypassed, cacheErrors } = session.stats;
equal<number[]>(
  [hits, memoryHits, misses, revalidated, stale, collapsed, bypassed, cacheErrors],
  [1, 1, 1, 0, 0, 0, 0, 0],
);
equal<number[]>([session.stats.bytesSaved, session.stats.hitRate], [first.size, 0.5]);

const info: CacheInfo = await cache.info();
equal<boolean>(info.exists, true);
equal<number[]>([info.entries, info.fresh, info.expired, info.bytes], [1, 1, 0, first.size]);
equal([await cache.has('/first'), await cache.has('/first', { method: 'POST' })], [true, false]);
equal((await cache.get('/first'))?.text(), first.text());

await session.get('/second');
nowMs += 60_000;
const selectors: Selector[] = [
  { url: '/first' },
  { pattern: '*/first' },
  { key: first.cacheKey },
  { tag: 'a', expired: false, olderThan: '30s' },
  { where: ({ tags }) => tags.length > 0 },
];
for (const selector of selectors) {
  const found: EntrySummary[] = await collect(cache.entries(selector));
  const [{ key, method, url, status, size, createdAt, expiresAt, isExpired, tags }] = found;
  equal<string[]>([key, method, url, ...tags], [first.cacheKey!, 'GET', first.url, 'a']);
  equal<number[]>([found.length, status, size], [1, 200, first.size]);
  equal<[Date, Date | null, boolean]>(
    [createdAt, expiresAt, isExpired],
    [first.createdAt, first.expiresAt, false],
  );
}

const verified: VerifyResult = await cache.verify();
equal<number[]>([verified.checked, verified.removed], [2, 0]);
equal<number>(await cache.resetExpiration(1, { url: '/second' }), 1);
nowMs += 2000;
equal<number>(await cache.prune(), 1);
await cache.invalidate('/first');
equal(await cache.has('/first'), false);
equal(await cache.save(await session.get('/third', { ttl: 0 }), { ttl: '1h', tags: ['saved'] }), true);
await session.get('/fourth');
equal<number[]>([await cache.delete({ tag: 'saved' }), await cache.clear()], [1, 1]);

const evictions: EvictEvent[] = [];
const small = new CachedSession({ memory: false, store: new MemoryStore({ maxSize: '5KB' }) });
small.on('evict', (event: SessionEvents['evict']) => evictions.push(event));
const oldest = await small.get(`${ORIGIN}/0`);
for (let page = 1; page < 10; page++) await small.get(`${ORIGIN}/${page}`);
const [{ key, source, reason }] = evictions;
equal<string[]>([key, source, reason], [oldest.cacheKey!, 'memory', 'size']);

const full = Object.assign(new Error('full'), { code: 'ENOSPC' });
class FullStore extends MemoryStore {
  override set(): Promise<boolean> {
    return Promise.reject(full);
  }
}
const faults: CacheError[] = [];
const faulty = new CachedSession({ store: new FullStore() });
faulty.on('cacheError', (error: SessionEvents['cacheError']) => faults.push(error));
assert.ok((await faulty.get(ORIGIN)).ok);
const [{ operation, code, cause }] = faults;
equal<[string, string, unknown]>([operation, code, cause], ['write', 'ENOSPC', full]);
