import { monotonicMs, realDelay, SLICE_MS, turnIfBusy } from '../values/event-loop.js';
import { ignore } from '../values/queue.js';

/** Paces work in the background. Its pauses keep no process alive, and are skipped while someone waits. */
export class Pacer {
  #waiters = 0;
  #sliceStartedAt = monotonicMs();
  #endPause = ignore;

  /** Lets the work run at full speed until `result` settles. */
  async hurry<T>(result: Promise<T>): Promise<T> {
    this.#waiters++;
    this.#endPause();
    try {
      return await result;
    } finally {
      this.#waiters--;
    }
  }

  /** Pauses if the slice is used up. */
  readonly breathe = (): Promise<void> | undefined => {
    if (this.#waiters > 0) return turnIfBusy();
    return monotonicMs() - this.#sliceStartedAt > SLICE_MS ? this.pause(1) : undefined;
  };

  async pause(ms: number): Promise<void> {
    if (this.#waiters > 0) return;
    await new Promise<void>((resolve) => {
      this.#endPause = resolve;
      void realDelay(ms, { ref: false }).then(resolve);
    });
    this.#sliceStartedAt = monotonicMs();
  }
}

/** Waits for work to end, but no longer than `ms`. The work itself goes on. */
export async function waitAtMost(ms: number, work: Promise<unknown>): Promise<void> {
  const timer = new AbortController();
  await Promise.race([work, realDelay(ms, { signal: timer.signal })]).finally(() => timer.abort());
}
