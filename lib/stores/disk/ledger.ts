import { chmod, mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../../values/check.js';
import { ignore } from '../../values/queue.js';
import { BLOCK_BYTES, isAbsence, toBlocks, type Files } from './files.js';
import type { Layout } from './layout.js';
import { isOwnerGone, OWNER_ONLY, ownerTag } from '../../values/owner.js';

/** Until the index is there, a request that stored nothing may remove the empty folders under one being made. */
export const MAX_FOLDER_ATTEMPTS = 5;
const FOLDER_OPTIONS = { recursive: true, mode: OWNER_ONLY.directory };

/**
 * The side files through which processes share one bound.
 *
 * `usage` has one byte for each block in use, so a write adds to it with one atomic append and anyone reads it
 * with one stat. It errs high, until a sweep measures the directory and sets it right. `garbage` counts likewise
 * what has been replaced or deleted since.
 */
export class Ledger {
  readonly #layout: Layout;
  readonly #files: Files;
  readonly #paths: Record<'usage' | 'garbage' | 'swept' | 'limit', string>;

  constructor(layout: Layout, files: Files) {
    this.#layout = layout;
    this.#files = files;
    const at = (name: string) => join(layout.side, name);
    this.#paths = {
      usage: at('usage'),
      garbage: at('garbage'),
      swept: at('swept'),
      limit: at('limit'),
    };
  }

  async create(): Promise<void> {
    const { index, content, temporary, epochs } = this.#layout;
    for (let attempt = 1; ; attempt++) {
      try {
        await this.createRoot();
        for (const folder of [index, content, temporary, epochs]) await mkdir(folder, FOLDER_OPTIONS);
        break;
      } catch (error) {
        if (!isAbsence(error) || attempt === MAX_FOLDER_ATTEMPTS) throw error;
      }
    }
    await this.#files.write(this.#paths.usage, '', 'a');
  }

  /**
   * Creates the directory, for its owner only, and gives the highest folder that it made.
   * One that holds others' files keeps its own mode.
   */
  async createRoot(): Promise<string | undefined> {
    const { root } = this.#layout;
    const created = await mkdir(root, FOLDER_OPTIONS);
    if (created === undefined && (await this.#files.list(root)).length === 0) {
      await chmod(root, OWNER_ONLY.directory).catch((error: unknown) => {
        if (codeOf(error) !== 'EPERM' && codeOf(error) !== 'ENOENT') throw error;
      });
    }
    return created;
  }

  /** `undefined` if the directory has yet to be created. */
  async usedBytes(): Promise<number | undefined> {
    const stats = await this.#files.stat(this.#paths.usage);
    return stats && stats.size * BLOCK_BYTES;
  }

  async charge(bytes: number): Promise<void> {
    await this.#files.write(this.#paths.usage, new Uint8Array(toBlocks(bytes)), 'a');
  }

  async garbageBytes(): Promise<number> {
    return ((await this.#files.stat(this.#paths.garbage))?.size ?? 0) * BLOCK_BYTES;
  }

  async chargeGarbage(bytes: number): Promise<void> {
    await this.#files.write(this.#paths.garbage, new Uint8Array(toBlocks(bytes)), 'a');
  }

  /** Whether the count may be wrong: a sweep is unfinished, or there are older entries or a killed writer's files. */
  async isInDoubt(): Promise<boolean> {
    const { index, journal, temporary } = this.#layout;
    if (!(await this.usedBytes()) && (await this.#files.list(index)).length > 0) return true;
    return !!(await this.#files.stat(journal)) || (await this.#files.list(temporary)).some(isOwnerGone);
  }

  /** Replaces what was counted with what a sweep measured, and keeps what has been charged since. */
  async correct(countedBytes: number, measuredBytes: number): Promise<void> {
    const usedBlocks = toBlocks((await this.usedBytes()) ?? 0);
    const blocksSince = Math.max(0, usedBlocks - toBlocks(countedBytes));
    await this.#files.truncate(this.#paths.usage, toBlocks(measuredBytes) + blocksSince);
  }

  async recordSweep(measuredBytes: number): Promise<void> {
    await this.#files.write(this.#paths.swept, String(measuredBytes), 'w');
    // By this clock, which the file system's may not agree with. Only its owner may set a file's time.
    await this.#files.touch(this.#paths.swept).catch(ignore);
    await this.#files.remove(this.#paths.garbage);
  }

  /** What the last sweep measured, and when. Both are 0 if there has been none. */
  async lastSweep(): Promise<{ bytes: number; endedAt: number }> {
    const bytes = Number(await this.#files.read(this.#paths.swept)) || 0;
    return { bytes, endedAt: (await this.#files.stat(this.#paths.swept))?.mtimeMs ?? 0 };
  }

  async recordedLimit(): Promise<number | undefined> {
    return Number(await this.#files.read(this.#paths.limit)) || undefined;
  }

  async recordLimit(bytes: number): Promise<void> {
    if ((await this.recordedLimit()) === bytes) return;
    const temporary = join(this.#layout.temporary, `${ownerTag()}-limit`);
    await this.#files.write(temporary, String(bytes), 'w');
    await this.#files.rename(temporary, this.#paths.limit);
  }
}
