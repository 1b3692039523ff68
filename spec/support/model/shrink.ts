import { judge } from './invariants.js';
import { play } from './player.js';
import { DEFAULTS } from './script.js';

/** Copies of `fields`, each with one more of them at its default. */
function simpler(fields) {
  return Object.keys(fields)
    .filter((name) => name in DEFAULTS && fields[name] !== DEFAULTS[name])
    .filter((name) => !(name === 'tag' && fields.kind === 'delete tag'))
    .filter((name) => !(name === 'via' && fields.reader !== 'eager'))
    .map((name) => ({ ...fields, [name]: DEFAULTS[name] }));
}

/** Scripts that differ from this one by one cut or one default, the largest cuts first. */
function candidatesOf({ settings, steps }) {
  const cuts = [8, 4, 2, 1].flatMap((length) => {
    const starts = [...steps.keys()].filter((start) => start % length === 0).reverse();
    return starts.map((start) => steps.toSpliced(start, length));
  });
  const edits = steps.flatMap((step, index) => simpler(step).map((edited) => steps.with(index, edited)));
  return [
    ...cuts.map((shorter) => ({ settings, steps: shorter })),
    ...simpler(settings).map((edited) => ({ settings: edited, steps })),
    ...edits.map((edited) => ({ settings, steps: edited })),
  ];
}

/**
 * The history of the simplest script found in the time that violates the same invariant.
 * fast-check's own shrinking would remove whole rounds only.
 */
export async function shrink(history, invariant, timeMs) {
  const deadline = performance.now() + timeMs;
  let candidates = candidatesOf(history.script);
  for (let index = 0, failedTries = 0; failedTries < candidates.length && performance.now() < deadline;) {
    const next = await play(candidates[index % candidates.length]);
    if (judge(next).violations.some((violation) => violation.invariant === invariant)) {
      [history, candidates, failedTries] = [next, candidatesOf(next.script), 0];
    } else {
      index++;
      failedTries++;
    }
  }
  return history;
}
