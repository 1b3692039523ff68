import { ignore } from '../../values/queue.js';
import { notConnected } from './faults.js';
import type { Argument, Client, Sentinel } from './node-redis.js';

/**
 * Asks the caller's Sentinel client for the primary, to which the store then connects by itself. That client's
 * own subscriptions reconnect without a word, and it sends a command again long after the store has given it up.
 */
export class PrimaryFinder {
  readonly #sentinel: Sentinel;
  #search: Promise<Client> | undefined;

  constructor(sentinel: Sentinel) {
    this.#sentinel = sentinel;
  }

  /** The Sentinel client's connection to the primary, which it closes when it learns of another primary. */
  find(probe: readonly Argument[]): Promise<Client> {
    if (!this.#sentinel.isOpen) throw notConnected();
    // A search can't be cancelled, so the attempts of one outage share it.
    return (this.#search ??= this.#ask(probe).finally(() => (this.#search = undefined)));
  }

  async #ask(probe: readonly Argument[]): Promise<Client> {
    // A write that meets a replica makes it ask the Sentinels again.
    await this.#sentinel.sendCommand(false, probe).catch(ignore);
    return this.#sentinel._execute(false, (primary) => Promise.resolve(primary));
  }
}
