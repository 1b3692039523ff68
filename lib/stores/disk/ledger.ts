import { chmod, mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../../values/check.js';
import { BLOCK_BYTES, OWNER_ONLY, toBlocks, type Files } from './files.js';
import type { Layout } from './layout.js';
import { isOwnerGone, ownerTag } from './owner.js';

/** A lock that hasn't been renewed for this long is taken over. */
const LOCK_EXPIRY_MS = 30_000;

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
  readonly #paths: Record<'usage' | 'garbage' | 'swept' | 'limit' | 'lock', string>;

  constructor(layout: Layout, files: Files) {
    this.#layout = layout;
    this.#files = files;
    const at = (name: string) => join(layout.side, name);
    this.#paths = {
      usage: at('usage'),
      garbage: at('garbage'),
      swept: at('swept'),
      limit: at('limit'),
      lock: at('lock'),
    };
  }

  /** Creates the directory, for its owner only. One that holds others' files keeps its own mode. */
  async create(): Promise<void> {
    const { root, index, content, temporary, epochs } = this.#layout;
    const options = { recursive: true, mode: OWNER_ONLY.directory };
    const isNew = (await mkdir(root, options)) !== undefined;
    if (!isNew && (await this.#files.list(root)).length === 0) {
      await chmod(root, OWNER_ONLY.directory).catch((error: unknown) => {
        if (codeOf(error) !== 'EPERM') throw error;
      });
    }
    for (const folder of [index, content, temporary, epochs]) await mkdir(folder, options);
    await this.#files.write(this.#paths.usage, '', 'a');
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

  /** Whether there are files that the ledger can't know of: entries from before it, or a killed writer's. */
  async isInDoubt(): Promise<boolean> {
    const isUncounted = !(await this.usedBytes()) && (await this.#files.list(this.#layout.index)).length > 0;
    return isUncounted || (await this.#files.list(this.#layout.temporary)).some(isOwnerGone);
  }

  /** Records what a sweep measured, and keeps what was charged since it began. */
  async settle(measuredBytes: number, usedAtStart: number): Promise<void> {
    await this.#files.write(this.#paths.swept, String(measuredBytes), 'w');
    await this.#files.remove(this.#paths.garbage);
    const chargedSince = Math.max(0, ((await this.usedBytes()) ?? 0) - usedAtStart);
    await this.#files.truncate(this.#paths.usage, toBlocks(measuredBytes + chargedSince));
  }

  /** What the last sweep measured. */
  async sweptBytes(): Promise<number> {
    return Number(await this.#files.read(this.#paths.swept)) || 0;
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

  /** Takes the right to sweep. It only saves work: two sweeps at once would still be safe. */
  async lock(): Promise<'taken' | 'busy' | 'absent'> {
    const { lock } = this.#paths;
    const held = await this.#files.stat(lock);
    if (held) {
      const isExpired = Math.abs(Date.now() - held.mtimeMs) > (held.size === 0 ? 1000 : LOCK_EXPIRY_MS);
      if (!isExpired && !isOwnerGone((await this.#files.read(lock)) ?? '')) return 'busy';
      await this.#files.remove(lock);
    }
    try {
      return (await this.#files.write(lock, ownerTag(), 'wx')) ? 'taken' : 'absent';
    } catch (error) {
      if (codeOf(error) === 'EEXIST') return 'busy';
      throw error;
    }
  }

  async renewLock(): Promise<void> {
    await this.#files.touch(this.#paths.lock);
  }

  async unlock(): Promise<void> {
    await this.#files.remove(this.#paths.lock);
  }
}
