import { utimesSync } from 'node:fs';
import { ignore } from '../../values/queue.js';
import type { Files } from './files.js';
import type { Layout } from './layout.js';
import { Pacer } from './pacing.js';

const MIN_INTERVAL_MS = 50;
/** The interval grows so that noting uses takes about this share of the time at most. */
const MAX_TIME_SHARE = 0.05;
const MAX_PENDING_KEYS = 50_000;

/** Records when entries were last used, as their index files' modification times, in batches. */
export class UseLog {
  /** A script that exits without `close()` must still have its hits count. */
  static readonly #unsaved = new Set<UseLog>();
  static #watchesExit = false;

  readonly #layout: Layout;
  readonly #files: Files;
  readonly #pending = new Set<string>();
  #intervalMs = MIN_INTERVAL_MS;
  #timer: NodeJS.Timeout | undefined;
  #saving: { pacer: Pacer; done: Promise<void> } | undefined;

  constructor(layout: Layout, files: Files) {
    this.#layout = layout;
    this.#files = files;
  }

  note(key: string): void {
    if (this.#pending.size < MAX_PENDING_KEYS) this.#pending.add(key);
    if (this.#timer) return;
    this.#timer = setTimeout(() => void this.#save(), this.#intervalMs).unref();
    UseLog.#unsaved.add(this);
    if (UseLog.#watchesExit) return;
    UseLog.#watchesExit = true;
    process.once('exit', () => UseLog.#unsaved.forEach((log) => log.#saveAtExit()));
  }

  /** Resolves once every use so far is recorded. */
  async flush(): Promise<void> {
    for (let round = 0; round < 2 && (this.#saving ?? this.#pending.size > 0); round++) {
      const done = this.#save();
      this.#saving?.pacer.hurry();
      await done;
    }
  }

  #save(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#saving) return this.#saving.done;
    const pacer = new Pacer();
    const done = this.#touchAll(pacer).finally(() => {
      this.#saving = undefined;
      const [next] = this.#pending;
      if (next === undefined) UseLog.#unsaved.delete(this);
      else this.note(next);
    });
    this.#saving = { pacer, done };
    return done;
  }

  async #touchAll(pacer: Pacer): Promise<void> {
    const startedAt = performance.now();
    for (const key of [...this.#pending]) {
      this.#pending.delete(key);
      // A use that can't be recorded, on a read-only disk for instance, only makes eviction less exact.
      await this.#files.touch(this.#layout.bucketOf(key)).catch(ignore);
      await pacer.breathe();
    }
    this.#intervalMs = Math.max(MIN_INTERVAL_MS, (performance.now() - startedAt) / MAX_TIME_SHARE);
  }

  #saveAtExit(): void {
    const now = new Date();
    for (const key of this.#pending) {
      try {
        utimesSync(this.#layout.bucketOf(key), now, now);
      } catch {
        // As above.
      }
    }
  }
}
