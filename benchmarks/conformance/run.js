// Runs http-cache-tests in browser-cache mode. It fails unless the cases that don't pass are exactly the known ones.
import { determineTestResult } from 'http-cache-tests/lib/display.mjs';
import suites from 'http-cache-tests/tests/index.mjs';
import { table } from '../support/figures.js';
import { scratchDir, startWorker } from '../support/process.js';
import { KNOWN_DIFFERENCES as known } from './known-differences.js';

const KINDS = ['required', 'optimal'];
const PASS = '✅';

const cases = suites
  .flatMap(({ tests }) => tests)
  .map(({ id, kind = 'required', browser_skip: isSkipped }) => ({ id, kind, isSkipped }))
  .filter(({ kind, isSkipped }) => KINDS.includes(kind) && !isSkipped);

async function score(name) {
  const worker = await startWorker(new URL('worker.js', import.meta.url));
  const results = await worker.call('run', name, scratchDir()).finally(worker.stop);
  const failed = cases.filter(({ id }) => determineTestResult(suites, id, results)[2] !== PASS);
  const countOf = (list, kind) => list.filter((item) => item.kind === kind).length;
  const row = KINDS.map(
    (kind) => `${countOf(cases, kind) - countOf(failed, kind)} of ${countOf(cases, kind)}`,
  );
  return { results, failed: failed.map(({ id }) => id), row: [name, ...row] };
}

const ours = [await score('cached-session'), await score("cached-session, with credentials: 'include'")];
console.log(
  table(
    ['cache', ...KINDS],
    [...ours, await score('undici')].map(({ row }) => row),
  ),
);

const surprises = ours.flatMap(({ failed, results, row: [name] }) => [
  ...failed.filter((id) => !known.includes(id)).map((id) => `${name}: ${id} fails: ${results[id]}`),
  ...known
    .filter((id) => !failed.includes(id))
    .map((id) => `${name}: ${id} passes, but is listed as a known difference`),
]);
console.log(
  `\n${surprises.join('\n') || `The ${known.length} cases that don't pass are the known differences.`}`,
);
process.exitCode = surprises.length === 0 ? 0 : 1;
