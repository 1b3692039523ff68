import fs, { type Stats } from 'node:fs';
import pooled from 'node:fs/promises';
import { types } from 'node:util';
import { codeOf, type Awaitable } from '../../values/check.js';
import { OWNER_ONLY } from '../../values/owner.js';

export const BLOCK_BYTES = 4096;

/** Deleting a file takes time in proportion to its size, so a larger one goes through the thread pool. */
const DIRECT_REMOVE_BYTES = 1024 * 1024;

/** The room that a file takes, as `du` counts it. A sparse or compressed file counts at its length. */
export function roomOf({ blocks, size }: Stats): number {
  return Math.max(blocks * 512 || 0, size);
}

export function toBlocks(bytes: number): number {
  return Math.ceil(bytes / BLOCK_BYTES);
}

export function isAbsence(error: unknown): boolean {
  return codeOf(error) === 'ENOENT';
}

/**
 * Small file operations, where a missing file is a result and not an error. Done directly they cost a tenth of
 * a trip through the thread pool; on a slow disk they must go through it.
 */
export class Files {
  readonly isDirect: boolean;

  constructor(isDirect: boolean) {
    this.isDirect = isDirect;
  }

  read(path: string): Promise<string | undefined> {
    return unlessAbsent(() =>
      this.isDirect ? fs.readFileSync(path, 'utf8') : pooled.readFile(path, 'utf8'),
    );
  }

  stat(path: string): Promise<Stats | undefined> {
    return unlessAbsent(() =>
      this.isDirect ? fs.lstatSync(path, { throwIfNoEntry: false }) : pooled.lstat(path),
    );
  }

  /** Quicker than `stat`, but it may take a fault for absence. */
  has(path: string): Awaitable<boolean> {
    return this.isDirect ? fs.existsSync(path) : this.stat(path).then(Boolean);
  }

  async list(path: string): Promise<string[]> {
    try {
      return this.isDirect ? fs.readdirSync(path) : await pooled.readdir(path);
    } catch (error) {
      if (isAbsence(error) || codeOf(error) === 'ENOTDIR') return [];
      throw error;
    }
  }

  /** As `list`, for a folder that may hold too many names to read at once. */
  async *names(path: string): AsyncGenerator<string> {
    // A `Dir` reads in batches, and only its synchronous form works when `nextTick` is faked.
    const folder = this.isDirect ? await unlessAbsent(() => fs.opendirSync(path)) : undefined;
    if (!folder) return yield* await this.list(path);
    try {
      for (let entry; (entry = folder.readSync());) yield entry.name;
    } finally {
      folder.closeSync();
    }
  }

  write(path: string, data: string | Uint8Array, flag: 'w' | 'wx' | 'a'): Promise<boolean> {
    const options = { flag, mode: OWNER_ONLY.file };
    return isDone(() => (this.isDirect ? fs.writeFileSync : pooled.writeFile)(path, data, options));
  }

  /** Writes over the start of a file, or creates it. A missing folder is an error. */
  async overwrite(path: string, text: string): Promise<void> {
    const options = { flag: fs.constants.O_WRONLY | fs.constants.O_CREAT, mode: OWNER_ONLY.file };
    if (!this.isDirect) return pooled.writeFile(path, text, options);
    const descriptor = fs.openSync(path, options.flag, options.mode);
    try {
      fs.writeFileSync(descriptor, text);
    } finally {
      fs.closeSync(descriptor);
    }
  }

  remove(path: string, size = 0): Promise<boolean> {
    const isDirect = this.isDirect && size <= DIRECT_REMOVE_BYTES;
    return isDone(() => (isDirect ? fs.unlinkSync : pooled.unlink)(path));
  }

  /** Whether the file is gone. Where times are coarse, an append shows only in the size. */
  async removeIfUnchanged(path: string, seen: { mtimeMs: number; size?: number }): Promise<boolean> {
    const stats = await this.stat(path);
    if (!stats) return true;
    if (stats.mtimeMs !== seen.mtimeMs || stats.size !== (seen.size ?? stats.size)) return false;
    await this.remove(path);
    return true;
  }

  removeIfEmpty(path: string): Promise<boolean> {
    return isDone(() => (this.isDirect ? fs.rmdirSync : pooled.rmdir)(path)).catch(() => false);
  }

  rename(from: string, to: string): Promise<boolean> {
    return isDone(() => (this.isDirect ? fs.renameSync : pooled.rename)(from, to));
  }

  truncate(path: string, size: number): Promise<boolean> {
    return isDone(() => (this.isDirect ? fs.truncateSync : pooled.truncate)(path, size));
  }

  /** Sets the modification time. */
  touch(path: string, mtimeMs = Date.now()): Promise<boolean> {
    const seconds = mtimeMs / 1000;
    return isDone(() => (this.isDirect ? fs.utimesSync : pooled.utimes)(path, seconds, seconds));
  }
}

async function unlessAbsent<T>(operation: () => Awaitable<T>): Promise<T | undefined> {
  try {
    const result = operation();
    return types.isPromise(result) ? await result : result;
  } catch (error) {
    if (isAbsence(error)) return undefined;
    throw error;
  }
}

async function isDone(operation: () => Awaitable<void>): Promise<boolean> {
  try {
    const result = operation();
    if (result) await result;
    return true;
  } catch (error) {
    if (isAbsence(error)) return false;
    throw error;
  }
}
