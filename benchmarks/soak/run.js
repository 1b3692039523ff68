// npm run soak [-- --short] [--only kills,bound] [--write]
// It fails on a wrong body, a failed call, a cacheError, a warning, or a figure outside its bound.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { writeFigures } from '../support/docs.js';
import { table } from '../support/figures.js';
import { describeMachine, scratchDir, startWorker } from '../support/process.js';
import { TRIALS } from './trials.js';

const TRIAL_LIMIT_MS = 15 * 60 * 1000;

const options = { short: { type: 'boolean' }, only: { type: 'string' }, write: { type: 'boolean' } };
const { short: isShort, only, write } = parseArgs({ options }).values;
const names = only?.split(',') ?? Object.keys(TRIALS);
if (!names.every((name) => name in TRIALS)) throw new Error(`--only takes some of: ${Object.keys(TRIALS)}`);
if (write && (isShort || only)) throw new Error('--write needs a whole, full run');

const origin = await startWorker(new URL('../support/origin.js', import.meta.url));
const url = await origin.call('url');
const rows = [];

for (const name of names) {
  const dir = join(scratchDir(), 'cache');
  const workers = [];
  const start = async (sessionOptions, processOptions) => {
    const worker = await startWorker(new URL('worker.js', import.meta.url), processOptions);
    workers.push(worker);
    await worker.call('open', url, { cacheDir: dir, ...sessionOptions });
    return worker;
  };
  const limit = setTimeout(() => {
    throw new Error(`The ${name} trial ran out of time`);
  }, TRIAL_LIMIT_MS);
  const { title, figures, isMet } = await TRIALS[name]({ start, dir, scale: isShort ? 0.05 : 1 });
  clearTimeout(limit);

  const living = workers.filter((worker) => worker.isRunning());
  const problems = (await Promise.all(living.map((worker) => worker.call('problems')))).flat();
  await Promise.all(living.map((worker) => worker.stop()));
  rmSync(dir, { recursive: true, force: true });
  const hasPassed = isMet && problems.length === 0;
  console.log(`${hasPassed ? 'ok    ' : 'FAILED'} ${title}: ${figures}`, ...new Set(problems));
  rows.push([title, figures]);
  if (!hasPassed) process.exitCode = 1;
}
await origin.stop();

if (write && !process.exitCode)
  writeFigures('durability.md', `${describeMachine()}.\n\n${table(['trial', 'result'], rows)}`);
