// npm run bench [-- --short] [--only memory,disk] [--write]
// A wrong body, or a hit that wasn't one, fails the run. A missed target is only reported.
import { writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { writeFigures } from '../support/docs.js';
import { table } from '../support/figures.js';
import { describeMachine } from '../support/process.js';
import { drawChart } from './chart.js';
import { HIT_SECTIONS } from './hit-sections.js';
import { NETWORK_SECTIONS } from './network-sections.js';
import { Track } from './race.js';
import { redisSection } from './redis-section.js';
import { loadAll, save } from './saved.js';
import { SECTIONS } from './sections.js';
import { serviceSection } from './service-section.js';
import { sqliteSection } from './sqlite-section.js';

const options = { short: { type: 'boolean' }, only: { type: 'string' }, write: { type: 'boolean' } };
const { short: isShort, only, write } = parseArgs({ options }).values;
const sections = {
  ...HIT_SECTIONS,
  ...NETWORK_SECTIONS,
  service: serviceSection,
  sqlite: sqliteSection,
  ...SECTIONS,
  redis: redisSection,
};
const names = only?.split(',') ?? Object.keys(sections);
if (!names.every((name) => name in sections))
  throw new Error(`--only takes some of: ${Object.keys(sections)}`);
if (write && isShort) throw new Error('--write needs a full run');

const track = await Track.open(
  isShort ? { rounds: 1, roundMs: 20, urlCount: 10 } : { rounds: 7, roundMs: 300, urlCount: 100 },
);
const machine = `${describeMachine()}.`;
const results = [];

console.log(`${machine}\n`);
for (const name of names) {
  const result = await sections[name](track, { isShort });
  console.log(`${result.text}\n`);
  results.push(result);
  if (!isShort) save(name, result);
}
await track.origin.stop();

function targetsIn(all) {
  const rows = all
    .flatMap(({ targets }) => targets)
    .map(({ work, goal, measured, isMet }) => [work, goal, measured, isMet ? 'yes' : 'NO']);
  return table(['work', 'target', 'measured', 'met'], rows);
}

function writeChart(path, all) {
  const [file, charts] = [new URL(path, import.meta.url), all.flatMap(({ chart }) => chart ?? [])];
  if (charts.length === 0) return;
  writeFileSync(file, drawChart(charts));
  console.log(`The chart is in ${file.pathname}`);
}

console.log(isShort ? 'All results were right. The times of a short run mean little.' : targetsIn(results));
if (write) {
  const all = loadAll(Object.keys(sections));
  writeFigures('benchmarks.md', [machine, ...all.map(({ text }) => text), targetsIn(all)].join('\n\n'));
  writeChart('../../docs/speed.svg', all);
} else if (!isShort) writeChart('../speed.svg', results);
