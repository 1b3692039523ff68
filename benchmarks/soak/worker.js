// The processes that the soak starts. Each checks every body that it reads.
import { createHash } from 'node:crypto';
import { appendFileSync, readdirSync } from 'node:fs';
import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';
import { CachedResponse, CachedSession } from '../../dist/index.js';
import { SqliteStore } from '../../dist/sqlite.js';
import { bodyFor, chunksFor, urlFor } from '../support/bodies.js';
import { median } from '../support/figures.js';
import { serve } from '../support/process.js';

let session, origin;
const faults = [];
const warnings = [];
process.on('warning', ({ message }) => warnings.push(message));

async function checkedGet(size, id, options, kind = 'fresh') {
  const response = await session.get(urlFor(origin, kind, size, id), options);
  if (response.ok && response.text() !== bodyFor(id, size)) throw new Error(`Wrong body for ${id}`);
  return response;
}

function inParallel(count, width, work) {
  let next = 0;
  const lane = async () => {
    while (next < count) await work(next++);
  };
  return Promise.all(Array.from({ length: width }, lane));
}

async function footprint() {
  // Twice, since buffers are freed some time after the collection that finds them.
  globalThis.gc();
  await delay(200);
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const descriptors = readdirSync('/dev/fd').length;
  const sockets = process.report.getReport().libuv.filter(({ type }) => type === 'tcp').length;
  return { bytes: heapUsed + arrayBuffers, descriptors, sockets };
}

const sizeOf = (id) => [500, 5000, 60_000, 700_000][id % 4];

serve({
  open(url, { sqlite, ...options }) {
    origin = url;
    if (sqlite) options.store = new SqliteStore(sqlite);
    session = new CachedSession(options).on('cacheError', ({ message }) => faults.push(message));
  },
  problems: () => [...faults, ...warnings],
  close: () => session.close(),

  /** Writes until it is killed, and logs each call that has resolved. Resolves after the first. */
  writeForever(firstId, log) {
    return new Promise((started) => {
      void inParallel(Infinity, 4, async (step) => {
        // Every third call rewrites an entry that is already promised.
        const id = firstId + (step % 3 === 2 ? step % 5 : step);
        await checkedGet(sizeOf(id), id, { cacheMode: 'reload' });
        appendFileSync(log, `${id}\n`);
        started();
      });
    });
  },

  async countLost(ids) {
    let lost = 0;
    for (const id of ids) if (!(await checkedGet(sizeOf(id), id, { cacheMode: 'only-if-cached' })).ok) lost++;
    await session.cache.prune();
    return { lost, damaged: (await session.cache.verify()).removed };
  },

  /** Writes `bytes` of new entries, and between them uses a few steadily. */
  async overfill(name, bytes) {
    const counts = { written: 0, skipped: 0, steadyMisses: 0 };
    for (let step = 0, total = 0; total < bytes; step++) {
      const size = [1000, 20_000, 150_000][step % 3];
      const { expiresIn } = await checkedGet(size, `${name}x${step}`);
      counts[expiresIn === null ? 'skipped' : 'written']++;
      if (expiresIn !== null) total += size;
      if (!(await checkedGet(1000, `steady${step % 10}`)).fromCache && step >= 10) counts.steadyMisses++;
    }
    return counts;
  },

  async streamThrough(size) {
    const expected = createHash('sha1');
    for (const chunk of chunksFor('large', size)) expected.update(chunk);
    const digest = expected.digest('hex');
    await checkedGet(1000, 'warm');
    globalThis.gc();
    const startRss = process.memoryUsage.rss();
    let peakRss = startRss;
    const passes = [];
    for (let pass = 0; pass < 2; pass++) {
      const [hash, startedAt] = [createHash('sha1'), performance.now()];
      const response = await session.stream(urlFor(origin, 'fresh', size, 'large'));
      for await (const chunk of response.body) {
        hash.update(chunk);
        peakRss = Math.max(peakRss, process.memoryUsage.rss());
      }
      if (hash.digest('hex') !== digest) throw new Error('Wrong body');
      passes.push({ source: response.source, seconds: (performance.now() - startedAt) / 1000 });
    }
    return { passes, growth: peakRss - startRss };
  },

  /** Mostly hits, with misses, revalidations, writes, streams, fetches and aborts. */
  async mix(from, count) {
    await inParallel(count, 8, async (offset) => {
      const step = from + offset;
      const id = step % 3000;
      const url = urlFor(origin, 'fresh', 2000, id);
      const rare = [
        () => checkedGet(2000, `new${step}`),
        () => checkedGet(2000, id % 50, {}, 'revalidate'),
        () => session.post(urlFor(origin, 'fresh', 2000, step % 2999), { json: { step } }),
        async () => (await session.stream(url)).body.toArray(),
        async () => (await session.fetch(url)).text(),
        () =>
          session
            .get(url, { ttl: 0, signal: AbortSignal.timeout(1) })
            .catch((error) => error.name === 'TimeoutError' || Promise.reject(error)),
      ];
      await (rare[step % 199] ?? (() => checkedGet(2000, id)))();
      if (step % 64 === 0) await nextTurn();
    });
    return footprint();
  },

  async refresh(count) {
    const url = urlFor(origin, 'changing', 1000, 'one');
    for (let step = 0; step < count; step++) await session.get(url, { cacheMode: 'reload' });
    await session.close();
    const micros = [];
    for (let hit = 0; hit < 5000; hit++) {
      const { fromCache, elapsed } = await session.get(url);
      if (!fromCache) throw new Error('The refreshed URL missed');
      micros.push(elapsed * 1000);
    }
    return median(micros);
  },

  async churn(seed, count) {
    await inParallel(count, 4, async (step) => {
      const id = (step * 7 + seed) % 200;
      await checkedGet(sizeOf(id % 3), id, step % 3 ? {} : { cacheMode: 'reload', ttl: '50ms' });
      if (step % 100 === seed)
        await session.cache[['prune', 'verify', 'prune', 'clear'][Math.floor(step / 100) % 4]]();
    });
  },

  /** Half of the entries are expired. */
  fill: (count) =>
    inParallel(count, 8, (id) => {
      const expiresAt = new Date(Date.now() + (id % 2 ? -1000 : 1e9));
      return session.cache.save(
        new CachedResponse({ url: `http://filler.test/${id}`, body: `${id}`, expiresAt }),
      );
    }).then(() => session.close()),

  async listAndPrune() {
    const ages = async () => {
      const created = new Map();
      for await (const { key, createdAt } of session.cache.entries()) created.set(key, createdAt.getTime());
      return created;
    };
    const timed = async (work) => {
      const startedAt = performance.now();
      return [await work(), (performance.now() - startedAt) / 1000];
    };
    const [before, listSeconds] = await timed(ages);
    const [pruned, pruneSeconds] = await timed(() => session.cache.prune());
    const after = [...(await ages())];
    const aged = after.filter(([key, createdAt]) => before.get(key) !== createdAt).length;
    return { listed: before.size, pruned, left: after.length, aged, listSeconds, pruneSeconds };
  },

  async shareSignal(total, samples) {
    const { signal } = new AbortController();
    const footprints = [];
    for (let sample = 0; sample < samples; sample++) {
      await inParallel(total / samples, 32, (step) => checkedGet(200, `${sample}x${step}`, { signal }));
      footprints.push(await footprint());
    }
    return footprints;
  },
});
