// Memory hits on the JSON API.
import { apiEntries, isOurs } from './api-entries.js';
import { barsOf } from './chart.js';
import { bySize, totalOf } from './race.js';
import { columns } from './tables.js';
import { faster, fastest, within } from './targets.js';

const PEERS = ['axios-cache-interceptor', 'undici, memory', 'node-fetch-cache, memory'];

const hits = (contenders, shared) =>
  apiEntries(contenders, { work: 'hit', ...shared }).map((entry) => ({
    isFromMemory: isOurs(entry),
    ...entry,
  }));
const peersIn = (results) => results.filter((result) => !isOurs(result));

export const HIT_SECTIONS = {
  async wide(track, { isShort }) {
    const [few, many, most] = isShort ? [10, 30, 100] : [100, 10_000, 100_000];
    const nameOf = (count) => `${count.toLocaleString('en')} URLs`;
    // Filling may take longer than the default `maxAge`.
    const usual = { contender: 'cached-session', options: { memory: { maxAge: '1h' } }, isFromMemory: false };
    const roomy = {
      contender: 'cached-session, room for all',
      options: { memory: { maxAge: '1h', maxSize: '2GB' } },
    };
    const race = (urlCount, contenders) => track.race(hits(contenders, { urlCount }));
    const narrow = await race(few, [{ ...usual, isFromMemory: true }, roomy, ...PEERS, 'got, cache']);
    const wide = await race(many, [usual, roomy, ...PEERS, 'got, cache']);
    // Each contender takes a minute or more to fill, so only the two fastest peers go on.
    const best = peersIn(wide)
      .toSorted((a, b) => a.median - b.median)
      .slice(0, 2);
    const widest = await race(most, [roomy, ...best.map(({ contender }) => contender)]);
    const targets = [wide, widest].flatMap((results) => {
      const [ours] = results;
      const work = `hit over ${nameOf(ours.urlCount)}`;
      return [
        faster(`${work}, against the fastest peer`, ours.median, fastest(peersIn(results)), 10),
        within(`${work}, against ours over ${few}`, ours.median, narrow[0].median, 3),
      ];
    });
    const races = { [nameOf(few)]: narrow, [nameOf(many)]: wide, [nameOf(most)]: widest };
    const fromMemory = Math.floor((100 * totalOf(wide[0], 'memoryHits')) / totalOf(wide[0], 'calls'));
    return {
      text: `${columns('memory hit, 1 KB of JSON as text', races)}\n\nWith the default \`memory.maxSize\`, ${fromMemory}% of the hits over ${nameOf(many)} came from memory.`,
      targets,
      chart: { title: `Hit over ${nameOf(many)}, 1 KB`, bars: barsOf([wide[0], ...peersIn(wide)]) },
    };
  },

  async json(track) {
    const own = ['cached-session', 'axios-cache-interceptor, cloning', ...PEERS.slice(1), 'got, cache'];
    const shared = ['cached-session, frozen', 'axios-cache-interceptor'];
    const races = await bySize(
      track,
      hits([...own.map((contender) => ({ contender, hasOwnObjects: true })), ...shared], { method: 'json' }),
    );
    const only = (hasOwnObjects) =>
      Object.fromEntries(
        Object.entries(races).map(([name, results]) => [
          name,
          results.filter((result) => Boolean(result.hasOwnObjects) === hasOwnObjects),
        ]),
      );
    const { '1 KB': small, '100 KB': large } = races;
    const [ours, ...copying] = only(true)['100 KB'];
    const [frozen] = only(false)['100 KB'];
    return {
      text: [
        columns('memory hit and `json()`: an object for each caller', only(true)),
        columns('memory hit and `json()`: one shared object', only(false)),
      ].join('\n\n'),
      targets: [
        faster('`json()` hit, 1 KB, against the fastest peer', small[0].median, fastest(peersIn(small)), 10),
        faster(
          '`json()` hit, 100 KB, against the fastest peer that shares no object',
          ours.median,
          fastest(copying),
          5,
        ),
        faster(
          'frozen `json()` hit, 100 KB, against the fastest peer',
          frozen.median,
          fastest(peersIn(large)),
          10,
        ),
      ],
      chart: { title: 'Memory hit and json(), 1 KB', bars: barsOf(small) },
    };
  },

  async post(track) {
    const contenders = [
      'cached-session',
      'axios-cache-interceptor',
      'node-fetch-cache, memory',
      'got, cache',
    ];
    const results = await track.race(hits(contenders, { method: 'post' }));
    return {
      text: columns('cached POST and `json()`', { '1 KB': results }),
      targets: [
        faster('cached POST, against the fastest peer', results[0].median, fastest(peersIn(results)), 3),
      ],
    };
  },

  async 'fetch-json'(track) {
    const results = await track.race(hits(['session.fetch', 'undici fetch'], { method: 'json' }));
    const [ours, theirs] = results;
    return {
      text: columns('fetch, memory hit and `json()`', { '1 KB': results }),
      targets: [faster('fetch hit and `json()`, 1 KB, against undici', ours.median, theirs.median, 2.5)],
    };
  },
};
