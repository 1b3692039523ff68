// Calls to the JSON API that reach the origin.
import { apiEntries, onNewerNode } from './api-entries.js';
import { barsOf } from './chart.js';
import { columns } from './tables.js';
import { faster, within } from './targets.js';

const warmUpFor = (isShort) => ({ warmUpCalls: isShort ? 0 : 3000 });

export const NETWORK_SECTIONS = {
  async crawl(track, { isShort }) {
    const contenders = [
      'cached-session',
      'floor: got',
      'floor: got, and two files',
      'make-fetch-happen',
      'node-fetch-cache, disk',
      ...onNewerNode(),
    ];
    // Longer rounds, so that the start and the end, when fewer than 16 calls run, count for little.
    const results = await track.race(
      apiEntries(contenders, { work: 'miss', ...warmUpFor(isShort) }),
      [16],
      2 * track.roundMs,
    );
    const [ours, got, , makeFetchHappen] = results.map((result) => result.perCall);
    return {
      text: columns(
        'cold crawl, 16 at once, stored to disk',
        { 'time for each page of 1 KB': results },
        'perCall',
      ),
      targets: [
        within('cold crawl, against plain got', ours, got, 1.6),
        faster('cold crawl, against make-fetch-happen', ours, makeFetchHappen, 3),
      ],
      chart: {
        title: 'Cold crawl to disk, 16 at once, for each page of 1 KB',
        bars: barsOf(results.toSpliced(2, 1), 'perCall'),
      },
    };
  },

  async revalidation(track, { isShort }) {
    // The other peers don't revalidate a `no-cache` response.
    const peers = ['make-fetch-happen', 'undici, memory', 'got, cache'];
    const floors = ['floor: got, conditional', 'floor: got, conditional, and one line'];
    const contenders = ['cached-session', ...floors, ...peers, ...onNewerNode()];
    const results = await track.race(apiEntries(contenders, { work: 'revalidation', ...warmUpFor(isShort) }));
    const [ours, got] = results;
    return {
      text: columns('revalidation by 304', { '1 KB': results }),
      targets: [
        within("revalidation, against plain got's conditional request", ours.median, got.median, 1.4),
      ],
    };
  },
};
