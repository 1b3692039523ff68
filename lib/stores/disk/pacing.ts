/** The longest that direct file work holds the event loop, give or take one operation. */
const SLICE_MS = 2;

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

/** Paces work in the background. Its pauses keep no process alive, until someone waits for the work. */
export class Pacer {
  #isAwaited = false;
  #sliceStartedAt = performance.now();
  #timer: NodeJS.Timeout | undefined;

  hurry(): void {
    this.#isAwaited = true;
    this.#timer?.ref();
  }

  /** Pauses if the slice is used up. */
  readonly breathe = (): Promise<void> | undefined => {
    if (this.#isAwaited) return turnIfBusy();
    return performance.now() - this.#sliceStartedAt > SLICE_MS ? this.wait(1) : undefined;
  };

  async wait(ms: number): Promise<void> {
    await new Promise((resolve) => {
      this.#timer = setTimeout(resolve, ms);
      if (!this.#isAwaited) this.#timer.unref();
    });
    this.#sliceStartedAt = performance.now();
  }
}
