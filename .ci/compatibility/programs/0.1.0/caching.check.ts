import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { CachedSession } from 'cached-session';
import type { CacheMode, CacheStatus, CallOptions, DiskOptions, SessionOptions } from 'cached-session';
import type { UrlPattern, UrlTtl } from 'cached-session';
import { equal, ORIGIN } from './support.js';

let nowMs = Date.now();
const disk: DiskOptions = { maxSize: '10MB' };

function open(options: SessionOptions): CachedSession {
  return new CachedSession({ baseUrl: ORIGIN, cacheDir: randomUUID(), disk, clock: () => nowMs, ...options });
}

interface Call extends CallOptions {
  path?: string;
  method?: string;
  /** Seconds to let pass first. */
  after?: number;
}

/** Makes the calls in a new cache, and asserts how the last is answered. */
async function expectLast(expected: CacheStatus, options: SessionOptions, ...calls: Call[]): Promise<void> {
  await using session = open(options);
  let status: CacheStatus | undefined;
  for (const { path = '/plain', method = 'GET', after = 0, ...call } of calls) {
    nowMs += after * 1000;
    status = (await session.request(method, path, call)).cacheStatus;
  }
  assert.equal(
    status,
    expected,
    `${JSON.stringify([options, ...calls])} ends in '${status}', not '${expected}'`,
  );
}

await expectLast('hit', { ttl: '1m' }, {}, { after: 59 });
await expectLast('miss', { ttl: 60 }, {}, { after: 61 });
await expectLast('miss', {}, { ttl: '1m' }, { after: 61 });
const byGlob: UrlTtl = { '*/plain': 0 };
await expectLast('bypass', { urlTtl: byGlob }, {});
await expectLast('bypass', { urlTtl: new Map<UrlPattern, number>([[/plain$/, 0]]) }, {});
await expectLast('hit', { methods: ['POST'] }, { method: 'POST' }, { method: 'POST' });
await expectLast('hit', { statuses: 'all' }, { path: '/status?code=404' }, { path: '/status?code=404' });
await expectLast('miss', { filter: async ({ ok }) => !ok }, {}, {});
await expectLast('miss', { cacheControl: true }, { path: '/fresh' }, { path: '/fresh', after: 7200 });
await expectLast('stale', { ttl: 1, staleWhileRevalidate: '1h' }, {}, { after: 2 });
await expectLast('stale', { ttl: 1 }, {}, { after: 2, staleWhileRevalidate: true });
await expectLast('miss', { readOnly: true, memory: false }, {}, {});
await expectLast('miss', {}, {}, { method: 'POST' }, {});
await expectLast('hit', { invalidateOnWrite: false }, {}, { method: 'POST' }, {});
equal(open({ shared: true }).cookies, undefined);

// With the code ignored, a 200 and a 503 are answers to one key.
const outage: SessionOptions = { ttl: 1, ignoredParams: ['code'] };
const [up, down] = [{ path: '/status?code=200' }, { path: '/status?code=503', after: 2 }];
await expectLast('stale', { ...outage, staleIfError: true }, up, down);
await expectLast('stale', outage, up, { ...down, staleIfError: '1h' });

const modes: [CacheMode, CacheStatus][] = [
  ['default', 'hit'],
  ['no-store', 'bypass'],
  ['reload', 'miss'],
  ['no-cache', 'revalidated'],
  ['force-cache', 'hit'],
  ['only-if-cached', 'hit'],
];
for (const [cacheMode, status] of modes)
  await expectLast(status, {}, { path: '/etag' }, { path: '/etag', cacheMode });
equal((await open({ cacheMode: 'only-if-cached' }).get('/plain')).status, 504);

const twoValuesOf = (name: string): Call[] => ['a', 'b'].map((value) => ({ headers: { [name]: value } }));
await expectLast('hit', {}, ...twoValuesOf('x-colour'));
await expectLast('miss', { matchHeaders: ['x-colour'] }, ...twoValuesOf('x-colour'));
await expectLast('miss', { secrets: ['x-colour'] }, ...twoValuesOf('x-colour'));
await expectLast('hit', { ignoredHeaders: ['authorization'] }, ...twoValuesOf('authorization'));
await expectLast('hit', { matchCookies: 'auto' }, {}, { path: '/track' }, {});
await expectLast('miss', { matchCookies: true }, {}, { path: '/track' }, {});
