import type { Stats } from 'node:fs';
import { basename } from 'node:path';
import { LARGE_BODY_BYTES } from '../record.js';
import type { Files } from './files.js';
import type { Layout } from './layout.js';
import { isOwnerGone } from '../../values/owner.js';

/** Release 0.1.0 takes no hold on a streamed body, which gets this long to be indexed instead. */
const STREAM_GRACE_MS = 2000;

/**
 * How writers and sweeps agree on what is in use, with no lock and no trust in the clock.
 *
 * A sweep notes each file's modification time, then reads the index, and removes only a file whose time is still
 * the same. A writer changes that time after it has indexed the file. So the sweep sees the entry or the change.
 */
export class Claims {
  readonly #layout: Layout;
  readonly #files: Files;

  constructor(layout: Layout, files: Files) {
    this.#layout = layout;
    this.#files = files;
  }

  /** Moves a file's time forward by enough for its file system to record. False if the file is gone. */
  async claim(path: string): Promise<boolean> {
    const stats = await this.#files.stat(path);
    if (!stats) return false;
    const mtimeMs = Math.round(stats.mtimeMs);
    // FAT counts in two seconds and exFAT in hundredths.
    const tickMs = mtimeMs % 1000 === 0 ? 2000 : 10;
    return this.#files.touch(path, Math.max(Date.now(), mtimeMs) + tickMs);
  }

  /** Keeps large content from sweeps until it is claimed: a stream can't be written again. Gives the release. */
  async hold(path: string): Promise<() => Promise<unknown>> {
    const marker = `${this.#layout.temporaryPath()}-${basename(path)}`;
    await this.#files.write(marker, '', 'w');
    return () => this.#files.remove(marker);
  }

  /**
   * Removes content unless it has been claimed since its time was `mtimeMs`, and says whether it is gone. It is
   * moved aside and looked at again, so a claim either is seen here or fails there, and the writer writes again.
   */
  async removeUnclaimed(path: string, mtimeMs: number): Promise<boolean> {
    const stats = await this.#files.stat(path);
    if (!stats) return true;
    if (stats.mtimeMs !== mtimeMs || (await this.#isHeld(path, stats))) return false;
    const aside = this.#layout.temporaryPath();
    if (!(await this.#files.rename(path, aside))) return false;
    let isRemoved = false;
    try {
      const isUnclaimed =
        !(await this.#isHeld(path, stats)) && (await this.#files.stat(aside))?.mtimeMs === mtimeMs;
      isRemoved = isUnclaimed && (await this.#files.remove(aside, stats.size));
      return isRemoved;
    } finally {
      if (!isRemoved) await this.#files.rename(aside, path);
    }
  }

  async #isHeld(path: string, { size, mtimeMs }: Stats): Promise<boolean> {
    if (size <= LARGE_BODY_BYTES) return false;
    // A claim sets whole milliseconds. Any other time is that of a write that is about to be indexed.
    const wasClaimed = Math.abs(mtimeMs - Math.round(mtimeMs)) <= 0.002;
    if (!wasClaimed && Math.abs(Date.now() - mtimeMs) < STREAM_GRACE_MS) return true;
    const names = await this.#files.list(this.#layout.temporary);
    return names.some((name) => name.endsWith(basename(path)) && !isOwnerGone(name));
  }
}
