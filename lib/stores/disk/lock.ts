import { unlinkSync } from 'node:fs';
import { codeOf } from '../../values/check.js';
import { monotonicMs } from '../../values/event-loop.js';
import { ignore } from '../../values/queue.js';
import { atExit } from '../at-exit.js';
import type { Files } from './files.js';
import { isOwnerGone, ownerTag } from '../../values/owner.js';

/** A lock that hasn't been renewed for this long is taken over. */
const EXPIRY_MS = 30_000;
/** The same for one whose owner has yet to write its name. */
const UNNAMED_EXPIRY_MS = 1000;

/** The right to sweep. It only saves work: two sweeps at once would still be safe. */
export class Lock {
  readonly #path: string;
  readonly #files: Files;
  /** When another's lock was first seen with this time, so that it expires even if the clock stands still. */
  #seen: { mtimeMs: number; at: number } | undefined;
  #cancelExitTask = ignore;

  constructor(path: string, files: Files) {
    this.#path = path;
    this.#files = files;
  }

  async take(): Promise<'taken' | 'busy' | 'absent'> {
    if (await this.#isHeld()) return 'busy';
    try {
      if (!(await this.#files.write(this.#path, ownerTag(), 'wx'))) return 'absent';
    } catch (error) {
      if (codeOf(error) === 'EEXIST') return 'busy';
      // A full disk has no room for the lock, and needs the sweep most.
      if (codeOf(error) !== 'ENOSPC' && codeOf(error) !== 'EDQUOT') throw error;
    }
    // A process in another container can't tell that this one has ended.
    this.#cancelExitTask = atExit(() => unlinkSync(this.#path));
    return 'taken';
  }

  async renew(): Promise<void> {
    await this.#files.touch(this.#path).catch(ignore);
  }

  async release(): Promise<void> {
    this.#cancelExitTask();
    await this.#files.remove(this.#path);
  }

  /** Removes a lock that is no longer held. */
  async #isHeld(): Promise<boolean> {
    const stats = await this.#files.stat(this.#path);
    if (!stats) return false;
    const { mtimeMs, size } = stats;
    if (this.#seen?.mtimeMs !== mtimeMs) this.#seen = { mtimeMs, at: monotonicMs() };
    const ageMs = Math.max(Math.abs(Date.now() - mtimeMs), monotonicMs() - this.#seen.at);
    const isExpired = ageMs > (size === 0 ? UNNAMED_EXPIRY_MS : EXPIRY_MS);
    if (!isExpired && !isOwnerGone((await this.#files.read(this.#path)) ?? '')) return true;
    await this.#files.remove(this.#path);
    return false;
  }
}
