import { formatMicros, table } from '../support/figures.js';
import { apiEntries, isOurs, onNewerNode } from './api-entries.js';
import { totalOf, withWorker } from './race.js';
import { labelOf } from './tables.js';
import { atMost, faster, fastest } from './targets.js';

const program = new URL('service-worker.js', import.meta.url);

function rowOf(result) {
  const reads = totalOf(result, 'calls') - totalOf(result, 'writes');
  const shareOf = (name) => `${((100 * totalOf(result, name)) / reads).toFixed(1)}%`;
  return [
    labelOf(result),
    Math.round(1e6 / result.perCall).toLocaleString('en'),
    formatMicros(result.p99),
    formatMicros(result.delay),
    ...['memoryHits', 'afterWrite', 'outdated'].map(shareOf),
  ];
}

function targetsOf(ours, results) {
  const peers = results.filter((result) => !isOurs(result) && result.execPath === ours.execPath);
  const work = `service, ${labelOf(ours)}`;
  return [
    faster(`${work}, against the best peer on that Node`, ours.perCall, fastest(peers, 'perCall'), 2),
    atMost(`${work}, event-loop delay (p99)`, ours.delay / 1000, 10, 'ms'),
  ];
}

export async function serviceSection(track, { isShort }) {
  const urlCount = isShort ? 100 : 50_000;
  const [sample] = apiEntries(['cached-session']);
  const entryBytes = await withWorker((worker) => worker.call('bytesInMemory', track.setupOf(sample)), {
    program,
  });
  const options = { memory: { maxSize: Math.round((entryBytes * urlCount) / 5) } };
  const contenders = ['cached-session', 'make-fetch-happen', ...onNewerNode()];
  const results = await track.race(
    apiEntries(contenders, { program, work: 'service', method: 'json', urlCount, options }),
    [64],
    3 * track.roundMs,
  );
  const ours = results.filter(isOurs);
  for (const result of ours)
    if (totalOf(result, 'outdated') > 0)
      throw new Error(`${labelOf(result)} served what a write had outdated`);
  const header = [
    `a service over ${urlCount.toLocaleString('en')} URLs`,
    'calls a second',
    'call (p99)',
    'event-loop delay (p99)',
    'reads from memory',
    'from the origin',
    'outdated',
  ];
  return {
    text: table(header, results.map(rowOf)),
    targets: ours.flatMap((result) => targetsOf(result, results)),
  };
}
