import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

setFlagsFromString('--expose-gc');
const gc = runInNewContext('gc');

/** How many of these `WeakRef`s still have their target after a full collection. */
export async function countAlive(refs) {
  // A target lives until the end of the turn in which it was last reached.
  await nextTurn();
  gc();
  return refs.filter((ref) => ref.deref() !== undefined).length;
}
