import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { createClient } from 'redis';
import { CachedSession } from '../../dist/index.js';
import { RedisStore } from '../../dist/redis.js';
import { urlFor } from '../support/bodies.js';
import { formatMicros, median, quantile, table } from '../support/figures.js';
import { startWorker } from '../support/process.js';
import { bySize } from './race.js';
import { columns } from './tables.js';
import { within } from './targets.js';

async function startRedis() {
  const probe = createServer();
  await once(probe.listen(0, '127.0.0.1'), 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const server = spawn('redis-server', ['--port', port, '--bind', '127.0.0.1', '--save', ''], {
    stdio: 'ignore',
  });
  process.on('exit', () => server.kill('SIGKILL'));
  const url = `redis://127.0.0.1:${port}`;
  const client = await createClient({ url })
    .on('error', () => {})
    .connect();
  return { url, client, stop: () => [client.destroy(), server.kill('SIGKILL')] };
}

/** From the call in this process until another process's memory tier has dropped the entry. */
async function invalidationTimes(session, redis, url, count) {
  const watcher = await startWorker(new URL('redis-watcher.js', import.meta.url));
  const micros = [];
  for (let round = 0; round < count; round++) {
    await watcher.call('remember', redis.url, url);
    const startedAt = process.hrtime.bigint();
    await session.cache.invalidate(url);
    micros.push(Number(BigInt(await watcher.call('whenInvalidated')) - startedAt) / 1000);
  }
  await watcher.stop();
  return micros;
}

/** Redis's memory, round trips and own commands for each call, over `count` entries of 1 KB. */
async function costs(session, { client }, origin, count) {
  const statOf = async (name) => Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(await client.info())[1]);
  const urls = Array.from({ length: count }, (_, id) => urlFor(origin, 'fresh', 1000, `cost${id}`));
  const emptyBytes = await statOf('used_memory');
  const rows = [];
  for (const [work, call] of Object.entries({
    miss: (url) => session.get(url),
    hit: (url) => session.get(url),
    invalidation: (url) => session.cache.invalidate(url),
  })) {
    await client.configResetStat();
    for (const url of urls) await call(url);
    const stats = await client.info('commandstats');
    const sent = [...stats.matchAll(/cmdstat_(?:eval|mget):calls=(\d+)/g)].reduce(
      (sum, [, calls]) => sum + Number(calls),
      0,
    );
    const micros = [...stats.matchAll(/cmdstat_(?:eval|mget):calls=\d+,usec=(\d+)/g)].reduce(
      (sum, [, used]) => sum + Number(used),
      0,
    );
    rows.push([
      `${work}: commands sent, and Redis's time in them`,
      `${Math.round(sent / count)}, ${formatMicros(micros / count)}`,
    ]);
    if (work === 'miss')
      rows.push([
        'bytes in Redis for an entry of 1,000 bytes',
        Math.round(((await statOf('used_memory')) - emptyBytes) / count),
      ]);
  }
  return rows;
}

export async function redisSection(track, { isShort }) {
  if (spawnSync('redis-server', ['--version']).error)
    return { text: 'Redis: skipped, since redis-server is not installed.', targets: [] };
  const redis = await startRedis();
  const session = new CachedSession({ store: new RedisStore({ url: redis.url }), memory: false });
  try {
    const entries = ['cached-session, Redis', 'floor: Redis GET'].map((contender) => ({
      contender,
      work: 'stored hit',
      redis: redis.url,
    }));
    const races = await bySize(track, entries);
    const times = await invalidationTimes(
      session,
      redis,
      urlFor(track.url, 'fresh', 1000, 'watched'),
      isShort ? 10 : 300,
    );
    const rows = [
      [
        'an invalidation reaches another process (median / p99)',
        `${formatMicros(median(times))} / ${formatMicros(quantile(times, 0.99))}`,
      ],
      ...(await costs(session, redis, track.url, isShort ? 200 : 10_000)),
    ];
    return {
      text: `${columns('Redis hit', races)}\n\n${table(['Redis', 'measured'], rows)}`,
      targets: Object.entries(races).map(([name, [ours, bare]]) =>
        within(`Redis hit, ${name}, against a bare GET`, ours.median, bare.median, 1.5),
      ),
    };
  } finally {
    await session.close();
    redis.stop();
  }
}
