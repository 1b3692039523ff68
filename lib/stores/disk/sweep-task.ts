import { ignore } from '../../values/queue.js';
import type { Lock } from './lock.js';
import { Pacer, waitAtMost } from '../pacing.js';
import type { Sweep } from './sweep.js';
import type { Breathe } from './walk.js';

/** How long `stop` lets a sweep try to finish, and then how long it waits for the step that is under way. */
const STOP_WAIT_MS = 1000;

export type Outcome =
  | { type: 'swept'; sweep: Sweep }
  /** The directory is gone. */
  | { type: 'absent' }
  /** Another process is sweeping. */
  | { type: 'busy' }
  | { type: 'stopped' }
  | { type: 'failed'; error: unknown };

export interface SweepTaskOptions {
  lock: Lock;
  makeSweep: (breathe: Breathe) => Promise<Sweep>;
  /** One that a caller asked for starts from the beginning, and runs to its end. */
  isRequested: boolean;
  onEnd: (outcome: Outcome) => void;
}

/** A sweep that runs in the background, under the lock, and at full speed while someone waits for it. */
export class SweepTask {
  readonly #options: SweepTaskOptions;
  readonly #pacer = new Pacer();
  readonly #outcome: Promise<Outcome>;
  readonly #stepWaiters: ((outcome?: Outcome) => void)[] = [];
  #isStopping = false;

  constructor(options: SweepTaskOptions) {
    this.#options = options;
    this.#outcome = this.#run()
      .catch((error: unknown): Outcome => ({ type: 'failed', error }))
      .then((outcome) => {
        this.#endStep(outcome);
        options.onEnd(outcome);
        return outcome;
      });
    this.#outcome.catch(ignore);
  }

  /** Waits for the next step of a task that hasn't ended. Gives the outcome if that was the last. */
  step(): Promise<Outcome | undefined> {
    return this.#pacer.hurry(new Promise((resolve) => this.#stepWaiters.push(resolve)));
  }

  finish(): Promise<Outcome> {
    return this.#pacer.hurry(this.#outcome);
  }

  /** Gives it a moment to finish, and leaves the rest to the next writer. */
  async stop(): Promise<void> {
    await this.#pacer.hurry(waitAtMost(STOP_WAIT_MS, this.#outcome));
    if (this.#options.isRequested) return;
    this.#isStopping = true;
    await this.#pacer.hurry(waitAtMost(STOP_WAIT_MS, this.#outcome));
  }

  async #run(): Promise<Outcome> {
    const { lock, makeSweep, isRequested } = this.#options;
    // Off the path of the write that set it going.
    await this.#pacer.pause(1);
    const type = await lock.take();
    if (type !== 'taken') return { type };
    try {
      const sweep = await makeSweep(this.#pacer.breathe);
      const steps = sweep.steps(!isRequested);
      while (!(await steps.next()).done) {
        if (this.#isStopping) return await steps.return(undefined).then(() => ({ type: 'stopped' }));
        await lock.renew();
        this.#endStep();
      }
      return { type: 'swept', sweep };
    } finally {
      await lock.release();
    }
  }

  #endStep(outcome?: Outcome): void {
    for (const resolve of this.#stepWaiters.splice(0)) resolve(outcome);
  }
}
