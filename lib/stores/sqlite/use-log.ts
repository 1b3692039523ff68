import { monotonicMs, realDelay } from '../../values/event-loop.js';
import { atExit } from '../at-exit.js';
import { MAX_PENDING_USES, useIntervalMs } from '../upkeep-terms.js';
import type { Connection } from './connection.js';
import type { Database } from './database.js';
import { touchRecord } from './records.js';

const KEYS_PER_TRANSACTION = 32;

/**
 * Records which entries were used, in batches.
 * A use that can't be recorded, in a read-only file for instance, only makes eviction less exact.
 */
export class UseLog {
  /** Whether a session that may write has been served. */
  hasNoted = false;

  readonly #pending = new Set<string>();
  #intervalMs = useIntervalMs();
  #isScheduled = false;

  constructor(private readonly database: Database) {}

  note(key: string): void {
    this.hasNoted = true;
    if (this.#pending.size < MAX_PENDING_USES) this.#pending.add(key);
    if (!this.#isScheduled) void this.#saveLater();
  }

  /** Saves the use of one key now. False if it has none. */
  save(connection: Connection, key: string): boolean {
    if (!this.#pending.delete(key)) return false;
    touchRecord(connection, key);
    return true;
  }

  /** Saves the earliest uses, in the caller's transaction. */
  saveSome(connection: Connection, count = KEYS_PER_TRANSACTION): void {
    for (const key of this.#pending) {
      if (count-- === 0) return;
      this.save(connection, key);
    }
  }

  /** Saves the uses so far, or forgets them. Gives the time that it worked. */
  async flush(): Promise<number> {
    let workedMs = 0;
    const saveSome = (connection: Connection) => {
      const startedAt = monotonicMs();
      this.saveSome(connection);
      return startedAt;
    };
    for (let left = this.#pending.size; left > 0 && this.#pending.size > 0; left -= KEYS_PER_TRANSACTION) {
      const startedAt = await this.database.note(saveSome).catch(() => undefined);
      if (startedAt === undefined) this.#pending.clear();
      else workedMs += monotonicMs() - startedAt;
    }
    return workedMs;
  }

  async #saveLater(): Promise<void> {
    this.#isScheduled = true;
    // A script that exits without `close()` must still have its hits count.
    const cancel = atExit(() => this.#saveAtExit());
    do {
      await realDelay(this.#intervalMs, { ref: false });
      this.#intervalMs = useIntervalMs(await this.flush());
    } while (this.#pending.size > 0);
    cancel();
    this.#isScheduled = false;
  }

  #saveAtExit(): void {
    if (this.#pending.size > 0) this.database.noteNow((connection) => this.saveSome(connection, Infinity));
  }
}
