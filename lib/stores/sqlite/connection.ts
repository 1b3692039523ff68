import type { DatabaseSync, Driver, StatementSync, Value } from './driver.js';
import { busy, isBusy, isDamage, resultOf, unreadableWal, unwritable } from './errors.js';
import type { DatabaseFile } from './file.js';
import { checkIsOwn, createSchema, PAGE_BYTES, pragmaOf } from './schema.js';

const CHECKPOINT_PAGES = 96;
/** Writers that take turns can keep a WAL from ever starting again, so past this size they empty it first. */
const MAX_WAL_BYTES = 1_250_000;

/** A sync would hold the event loop for as long as the disk likes. `FAST` erases deleted rows where that is free. */
const SETTINGS = `
  PRAGMA synchronous = OFF;
  PRAGMA secure_delete = FAST;
  PRAGMA temp_store = MEMORY;
  PRAGMA trusted_schema = OFF;
  PRAGMA cell_size_check = ON;
  PRAGMA wal_autocheckpoint = ${CHECKPOINT_PAGES};
  PRAGMA journal_size_limit = ${MAX_WAL_BYTES};`;

/**
 * One open database. It never waits for a lock, but throws. The file is in WAL mode only from the first write until the
 * last connection closes, so reading one that is at rest makes no other file and changes no byte.
 */
export class Connection {
  readonly #statements = new Map<string, StatementSync>();
  #isReadyToWrite = false;
  #pageBytes = PAGE_BYTES;

  private constructor(
    private readonly database: DatabaseSync,
    readonly file: DatabaseFile,
    private readonly isImmutable: boolean,
  ) {}

  /** Gives `undefined` for a database that is empty, unless it may create the tables. */
  static open(driver: Driver, file: DatabaseFile, mayCreate: boolean): Connection | undefined {
    file.checkIsOwn(driver);
    const start = (database: DatabaseSync, isImmutable = false) =>
      new Connection(database, file, isImmutable).#start(mayCreate);
    if (!file.refusal) return start(new driver.DatabaseSync(file.realPath));
    try {
      // Only with a WAL that is there already: a reader can't make one, or couldn't remove it.
      if (file.walBytes() !== undefined)
        return start(new driver.DatabaseSync(file.realPath, { readOnly: true }));
    } catch (error) {
      if (isBusy(error) || isDamage(error) || resultOf(error) === undefined) throw error;
      // Its index is missing or unreadable. The file alone may hold what the WAL has deleted.
      if (file.walBytes()) throw unreadableWal(file.path, file.refusal);
    }
    return start(file.openImmutable(driver), true);
  }

  get<Row extends unknown[]>(sql: string, ...parameters: Value[]): Row | undefined {
    return this.#prepare(sql).get(...parameters) as Row | undefined;
  }

  all<Row extends unknown[]>(sql: string, ...parameters: Value[]): Row[] {
    return this.#prepare(sql).all(...parameters) as Row[];
  }

  run(sql: string, ...parameters: Value[]): ReturnType<StatementSync['run']> {
    return this.#prepare(sql).run(...parameters);
  }

  /** Runs `work` in a write transaction. */
  transact<T>(work: (connection: Connection) => T): T {
    this.#prepareToWrite();
    if ((this.file.walBytes() ?? 0) > MAX_WAL_BYTES) this.emptyWal();
    this.run('BEGIN IMMEDIATE');
    try {
      const result = work(this);
      this.run('COMMIT');
      return result;
    } finally {
      if (this.database.isTransaction) this.run('ROLLBACK');
    }
  }

  fileBytes(): number {
    return this.get<[number]>('PRAGMA page_count')![0] * this.#pageBytes;
  }

  freeBytes(): number {
    return this.get<[number]>('PRAGMA freelist_count')![0] * this.#pageBytes;
  }

  /** Gives some free pages back to the file system. False if there were none. */
  shrink(): boolean {
    const beforeBytes = this.fileBytes();
    this.database.exec('PRAGMA incremental_vacuum(32)');
    return this.fileBytes() < beforeBytes;
  }

  emptyWal(): void {
    if (pragmaOf(this.database, 'wal_checkpoint(TRUNCATE)') !== 0) throw busy();
  }

  /** Whether it must be opened again to see what is at the path now. */
  isStale(): boolean {
    return this.file.isReplaced() || (this.isImmutable && this.file.isChanged());
  }

  /** Whether this connection or another has written since the file was last at rest. */
  isWritten(): boolean {
    const { file } = this;
    // SQLite finds a WAL by its name, so a read just after the file was replaced may have opened the new one's.
    return this.#isReadyToWrite || (!file.refusal && Boolean(file.walBytes()) && !file.isReplaced());
  }

  /** Moves the WAL into the file, and leaves WAL mode. It throws while another connection is open. */
  leaveWal(): void {
    this.emptyWal();
    // SQLite would delete the WAL by its name, which now belongs to another file.
    if (!this.file.isReplaced()) this.database.exec('PRAGMA journal_mode = DELETE');
  }

  close(): void {
    this.database.close();
  }

  #start(mayCreate: boolean): this | undefined {
    const { database, file } = this;
    try {
      database.exec(SETTINGS);
      if (this.fileBytes() === 0) {
        if (!mayCreate) return void this.close();
        if (file.refusal) throw unwritable(file.path, file.refusal);
        // A process may still have open the WAL of a file that was deleted.
        createSchema(database, () => file.removeWal());
      }
      checkIsOwn(database, file.path);
      this.#pageBytes = pragmaOf(database, 'page_size');
      return this;
    } catch (error) {
      this.close();
      throw error;
    }
  }

  #prepareToWrite(): void {
    if (this.#isReadyToWrite) return;
    if (this.file.refusal) throw unwritable(this.file.path, this.file.refusal);
    checkIsOwn(this.database, this.file.path);
    const mode = pragmaOf<string>(this.database, 'journal_mode = WAL');
    // Until this one has read, another that closes can still end WAL mode.
    this.fileBytes();
    if (pragmaOf<string>(this.database, 'journal_mode') !== mode) throw busy();
    // The WAL that it has opened may be another file's. The next attempt opens that file.
    if (this.file.isReplaced()) throw busy();
    this.#isReadyToWrite = true;
  }

  #prepare(sql: string): StatementSync {
    let statement = this.#statements.get(sql);
    if (statement) return statement;
    statement = this.database.prepare(sql);
    statement.setReturnArrays(true);
    this.#statements.set(sql, statement);
    return statement;
  }
}
