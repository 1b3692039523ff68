// How a worker paces and times its calls. A `call` adds its own time to the array that it is given.
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { median, quantile } from '../support/figures.js';

/** Calls between turns of the event loop, as a server would have. */
const CALLS_PER_TURN = 64;

const sideBySide = (count, run) => Promise.all(Array.from({ length: count }, run));

/** Starts `atOnce` calls together, and waits for them all. */
export async function inBatches(call, micros, atOnce, isOver) {
  do {
    if (atOnce > 1) await sideBySide(atOnce, () => call(micros));
    else await call(micros);
    if (micros.length % CALLS_PER_TURN === 0) await nextTurn();
  } while (!isOver());
}

/** Keeps `atOnce` calls running. Each starts from the event loop, as a server's request does. */
export function continuously(call, micros, atOnce, isOver) {
  return sideBySide(atOnce, async () => {
    do {
      await nextTurn();
      await call(micros);
    } while (!isOver());
  });
}

/** Gives times in microseconds. `perCall` is the round's time over its calls: the inverse of throughput. */
export async function timeRound(pace, call, forMs, atOnce) {
  const delay = monitorEventLoopDelay({ resolution: 1 });
  const micros = [];
  delay.enable();
  const startedAt = performance.now();
  await pace(call, micros, atOnce, () => performance.now() - startedAt >= forMs);
  const perCall = ((performance.now() - startedAt) * 1000) / micros.length;
  delay.disable();
  // The histogram counts its own interval of a millisecond.
  const delayMicros = Math.max(0, delay.percentile(99) / 1000 - 1000);
  return {
    calls: micros.length,
    median: median(micros),
    p99: quantile(micros, 0.99),
    delay: delayMicros,
    perCall,
  };
}

/** Untimed work on each id below `count`. */
export async function forEachId(count, atOnce, use) {
  let next = 0;
  await sideBySide(atOnce, async () => {
    while (next < count) await use(next++);
  });
}
