import { utimesSync } from 'node:fs';
import { monotonicMs } from '../../values/event-loop.js';
import { ignore } from '../../values/queue.js';
import { atExit } from '../at-exit.js';
import { MAX_PENDING_USES, useIntervalMs } from '../upkeep-terms.js';
import type { Files } from './files.js';
import type { Layout } from './layout.js';
import { Pacer, waitAtMost } from '../pacing.js';

const CLOSE_WAIT_MS = 1000;

/**
 * Records when entries were last used, as their index files' modification times, in batches.
 * A use that can't be recorded, on a read-only disk for instance, only makes eviction less exact.
 */
export class UseLog {
  readonly #layout: Layout;
  readonly #files: Files;
  readonly #pending = new Set<string>();
  readonly #pacer = new Pacer();
  #intervalMs = useIntervalMs();
  #batch: Promise<void> | undefined;

  constructor(layout: Layout, files: Files) {
    this.#layout = layout;
    this.#files = files;
  }

  note(key: string): void {
    if (this.#pending.size < MAX_PENDING_USES) this.#pending.add(key);
    this.#batch ??= this.#saveBatch();
  }

  /** Resolves once every use so far is recorded. */
  async flush(): Promise<void> {
    for (let round = 0; round < 2 && this.#batch; round++) await this.#pacer.hurry(this.#batch);
  }

  /** Records what it can in a second, and forgets the rest. */
  async close(): Promise<void> {
    if (this.#batch) await waitAtMost(CLOSE_WAIT_MS, this.flush());
    this.#pending.clear();
  }

  async #saveBatch(): Promise<void> {
    // A script that exits without `close()` must still have its hits count.
    const cancel = atExit(() => this.#saveAtExit());
    await this.#pacer.pause(this.#intervalMs);
    const startedAt = monotonicMs();
    for (const key of [...this.#pending]) {
      if (!this.#pending.delete(key)) break;
      await this.#files.touch(this.#layout.bucketOf(key)).catch(ignore);
      await this.#pacer.breathe();
    }
    this.#intervalMs = useIntervalMs(monotonicMs() - startedAt);
    cancel();
    this.#batch = this.#pending.size > 0 ? this.#saveBatch() : undefined;
  }

  #saveAtExit(): void {
    const nowS = Date.now() / 1000;
    for (const key of this.#pending) {
      try {
        utimesSync(this.#layout.bucketOf(key), nowS, nowS);
      } catch {
        // The entry may be gone, and the others still count.
      }
    }
  }
}
