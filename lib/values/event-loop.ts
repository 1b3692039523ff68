/** The longest that synchronous work holds the event loop, give or take one operation. */
export const SLICE_MS = 2;

let turn: { startedAt: number; next: Promise<void> } | undefined;

/** For work that a caller waits on: the next turn of the event loop, if this turn's slice is used up. */
export function turnIfBusy(): Promise<void> | undefined {
  const nowMs = performance.now();
  turn ??= {
    startedAt: nowMs,
    next: new Promise((resolve) => setImmediate(() => resolve((turn = undefined)))),
  };
  return nowMs - turn.startedAt > SLICE_MS ? turn.next : undefined;
}
