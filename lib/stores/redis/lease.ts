import { randomBytes } from 'node:crypto';
import { onAbort, sleep, unlessAborted } from '../../values/abort.js';
import { ignore } from '../../values/queue.js';
import type { Connection } from './connection.js';
import * as scripts from './scripts.js';

const LEASE_MS = 3000;
const FIRST_POLL_MS = 5;
const LONGEST_POLL_MS = 100;

/** One caller's claim on a lease. Closing the connection ends its wait, or releases what it holds. */
export class Lease {
  readonly #connection: Connection;
  readonly #key: string;
  readonly #args = [randomBytes(8).toString('hex'), String(LEASE_MS)];
  readonly #ended = new AbortController();
  #renewal: NodeJS.Timeout | undefined;
  #stopWatchingClose: () => void = ignore;

  constructor(connection: Connection, key: string) {
    this.#connection = connection;
    this.#key = key;
  }

  /** Waits until the lease is this caller's, or its holder has finished. */
  async acquire(signal: AbortSignal): Promise<void> {
    const { closing } = this.#connection;
    closing.throwIfAborted();
    const giveUpOn = (cause: AbortSignal) =>
      onAbort(cause, () => void this.release(cause.reason).catch(ignore));
    this.#stopWatchingClose = giveUpOn(closing);
    const stopWatchingSignal = giveUpOn(signal);
    try {
      for (let polls = 0; ; polls++) {
        const state = await this.#take(polls > 0);
        this.#ended.signal.throwIfAborted();
        if (state === 'done') return this.#end();
        if (state === 'taken') break;
        await sleep(Math.min(FIRST_POLL_MS * 2 ** polls, LONGEST_POLL_MS), this.#ended.signal);
      }
      const renew = () => void this.#run(scripts.RENEW_LEASE).catch(ignore);
      this.#renewal = setInterval(renew, LEASE_MS / 3).unref();
    } catch (error) {
      this.#end();
      throw error;
    } finally {
      stopWatchingSignal();
    }
  }

  /** Its command follows any request for the lease that is on its way, and spares another holder's lease. */
  async release(reason?: unknown): Promise<void> {
    if (this.#ended.signal.aborted) return;
    this.#end(reason);
    await this.#run(scripts.END_LEASE);
  }

  #end(reason: unknown = null): void {
    this.#ended.abort(reason);
    clearInterval(this.#renewal);
    this.#stopWatchingClose();
  }

  async #take(hasWaited: boolean): Promise<string> {
    const { signal } = this.#ended;
    signal.throwIfAborted();
    return String(await unlessAborted(this.#run(scripts.TAKE_LEASE, hasWaited ? '1' : ''), signal));
  }

  #run(script: string, ...args: string[]): Promise<unknown> {
    return this.#connection.run(script, this.#key, [...this.#args, ...args]);
  }
}
