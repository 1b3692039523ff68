// npm run soak [-- --short] [--only kills,bound] [--store sqlite] [--write]
// The trials on SQLite run on Node 24: this one, or the binary that NODE_24 names.
// It fails on a wrong body, a failed call, a cacheError, a warning, or a figure outside its bound.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { writeFigures } from '../support/docs.js';
import { table } from '../support/figures.js';
import { describeMachine, scratchDir, startWorker } from '../support/process.js';
import { STORES } from './stores.js';
import { TRIALS } from './trials.js';

const TRIAL_LIMIT_MS = 15 * 60 * 1000;

const options = {
  short: { type: 'boolean' },
  only: { type: 'string' },
  store: { type: 'string' },
  write: { type: 'boolean' },
};
const { short: isShort, only, store: onlyStore, write } = parseArgs({ options }).values;
const names = only?.split(',') ?? Object.keys(TRIALS);
if (!names.every((name) => name in TRIALS)) throw new Error(`--only takes some of: ${Object.keys(TRIALS)}`);
if (onlyStore && !(onlyStore in STORES)) throw new Error(`--store takes one of: ${Object.keys(STORES)}`);
if (write && (isShort || only || onlyStore)) throw new Error('--write needs a whole, full run');
const stores = onlyStore ? [STORES[onlyStore]] : Object.values(STORES);
if (stores.some(({ execPath }) => !execPath))
  throw new Error('Set NODE_24 to the path of a Node 24 binary, or give --store disk');

const origin = await startWorker(new URL('../support/origin.js', import.meta.url));
const url = await origin.call('url');
const rows = [];

for (const [store, name] of stores.flatMap((one) => names.map((trial) => [one, trial]))) {
  if (isShort && !only && store.fullFormOnly.includes(name)) continue;
  const dir = join(scratchDir(), 'cache');
  const workers = [];
  const start = async (sessionOptions, processOptions) => {
    const worker = await startWorker(new URL('worker.js', import.meta.url), {
      execPath: store.execPath,
      ...processOptions,
    });
    workers.push(worker);
    await worker.call('open', url, store.optionsFor(dir, sessionOptions));
    return worker;
  };
  const limit = setTimeout(() => {
    throw new Error(`The ${name} trial ran out of time`);
  }, TRIAL_LIMIT_MS);
  const scale = isShort ? store.shortScale : 1;
  const { title: what, figures, isMet } = await TRIALS[name]({ start, store, dir, scale });
  const title = store.titlePrefix + what;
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
