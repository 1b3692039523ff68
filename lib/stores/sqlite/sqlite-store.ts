import { toError } from '../../values/check.js';
import { warnOfDefaultLimit } from '../limit.js';
import {
  isBodyHandle,
  LARGE_BODY_BYTES,
  type FoundRecord,
  type RecordHead,
  type StoreRecord,
} from '../record.js';
import { LOOKUP_HEAD, CAPACITY, STARTS_BLANK, Store, type Lookup, type Capacity } from '../store.js';
import { Database } from './database.js';
import { loadDriver } from './driver.js';
import { advanceEpoch, epochOf } from './epochs.js';
import { Holds } from './holds.js';
import { LargeBody } from './large-body.js';
import { parseOptions, type SqliteStoreOptions } from './options.js';
import { Reader } from './reader.js';
import { Room, type Eviction } from './room.js';
import { Sweeper } from './sweep.js';
import { UseLog } from './use-log.js';
import { Writer } from './writer.js';

/** The process's exit handler holds an open database, so one whose store was dropped is closed from here. */
const dropped = new FinalizationRegistry<Database>((database) => {
  try {
    database.close();
  } catch {
    // There is no one left to tell.
  }
});

/**
 * Records in one SQLite file, which the processes of a machine may share.
 *
 * A record that `set` has resolved for survives the death of its process. Damage is found on read, and never
 * served. A file that isn't a cache is never changed. Once the last process has closed it, the file holds everything.
 */
export class SqliteStore extends Store {
  override readonly name: string = 'sqlite';
  /** The file, as an absolute path. */
  readonly path: string;

  readonly #database: Database;
  readonly #uses: UseLog;
  readonly #holds: Holds;
  readonly #room: Room;
  readonly #reader: Reader;
  readonly #writer: Writer;
  readonly #sweeper: Sweeper;
  #hasWarned = false;

  constructor(options: SqliteStoreOptions) {
    super();
    const { path, limitBytes, evicts } = parseOptions(options);
    this.path = path;
    const database = (this.#database = new Database(loadDriver(), this.path));
    const uses = (this.#uses = new UseLog(database));
    const holds = (this.#holds = new Holds(database));
    const now = () => this.now();
    const onEvict = (eviction: Eviction) => this.#onEvict(eviction);
    this.#room = new Room({ database, uses, limitBytes, evicts, now, onEvict });
    this.#reader = new Reader({ database, holds, uses });
    this.#writer = new Writer(database, this.#room, holds);
    const onFault = (error: unknown) => this.announce({ type: 'fault', error: toError(error) });
    this.#sweeper = new Sweeper(database, this.#room, now, onFault);
    dropped.register(this, database);
  }

  async get(key: string): Promise<StoreRecord | undefined> {
    return (await this.#reader.lookup(key, '', Infinity)).record as StoreRecord | undefined;
  }

  async set(key: string, { body, ...head }: StoreRecord): Promise<boolean> {
    return (await this.#writer.put(key, head, body)) || this.#skip(key);
  }

  delete(key: string): Promise<void> {
    return this.#writer.delete(key);
  }

  async *entries(): AsyncIterable<[string, StoreRecord]> {
    for await (const [key] of this.heads()) {
      const record = await this.get(key).catch(() => undefined);
      if (record) yield [key, record];
    }
  }

  override async exists(): Promise<boolean> {
    return (await this.#database.read(() => true)) ?? false;
  }

  override lookup(key: string, group: string): Promise<Lookup> {
    if (this.get !== SqliteStore.prototype.get) return super.lookup(key, group);
    return this.#reader.lookup(key, group, LARGE_BODY_BYTES);
  }

  /** @internal */
  override [LOOKUP_HEAD](key: string, group: string): Promise<Lookup> {
    const { get, lookup } = SqliteStore.prototype as Record<'get' | 'lookup', unknown>;
    return this.get === get && this.lookup === lookup
      ? this.#reader.lookup(key, group, 0)
      : this.lookup(key, group);
  }

  override heads(): AsyncIterable<[string, RecordHead]> {
    return this.#reader.heads();
  }

  override async setHead(key: string, head: RecordHead, body: FoundRecord['body']): Promise<unknown> {
    if (!isBodyHandle(body) || this.set !== SqliteStore.prototype.set) return super.setHead(key, head, body);
    if (body instanceof LargeBody && (await this.#writer.putHead(key, head, body))) return true;
    const stream = await body.open();
    return this.setStream(key, stream, () => Promise.resolve(head), head.size).finally(() =>
      stream.destroy(),
    );
  }

  override async setStream(
    key: string,
    body: AsyncIterable<Uint8Array>,
    head: (size: number) => Promise<RecordHead>,
    expectedSize: number | undefined,
  ): Promise<boolean> {
    return (await this.#writer.putChunks(key, body, head, expectedSize)) || this.#skip(key);
  }

  override get maxBodyBytes(): number {
    return this.#room.maxBodyBytes;
  }

  /** @internal */
  override async [CAPACITY](): Promise<Capacity> {
    const usedBytes = await this.#database.read((connection) => {
      this.#room.learnLimit(connection);
      return connection.fileBytes() - connection.freeBytes();
    });
    return { limitBytes: this.#room.limitBytes, freeBytes: this.#room.maxBodyBytes - (usedBytes ?? 0) };
  }

  override async repair(key: string): Promise<void> {
    await this.#database.replaceIfDamaged();
    const isUnchanged = await this.#reader.findDamage(key);
    if (isUnchanged) await this.#writer.delete(key, isUnchanged);
  }

  override touch(key: string): void {
    this.#uses.note(key);
  }

  override async epoch(group: string): Promise<string> {
    return (await this.#database.read((connection) => epochOf(connection, group))) ?? '';
  }

  /** It creates the file, so that another process's invalidation reaches the request. */
  override async epochForWrite(group: string): Promise<string> {
    await this.#database.readCreated((connection) => this.#room.learnLimit(connection));
    return this.epoch(group);
  }

  /** @internal */
  override get [STARTS_BLANK](): boolean {
    return this.epoch === SqliteStore.prototype.epoch;
  }

  override async invalidate(group: string): Promise<void> {
    const isSweepDue = await this.#database.change((connection) =>
      this.#sweeper.isDue(connection, advanceEpoch(connection, group, this.now())),
    );
    if (isSweepDue) this.#sweeper.start();
  }

  override tidy(): Promise<void> {
    return this.#sweeper.tidy();
  }

  override async close(): Promise<void> {
    await this.#sweeper.close();
    await this.#uses.flush();
    await this.#holds.releaseAll();
    this.#database.close();
  }

  /** The caller has seen the older record superseded. */
  async #skip(key: string): Promise<false> {
    await this.delete(key);
    return false;
  }

  #onEvict({ key, isDead, isUnexpected }: Eviction): void {
    this.announce({ type: 'evicted', key, reason: isDead ? 'dead' : 'size' });
    if (!isUnexpected || this.#hasWarned) return;
    this.#hasWarned = true;
    warnOfDefaultLimit(this.path, "the store's `maxSize`");
  }
}
