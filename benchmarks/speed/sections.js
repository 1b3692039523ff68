// The sections on text bodies. Each runs its races, and gives tables to print and targets to check.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { bodyFor, urlFor } from '../support/bodies.js';
import { formatMicros, median, table } from '../support/figures.js';
import { scratchDir } from '../support/process.js';
import { barsOf } from './chart.js';
import { bySize, newerNode, SIZES, withWorker } from './race.js';
import { columns } from './tables.js';
import { faster, fastest, within } from './targets.js';

const MEMORY_PEERS = ['axios-cache-interceptor', 'undici, memory', 'node-fetch-cache, memory', 'got, cache'];
const DISK_PEERS = ['node-fetch-cache, disk', 'make-fetch-happen'];

export const SECTIONS = {
  async tiers(track, { isShort }) {
    const works = { memory: 'hit', disk: 'stored hit', revalidation: 'revalidation', miss: 'miss' };
    const rows = [];
    for (const [name, size] of Object.entries(isShort ? { '1 KB': 1000 } : { ...SIZES, '10 MB': 10e6 })) {
      const entries = Object.entries(works).map(([tier, work]) => ({
        contender: `cached-session, ${tier}`,
        work,
        size,
      }));
      const results = await track.race(entries, [1, 64]);
      for (const [index, atOnce] of [1, 64].entries()) {
        rows.push([
          name,
          atOnce,
          ...results.map(({ each }) =>
            ['median', 'p99', 'delay'].map((figure) => formatMicros(each[index][figure])).join(' / '),
          ),
        ]);
      }
    }
    const header = ['body', 'at once', 'memory hit', 'disk hit', 'revalidation', 'miss'];
    return { text: `Median / p99 / event-loop delay (p99):\n\n${table(header, rows)}`, targets: [] };
  },

  async memory(track) {
    const entries = ['cached-session, memory', ...MEMORY_PEERS, 'floor: LRUCache.get'].map((contender) => ({
      contender,
      work: 'hit',
    }));
    const races = await bySize(track, entries);
    races['1 KB, signed in'] = await track.race(
      entries.map((entry) => ({ ...entry, size: 1000, isRich: true })),
    );
    const targets = Object.entries(races).map(([name, [ours, ...others]]) =>
      faster(
        `memory hit, ${name}, against the fastest peer`,
        ours.median,
        fastest(others.slice(0, -1)),
        ours.isRich ? 5 : 10,
      ),
    );
    return { text: columns('memory hit', races), targets };
  },

  async user(track) {
    const contenders = [
      'cached-session, memory',
      'cached-session, with user',
      'cached-session, with user and signIn',
    ];
    const race = (isRich) =>
      track.race(contenders.map((contender) => ({ contender, work: 'hit', size: 1000, isRich })));
    const races = { '1 KB': await race(false), '1 KB, signed in': await race(true) };
    const targets = Object.entries(races).map(([name, [without, withUser]]) =>
      within(`memory hit with \`user\`, ${name}, against one without`, withUser.median, without.median, 1),
    );
    return { text: columns('memory hit, by identity', races), targets };
  },

  async disk(track) {
    const onNewerNode = newerNode
      ? ['cached-session, disk', 'undici, SQLite'].map((contender) => ({ contender, execPath: newerNode }))
      : [];
    const entries = [
      ...['cached-session, disk', ...DISK_PEERS].map((contender) => ({ contender })),
      ...onNewerNode,
      { contender: 'floor: cacache.get' },
    ];
    const races = await bySize(
      track,
      entries.map((entry) => ({ ...entry, work: 'stored hit' })),
    );
    const targets = Object.entries(races).flatMap(([name, [ours, ...others]]) => [
      faster(
        `disk hit, ${name}, against the faster cacache peer`,
        ours.median,
        fastest(others.slice(0, 2)),
        ours.size === 1000 ? 10 : 3,
      ),
      ...(newerNode
        ? [faster(`disk hit, ${name}, against undici's SQLite`, ours.median, others[3].median, 1)]
        : []),
    ]);
    return {
      text: columns('disk hit', races),
      targets,
      chart: { title: 'Disk hit, 1 KB', bars: barsOf(races['1 KB'].slice(0, -1)) },
    };
  },

  async fetch(track) {
    const races = await bySize(
      track,
      ['session.fetch', 'undici fetch'].map((contender) => ({ contender, work: 'hit' })),
    );
    const targets = Object.entries(races).map(([name, [ours, theirs]]) =>
      faster(`fetch hit, ${name}, against undici`, ours.median, theirs.median, 1),
    );
    return { text: columns('fetch, memory hit', races), targets };
  },

  async install(track) {
    const works = {
      'memory hit': 'hit',
      'disk hit': 'hit',
      excluded: 'bypass',
      'without install()': 'bypass',
    };
    const [rows, targets] = [[], []];
    for (const client of ['fetch', 'axios']) {
      const entries = Object.entries(works).map(([name, work]) => ({
        contender: `${client}, ${name}`,
        work,
        size: 1000,
      }));
      const medians = (await track.race(entries)).map((result) => result.median);
      const [hit, , excluded, plain] = medians;
      rows.push([client, ...medians.map(formatMicros)]);
      targets.push(
        faster(`memory hit through install(), ${client}, against loopback`, hit, plain, 1),
        within(`excluded from install(), ${client}, against loopback`, excluded, plain, 1.1),
      );
    }
    return { text: table(['install(), 1 KB', ...Object.keys(works)], rows), targets };
  },

  async network(track) {
    const misses = ['cached-session, miss', ...DISK_PEERS].map((contender) => ({ contender, work: 'miss' }));
    const bypasses = ['cached-session, bypass', 'floor: got'].map((contender) => ({
      contender,
      work: 'bypass',
    }));
    const races = await bySize(track, [...misses, ...bypasses]);
    const targets = Object.entries(races).flatMap(([name, [miss, first, second, bypass, got]]) => [
      within(`miss, ${name}, against the faster cacache peer`, miss.median, fastest([first, second]), 1),
      within(`bypass, ${name}, against plain got`, bypass.median, got.median, 1.15),
    ]);
    return { text: columns('miss stored to disk, and bypass', races), targets };
  },

  async scale(track, { isShort }) {
    const counts = isShort ? [100, 1000] : [1000, 100_000];
    const hits = counts.map(() => ({
      contender: 'cached-session, disk',
      work: 'stored hit',
      size: 1000,
      dir: scratchDir(),
    }));
    for (const [index, { dir }] of hits.entries())
      await withWorker((worker) => worker.call('fill', dir, counts[index]));
    const rows = { 'disk hit': (await track.race(hits)).map((result) => result.median) };

    const firsts = hits.map(() => []);
    for (let round = 0; round < 2 * track.rounds; round++) {
      for (const [index, entry] of hits.entries())
        firsts[index].push(await withWorker((worker) => worker.call('open', track.setupOf(entry))));
    }
    rows['first call after start'] = firsts.map(median);
    const stores = await track.race(
      hits.map((entry) => ({ ...entry, contender: 'cached-session, miss', work: 'miss' })),
    );
    rows['miss, stored'] = stores.map((result) => result.median);

    const [few, many] = counts.map((count) => count.toLocaleString('en'));
    return {
      text: table(
        ['entries on disk', few, many],
        Object.entries(rows).map(([work, micros]) => [work, ...micros.map(formatMicros)]),
      ),
      targets: Object.entries(rows).map(([work, [small, large]]) =>
        within(`${work}, at ${many} entries against ${few}`, large, small, 1.5),
      ),
    };
  },

  async startup(track) {
    const url = urlFor(track.url, 'fresh', 1000, 'script');
    const dist = new URL('../../dist/index.js', import.meta.url);
    const scripts = {
      'cached-session': `import { CachedSession } from '${dist}';
        console.log((await new CachedSession({ cacheDir: ${JSON.stringify(scratchDir())} }).get('${url}')).text());`,
      'make-fetch-happen': `import fetch from 'make-fetch-happen';
        console.log(await (await fetch('${url}', { cachePath: ${JSON.stringify(scratchDir())}, noProxy: '127.0.0.1' })).text());`,
      'floor: an empty script': `console.log(${JSON.stringify(bodyFor('script', 1000))});`,
    };
    const cwd = fileURLToPath(new URL('..', import.meta.url));
    const times = Object.keys(scripts).map(() => []);
    const before = await track.origin.call('counts');
    for (let round = 0; round <= 3 * track.rounds; round++) {
      for (const [index, script] of Object.values(scripts).entries()) {
        const startedAt = performance.now();
        const { stdout } = await promisify(execFile)(
          process.execPath,
          ['--input-type=module', '-e', script],
          { cwd },
        );
        if (round > 0) times[index].push((performance.now() - startedAt) * 1000);
        if (stdout.trim() !== bodyFor('script', 1000)) throw new Error('A script printed the wrong body');
      }
    }
    if ((await track.origin.call('counts')).full - before.full !== 2)
      throw new Error('A script missed its cache');
    const medians = times.map(median);
    return {
      text: table(
        ['a script with one disk hit', 'start to exit'],
        Object.keys(scripts).map((name, index) => [name, formatMicros(medians[index])]),
      ),
      targets: [faster('a script with one disk hit, against make-fetch-happen', medians[0], medians[1], 1)],
    };
  },
};
