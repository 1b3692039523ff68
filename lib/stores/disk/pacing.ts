import { SLICE_MS, turnIfBusy } from '../../values/event-loop.js';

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
