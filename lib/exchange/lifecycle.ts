import { MAX_TIMER_MS } from '../values/duration.js';
import { ignore } from '../values/queue.js';

/** How long `close` waits for work that it has cancelled to stop, before it abandons that work. */
const STOP_WAIT_MS = 1000;

/** Frees what a session holds. `isIdle` is false while work that may still use the store is running. */
export type Release = (isIdle: boolean) => Promise<unknown>;

/** Owns all that a session has running, so that closing it ends in bounded time and leaves nothing open. */
export class Lifecycle {
  #state: 'open' | 'closing' | 'closed' = 'open';
  #controller = new AbortController();
  /** Each piece of work, as the test of whether a caller is waiting for it. */
  readonly #running = new Set<() => boolean>();
  #onProgress = ignore;
  #closing = Promise.resolve();

  constructor(
    private readonly closeTimeoutMs: number,
    private readonly release: Release,
  ) {}

  /** Counts work as running until the returned function is called. */
  track(hasCaller: () => boolean): () => void {
    this.#running.add(hasCaller);
    return () => {
      this.#running.delete(hasCaller);
      this.#onProgress();
      if (this.#state === 'closed' && this.#running.size === 0) this.release(true).catch(ignore);
    };
  }

  /** A call, which reopens a closed session. It is never cancelled. */
  runCall<T>(call: Promise<T>): Promise<T> {
    this.#state = 'open';
    const untrack = this.track(() => true);
    call.then(untrack, untrack);
    return call;
  }

  /** Starts work that no caller waits for, unless the session is being closed. Its failure is ignored. */
  runInBackground(work: (signal: AbortSignal) => Promise<unknown>): void {
    if (this.#state === 'open') this.finishInBackground(() => work(this.#controller.signal));
  }

  /** Runs the last step of other work, even while the session is being closed. */
  finishInBackground(step: () => Promise<unknown>): void {
    const untrack = this.track(() => false);
    new Promise((resolve) => resolve(step())).then(untrack, untrack);
  }

  /** Gives background work time to end, and cancels the rest. Calls go on, and the last one frees the store. */
  close(): Promise<void> {
    this.#state = 'closing';
    return (this.#closing = this.#closing.catch(ignore).then(() => this.#close()));
  }

  async #close(): Promise<void> {
    await this.#waitForBackground(this.closeTimeoutMs);
    this.#controller.abort();
    this.#controller = new AbortController();
    await this.#waitForBackground(STOP_WAIT_MS);
    for (const hasCaller of this.#running) if (!hasCaller()) this.#running.delete(hasCaller);
    if (this.#state === 'closing') this.#state = 'closed';
    await this.release(this.#running.size === 0);
  }

  #waitForBackground(maxMs: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    return new Promise<void>((resolve) => {
      if (maxMs <= MAX_TIMER_MS) timer = setTimeout(resolve, maxMs);
      this.#onProgress = () => void ([...this.#running].every((hasCaller) => hasCaller()) && resolve());
      this.#onProgress();
    }).finally(() => {
      clearTimeout(timer);
      this.#onProgress = ignore;
    });
  }
}
