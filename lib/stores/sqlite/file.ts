/**
 * The database as a file. Only SQLite opens one that exists: closing any other descriptor of it would drop the locks
 * that this process holds.
 */
import fs, { type Stats } from 'node:fs';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { codeOf } from '../../values/check.js';
import { OWNER_ONLY } from '../../values/owner.js';
import type { DatabaseSync, Driver } from './driver.js';
import { foreign, isDamage } from './errors.js';
import { checkIsOwn } from './schema.js';

const HEADER_BYTES = 100;

function statOf(path: string): Stats | undefined {
  return fs.statSync(path, { throwIfNoEntry: false });
}

/** A file as it was found, at a path that has no links, since SQLite puts its WAL beside the real one. */
export class DatabaseFile {
  readonly realPath: string;
  /** Why this process can't write to it, if it can't. */
  readonly refusal: unknown;

  readonly #foundWalBytes: number | undefined;

  private constructor(
    readonly path: string,
    private readonly stats: Stats,
  ) {
    this.realPath = fs.realpathSync(path);
    this.#foundWalBytes = this.walBytes();
    try {
      for (const each of [this.realPath, dirname(this.realPath)]) fs.accessSync(each, fs.constants.W_OK);
    } catch (error) {
      this.refusal = error;
    }
  }

  /** An empty file counts as none, until it is written. */
  static find(path: string): DatabaseFile | undefined {
    const stats = statOf(path);
    if (stats && !stats.isFile()) throw foreign(path, stats.isDirectory() ? 'a directory' : 'not a file');
    return stats?.size ? new DatabaseFile(path, stats) : undefined;
  }

  /** SQLite would make it readable by all. It gives its WAL the mode of this file. */
  static create(path: string): DatabaseFile {
    fs.mkdirSync(dirname(path), { recursive: true, mode: OWNER_ONLY.directory });
    try {
      fs.writeFileSync(path, '', { flag: 'wx', mode: OWNER_ONLY.file });
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
    const stats = statOf(path);
    if (!stats) throw foreign(path, 'a link to nothing');
    return new DatabaseFile(path, stats);
  }

  /** Looks at the header only. An ordinary open could replay another program's journal, or make a WAL beside it. */
  checkIsOwn(driver: Driver): void {
    const { path, stats } = this;
    if (stats.size === 0) return;
    // SQLite takes a file of one byte for an empty one.
    if (stats.size < HEADER_BYTES) throw foreign(path, 'not a SQLite database');
    const database = this.openImmutable(driver, false);
    try {
      // So that the header of a file that was cut short can still be read.
      database.exec('PRAGMA writable_schema = ON');
      checkIsOwn(database, path);
    } catch (error) {
      // A creation that was cut short may have been rolled back since the file was found.
      if (statOf(path)?.size) throw isDamage(error) ? foreign(path, 'not a SQLite database') : error;
    } finally {
      database.close();
    }
  }

  /** A connection that takes no lock, makes no file and ignores the WAL. */
  openImmutable(driver: Driver, defensive = true): DatabaseSync {
    const uri = `${pathToFileURL(this.realPath).href}?immutable=1`;
    return new driver.DatabaseSync(uri, { readOnly: true, defensive });
  }

  walBytes(): number | undefined {
    return statOf(`${this.realPath}-wal`)?.size;
  }

  /** Whether the path no longer names this file. */
  isReplaced(): boolean {
    const now = statOf(this.path);
    return now?.ino !== this.stats.ino || now.dev !== this.stats.dev;
  }

  /** Whether anyone has written to it, or begun to. */
  isChanged(): boolean {
    return statOf(this.path)?.ctimeMs !== this.stats.ctimeMs || this.walBytes() !== this.#foundWalBytes;
  }

  /** Differs once anyone has written to what is at the path, or replaced it. */
  stamp(): string {
    try {
      const { ino, size, ctimeMs } = fs.statSync(this.path);
      return `${ino} ${size} ${ctimeMs}`;
    } catch {
      return '';
    }
  }

  removeWal(): void {
    for (const suffix of ['-wal', '-shm']) fs.rmSync(this.realPath + suffix, { force: true });
  }

  /**
   * Puts an empty file in its place. The WAL goes when that gets its tables: were it to go first, a kill
   * would leave the file with all that the WAL had deleted.
   */
  discard(): void {
    fs.rmSync(this.realPath, { force: true });
    DatabaseFile.create(this.realPath);
  }
}
