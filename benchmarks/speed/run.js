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
if (write && (isShort || only)) throw new Error('--write needs a whole, full run');

const track = await Track.open(
  isShort ? { rounds: 1, roundMs: 20, urlCount: 10 } : { rounds: 7, roundMs: 300, urlCount: 100 },
);
const [texts, targets, charts] = [[], [], []];
const show = (text) => texts.push(text) && console.log(`${text}\n`);

show(`${describeMachine()}.`);
for (const name of names) {
  const result = await sections[name](track, { isShort });
  show(result.text);
  targets.push(...result.targets);
  if (result.chart) charts.push(result.chart);
}
await track.origin.stop();

if (isShort) {
  console.log('All results were right. The times of a short run mean little.');
} else {
  const rows = targets.map(({ work, goal, measured, isMet }) => [work, goal, measured, isMet ? 'yes' : 'NO']);
  show(table(['work', 'target', 'measured', 'met'], rows));
  const chart = new URL(write ? '../../docs/speed.svg' : '../speed.svg', import.meta.url);
  if (charts.length > 0) writeFileSync(chart, drawChart(charts));
  if (charts.length > 0) console.log(`The chart is in ${chart.pathname}`);
}
if (write) writeFigures('benchmarks.md', texts.join('\n\n'));
