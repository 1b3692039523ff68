import { monotonicMs, realDelay, SLICE_MS, turnIfBusy } from '../../values/event-loop.js';
import { atExit } from '../at-exit.js';
import { Connection } from './connection.js';
import type { Driver } from './driver.js';
import { explain, isBusy, isDamage } from './errors.js';
import { DatabaseFile } from './file.js';

const LOCK_WAIT_MS = 2000;
const MAX_RETRY_MS = 8;
const CLOSE_RETRIES = 2;

export type Work<T> = (connection: Connection) => T;

/**
 * The database at a path, whichever file that is now. It opens on demand, and closes when the process exits.
 * Work is synchronous and short, takes its turn on the event loop, and is run again if it met a lock.
 */
export class Database {
  #connection: Connection | undefined;
  /** The file that was last opened, or failed to open. */
  #file: DatabaseFile | undefined;
  /** The file's stamp when it was found damaged. */
  #damagedStamp: string | undefined;
  #checkedAt = 0;
  /** The kinds of work that have waited in vain. They don't wait again until one has succeeded. */
  readonly #lockedOut = new Set<'read' | 'write'>();
  #cancelAtExit: (() => void) | undefined;

  constructor(
    private readonly driver: Driver,
    readonly path: string,
  ) {}

  /** Gives `undefined` if there is no database. */
  read<T>(work: Work<T>): Promise<T | undefined> {
    return this.#run('read', () => {
      const connection = this.#connect(false, SLICE_MS);
      return connection && work(connection);
    });
  }

  /** A transaction, if there is a database. One that was found damaged is replaced first. */
  change<T>(work: Work<T>): Promise<T | undefined> {
    return this.#run('write', () => {
      this.#replaceIfDamaged();
      return this.noteNow(work);
    });
  }

  /** As `change`, for what goes with a read, and so must not cost the file. */
  note<T>(work: Work<T>): Promise<T | undefined> {
    return this.#run('write', () => this.noteNow(work));
  }

  /** One attempt at `note`. */
  noteNow<T>(work: Work<T>): T | undefined {
    return this.#connect(false)?.transact(work);
  }

  /** A transaction in a database that is created if need be. */
  write<T>(work: Work<T>): Promise<T> {
    return this.#run('write', () => this.#create().transact(work));
  }

  /** A read of a database that is created if need be. */
  readCreated<T>(work: Work<T>): Promise<T> {
    return this.#run('read', () => work(this.#create()));
  }

  /** SQLite can't mend a file, and another process that has this one open finds that it is gone. */
  async replaceIfDamaged(): Promise<void> {
    if (this.#damagedStamp !== undefined) await this.#run('write', () => this.#replaceIfDamaged());
  }

  /** Leaves one file that holds everything, if this is the last connection. Using it again reopens it. */
  close(): void {
    let connection = this.#connection;
    if (!connection) return;
    const { file } = connection;
    for (let retry = 0; connection; retry++) {
      const isInUse = !this.#leaveWal(connection, retry > 0);
      this.#disconnect();
      if (!isInUse || retry === CLOSE_RETRIES || file.isReplaced()) return;
      // Of two processes that close at once, each takes the other for the last.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, Math.random() * SLICE_MS);
      connection = this.#reconnect();
    }
  }

  /** False if another connection is in the way. */
  #leaveWal(connection: Connection, isRetry: boolean): boolean {
    try {
      if (isRetry || connection.isWritten()) connection.leaveWal();
      return true;
    } catch (error) {
      // After any other fault the WAL stays, and the next process reads it.
      return !isBusy(error);
    }
  }

  #reconnect(): Connection | undefined {
    try {
      return this.#connect(false);
    } catch {
      // Whoever has it locked will close it later.
      return undefined;
    }
  }

  async #run<T>(kind: 'read' | 'write', attempt: () => T): Promise<T> {
    let deadline: number | undefined;
    for (let retryMs = 1; ; retryMs = Math.min(2 * retryMs, MAX_RETRY_MS)) {
      // Again after each wait, since all that waited wake in the same turn.
      for (let turn = turnIfBusy(); turn; turn = turnIfBusy()) await turn;
      try {
        const result = attempt();
        this.#lockedOut.delete(kind);
        return result;
      } catch (error) {
        if (isDamage(error)) this.#damagedStamp = this.#file?.stamp();
        if (!isBusy(error)) throw explain(this.path, error);
        deadline ??= monotonicMs() + LOCK_WAIT_MS;
        if (monotonicMs() > deadline) this.#lockedOut.add(kind);
        if (this.#lockedOut.has(kind)) throw explain(this.path, error);
      }
      await realDelay(Math.ceil(Math.random() * retryMs));
    }
  }

  /** A file that has changed may be a sound copy, or a new one with the old inode, so it is judged afresh. */
  #reviewDamage(): void {
    if (this.#damagedStamp === undefined || this.#damagedStamp === this.#file?.stamp()) return;
    this.#damagedStamp = undefined;
    // SQLite may remember the damaged pages.
    this.close();
  }

  #replaceIfDamaged(): void {
    this.#reviewDamage();
    const file = this.#file;
    if (this.#damagedStamp === undefined || !file || file.refusal) return;
    this.#disconnect();
    this.#damagedStamp = undefined;
    if (file.isReplaced()) return;
    // It may look damaged because something else was copied over it.
    DatabaseFile.find(this.path)?.checkIsOwn(this.driver);
    file.discard();
    // At once, since an invalidation that finds no database doesn't reach the requests under way.
    this.#connect(true);
  }

  #create(): Connection {
    this.#replaceIfDamaged();
    return this.#connect(true)!;
  }

  /** `trustMs` is how long the file is taken to be the one that was opened. */
  #connect(mayCreate: boolean, trustMs = 0): Connection | undefined {
    this.#reviewDamage();
    const nowMs = monotonicMs();
    if (this.#connection && nowMs - this.#checkedAt < trustMs) return this.#connection;
    this.#checkedAt = nowMs;
    if (this.#connection?.isStale()) this.close();
    if (this.#connection) return this.#connection;

    this.#damagedStamp = undefined;
    this.#file = DatabaseFile.find(this.path) ?? (mayCreate ? DatabaseFile.create(this.path) : undefined);
    this.#connection = this.#file && Connection.open(this.driver, this.#file, mayCreate);
    if (this.#connection) this.#cancelAtExit = atExit(() => this.close());
    return this.#connection;
  }

  #disconnect(): void {
    this.#cancelAtExit?.();
    this.#connection?.close();
    this.#connection = undefined;
  }
}
