import { expect } from 'chai';
import fc from 'fast-check';
import { integerFrom } from '../support/environment.js';
import { INVARIANTS, judge } from '../support/model/invariants.js';
import { play } from '../support/model/player.js';
import { scriptOf } from '../support/model/script.js';
import { shrink } from '../support/model/shrink.js';

// For a longer search: MODEL_SEED=7 MODEL_RUNS=2000 npx mocha spec/exchange/model-of-every-call.spec.ts
const DEFAULT_SEED = 9111;
const DEFAULT_RUNS = 140;
const SEED = integerFrom('MODEL_SEED', DEFAULT_SEED);
const RUNS = integerFrom('MODEL_RUNS', DEFAULT_RUNS);
/** A script with large bodies takes much longer, so fewer are played. */
const LARGE_SHARE = 0.25;
const SHRINK_MS = 30_000;

async function report(history, invariant, run) {
  const shrunk = await shrink(history, invariant, SHRINK_MS);
  const violations = judge(shrunk).violations.map(
    ({ invariant, detail }) => `Not so that ${invariant}: ${detail}`,
  );
  return [...violations, `MODEL_SEED=${SEED} MODEL_RUNS=${RUNS}, script ${run}, shrunk:`, shrunk].join('\n');
}

/** Plays random scripts, fails at the first violation, and gives the invariants that were put to the test. */
async function playScripts(arbitrary, numRuns) {
  const allTested = new Set();
  for (const [run, script] of fc.sample(arbitrary, { seed: SEED, numRuns, unbiased: true }).entries()) {
    const history = await play(script);
    const { violations, tested } = judge(history);
    if (violations.length > 0) expect.fail(await report(history, violations[0].invariant, run));
    for (const invariant of tested) allTested.add(invariant);
  }
  return [...allTested];
}

describe('random scripts of every kind of call, overlapped with changes, failures and closing', function () {
  // Each wait has its own limit, past which the script is reported as hanging.
  this.timeout(0);

  it('keep every invariant with small bodies', async () => {
    const tested = await playScripts(scriptOf({ isLarge: false }), RUNS);
    // Fewer runs may leave one out by chance.
    if (RUNS >= DEFAULT_RUNS) expect(tested).to.have.members(Object.keys(INVARIANTS));
  });

  it('keep every invariant with bodies over 8 MiB', async () => {
    const tested = await playScripts(scriptOf({ isLarge: true }), Math.ceil(RUNS * LARGE_SHARE));
    if (RUNS >= DEFAULT_RUNS) expect(tested).to.include('the response to the later request wins');
  });
});
