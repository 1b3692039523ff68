import { existsSync, rmdirSync, rmSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { Queues } from '../../values/queue.js';
import { atExit } from '../at-exit.js';
import { isAbsence, type Files } from './files.js';
import type { Layout } from './layout.js';
import { MAX_FOLDER_ATTEMPTS, type Ledger } from './ledger.js';
import { isOwnerGone, OWNER_ONLY } from '../../values/owner.js';

/**
 * A temporary file that stands for the requests under way while the cache doesn't exist yet.
 *
 * An invalidation creates no cache, unless it finds such a file: then there is a response to outdate. If nothing
 * comes to be stored, the file is removed with the folders that were made for it.
 */
export class Placeholder {
  readonly #layout: Layout;
  readonly #files: Files;
  readonly #ledger: Ledger;
  readonly #creations = new Queues();
  #own: { path: string; topFolder: string; cancelExitTask: () => void } | undefined;

  constructor(layout: Layout, files: Files, ledger: Ledger) {
    this.#layout = layout;
    this.#files = files;
    this.#ledger = ledger;
  }

  /** Whether any process has one. */
  async isPresent(): Promise<boolean> {
    return (await this.#files.list(this.#layout.temporary)).some((name) => !isOwnerGone(name));
  }

  create(): Promise<void> {
    return this.#creations.run('', async () => {
      if (this.#own && (await this.#files.stat(this.#own.path))) return;
      this.#own?.cancelExitTask();
      const path = this.#layout.temporaryPath();
      for (let attempt = 1; attempt <= MAX_FOLDER_ATTEMPTS; attempt++) {
        const topFolder = await this.#makeFolders();
        if (topFolder === undefined || !(await this.#files.write(path, '', 'w'))) continue;
        this.#own = { path, topFolder, cancelExitTask: atExit(() => this.remove()) };
        return;
      }
      throw new Error('The directory was removed each time that it was created');
    });
  }

  /** Synchronous, so that it is gone when the call that failed returns. It never throws. */
  remove(): void {
    if (!this.#own) return;
    const { path, topFolder, cancelExitTask } = this.#own;
    const { index, temporary } = this.#layout;
    this.#own = undefined;
    cancelExitTask();
    try {
      rmSync(path, { force: true });
      if (existsSync(index)) return;
      for (let folder = temporary; folder.length >= topFolder.length; folder = dirname(folder))
        rmdirSync(folder);
    } catch {
      // A folder that isn't empty is in use.
    }
  }

  /** Gives the highest folder that it made, or `undefined` if one was removed meanwhile. */
  async #makeFolders(): Promise<string | undefined> {
    const { temporary } = this.#layout;
    try {
      const created = await this.#ledger.createRoot();
      await mkdir(temporary, { recursive: true, mode: OWNER_ONLY.directory });
      return created ?? temporary;
    } catch (error) {
      if (isAbsence(error)) return undefined;
      throw error;
    }
  }
}
