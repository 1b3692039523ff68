// Calls to the JSON API that reach the origin.
import { makeCertificate } from '../support/certificate.js';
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

  async http2(track, { isShort }) {
    const certificate = makeCertificate();
    const origins = await track.origin.call('listenOverTls', certificate);
    const https = { certificateAuthority: certificate.cert };
    const overHttp1 = (contender) => ({ contender, origin: origins.http1, options: { https } });
    const overHttp2 = (contender) => ({ contender, origin: origins.http2, options: { https, http2: true } });
    const contenders = [
      overHttp2('cached-session, HTTP/2'),
      overHttp1('cached-session, HTTP/1.1'),
      overHttp2('floor: node:http2'),
      overHttp2('floor: node:http2, and two files'),
    ];
    const results = await track.race(
      apiEntries(contenders, { work: 'miss', ...warmUpFor(isShort) }),
      [16],
      2 * track.roundMs,
    );
    const title = 'cold crawl over TLS, 16 at once, stored to disk';
    return { text: columns(title, { 'time for each page of 1 KB': results }, 'perCall'), targets: [] };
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
