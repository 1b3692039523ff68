/**
 * Time and pauses for the library's own pacing. A test's fake timers must not stop these, and they replace the
 * globals and the functions of `node:timers`, but neither `scheduler` nor `process.uptime`.
 */
import type { TimerOptions } from 'node:timers';
import { scheduler } from 'node:timers/promises';

/** The longest that synchronous work holds the event loop, give or take one operation. */
export const SLICE_MS = 2;

/** Bound now, because `node:test` can mock it later. */
export const realDelay: (ms: number, options?: TimerOptions) => Promise<void> =
  scheduler.wait.bind(scheduler);

export function monotonicMs(): number {
  return process.uptime() * 1000;
}

/**
 * Those that wait for a turn wake in groups, so that all that one group goes on to do counts against the slice before
 * the next looks at it. Smaller groups would cost throughput. A long queue's tail is one group.
 */
const GROUP_SIZE = 8;
const MAX_GROUPED = 256;

let turn: { startedAt: number; waiters: number; next: Promise<void> } | undefined;

/** For work that a caller waits on: the next turn of the event loop, if this turn's slice is used up. */
export function turnIfBusy(): Promise<void> | undefined {
  const nowMs = monotonicMs();
  turn ??= { startedAt: nowMs, waiters: 0, next: scheduler.yield().then(() => (turn = undefined)) };
  if (nowMs - turn.startedAt <= SLICE_MS) return undefined;
  if (++turn.waiters % GROUP_SIZE === 0 && turn.waiters <= MAX_GROUPED) turn.next = scheduler.yield();
  return turn.next;
}
