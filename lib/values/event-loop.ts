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

let turn: { startedAt: number; next: Promise<void> } | undefined;

/** For work that a caller waits on: the next turn of the event loop, if this turn's slice is used up. */
export function turnIfBusy(): Promise<void> | undefined {
  const nowMs = monotonicMs();
  turn ??= { startedAt: nowMs, next: scheduler.yield().then(() => (turn = undefined)) };
  return nowMs - turn.startedAt > SLICE_MS ? turn.next : undefined;
}
