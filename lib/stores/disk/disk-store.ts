import { resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { checkBoolean, checkPath, toError, type Awaitable } from '../../values/check.js';
import { turnIfBusy } from '../../values/event-loop.js';
import { checkOptionNames } from '../../values/option-names.js';
import { ignore } from '../../values/queue.js';
import type { Size } from '../../values/size.js';
import { parseLimit, warnOfDefaultLimit } from '../limit.js';
import { isBodyHandle, type FoundRecord, type RecordHead, type StoreRecord } from '../record.js';
import {
  CAPACITY,
  END_WRITE,
  LOOKUP_HEAD,
  RECLAIM,
  STARTS_BLANK,
  Store,
  type Capacity,
  type Lookup,
} from '../store.js';
import { Claims } from './claims.js';
import { Epochs } from './epochs.js';
import { BLOCK_BYTES, Files, toBlocks } from './files.js';
import { bucketLine, entryOf, integrityOf, Layout } from './layout.js';
import { Ledger } from './ledger.js';
import { Lock } from './lock.js';
import { ContentFile, Reader } from './reader.js';
import type { Eviction } from './removal.js';
import { Sweep } from './sweep.js';
import { Upkeep, type RoomRequest } from './upkeep.js';
import { UseLog } from './use-log.js';
import { Writer } from './writer.js';

export interface DiskOptions {
  /**
   * The most to keep, 10 MB or more. Dead entries go first, then the least recently used. A limit that is given
   * is recorded in the directory; the default applies only where none is. Default: `'2GB'`.
   */
  maxSize?: Size;
  /**
   * Read and write entries of up to 512 KiB on the main thread, 2 ms at a time and without cacache, which is several
   * times faster. Turn it off for a slow or network disk. Default: true.
   */
  directRead?: boolean;
  /** With `false` this program evicts nothing, and stores nothing while the directory is full. Default: true. */
  evict?: boolean;
}

export interface DiskStoreOptions extends DiskOptions {
  /**
   * The directory. It is created by the first write.
   * Default: `$CACHED_SESSION_DIR`, else `.cache/cached-session`.
   */
  cacheDir?: string | URL;
}

export const DEFAULT_CACHE_DIR = '.cache/cached-session';

export const DISK_OPTION_NAMES = ['maxSize', 'directRead', 'evict'];

/** How long a write waits for a full directory to be swept before it is skipped. */
const ROOM_WAIT_MS = 1000;
const STREAM_ROOM_WAIT_MS = 30_000;
const STREAM_STEP_BYTES = 256 * 1024;

/**
 * Records in a cacache directory, which several processes may share.
 *
 * A record that `set` has resolved for survives the death of its process. Damage is found on read, and never
 * served. The directory stays within 1.25 times its limit; upkeep runs only where something is written.
 */
export class DiskStore extends Store {
  override readonly name: string = 'disk';
  /** The directory, as an absolute path. */
  readonly cacheDir: string;

  readonly #layout: Layout;
  readonly #files: Files;
  readonly #reader: Reader;
  readonly #epochs: Epochs;
  readonly #writer: Writer;
  readonly #ledger: Ledger;
  readonly #upkeep: Upkeep;
  readonly #uses: UseLog;
  #hasWarned = false;

  constructor(options: DiskStoreOptions = {}) {
    super();
    checkOptionNames('DiskStore', options, ['cacheDir', ...DISK_OPTION_NAMES]);
    this.cacheDir = resolveCacheDir(options.cacheDir);
    const layout = (this.#layout = new Layout(this.cacheDir));
    const files = (this.#files = new Files(checkBoolean('disk.directRead', options.directRead, true)));
    const reader = (this.#reader = new Reader(layout, files));
    const claims = new Claims(layout, files);
    const ledger = (this.#ledger = new Ledger(layout, files));
    this.#epochs = new Epochs(layout, files, ledger, claims);
    this.#writer = new Writer(layout, files, claims);
    this.#uses = new UseLog(layout, files);
    this.#upkeep = new Upkeep({
      ledger,
      lock: new Lock(layout.lock, files),
      limitBytes: parseLimit('disk.maxSize', options.maxSize),
      evicts: checkBoolean('disk.evict', options.evict, true),
      makeSweep: async (bounds, breathe) => {
        await this.#uses.flush();
        const onEvict = (eviction: Eviction) => this.#onEvict(eviction);
        return new Sweep({
          ...bounds,
          layout,
          files,
          reader,
          claims,
          ledger,
          breathe,
          nowMs: this.now(),
          onEvict,
        });
      },
      onFault: (error) => this.announce({ type: 'fault', error: toError(error) }),
    });
  }

  async get(key: string): Promise<StoreRecord | undefined> {
    const record = await this.#reader.find(key);
    if (!record || !isBodyHandle(record.body)) return record as StoreRecord | undefined;
    return { ...record, body: await buffer(await record.body.open()) };
  }

  set(key: string, { body, ...head }: StoreRecord): Promise<boolean> {
    return this.#write(key, costOf(head, body.byteLength), () => this.#writer.put(key, head, body));
  }

  async delete(key: string): Promise<void> {
    const bucket = this.#layout.bucketOf(key);
    const entry = await this.#reader.entryAt(bucket).catch(ignore);
    const bodyBytes = Math.min(entry?.size ?? 0, (await this.#ledger.usedBytes()) ?? 0);
    if (await this.#files.remove(bucket)) await this.#ledger.chargeGarbage(BLOCK_BYTES + bodyBytes);
    await turnIfBusy();
  }

  async *entries(): AsyncIterable<[string, StoreRecord]> {
    for await (const [key] of this.heads()) {
      const record = await this.get(key).catch(() => undefined);
      if (record) yield [key, record];
    }
  }

  override async exists(): Promise<boolean> {
    return (await this.#files.stat(this.#layout.index)) !== undefined;
  }

  override async lookup(key: string, group: string): Promise<Lookup> {
    if (this.get !== DiskStore.prototype.get) return super.lookup(key, group);
    const record = await this.#reader.find(key);
    return { record, epoch: record ? await this.#reader.epoch(group) : '' };
  }

  /** @internal */
  override async [LOOKUP_HEAD](key: string, group: string): Promise<Lookup> {
    const { get, lookup } = DiskStore.prototype as Record<'get' | 'lookup', unknown>;
    if (this.get !== get || this.lookup !== lookup) return this.lookup(key, group);
    const record = await this.#reader.find(key, true);
    return { record, epoch: record ? await this.#reader.epoch(group) : '' };
  }

  override heads(): AsyncIterable<[string, RecordHead]> {
    return this.#reader.heads();
  }

  override async setHead(key: string, head: RecordHead, body: FoundRecord['body']): Promise<unknown> {
    const integrity =
      body instanceof ContentFile ? body.integrity : isBodyHandle(body) ? '' : integrityOf(body);
    if (integrity === '' || this.set !== DiskStore.prototype.set) return super.setHead(key, head, body);
    const entry = entryOf(key, head, integrity, head.size);
    const line = bucketLine(entry);
    let isLinked = false;
    const link = async () => void (isLinked = await this.#writer.link(entry, line));
    // An index file is kept to one block, so a line that fits one takes no more room and leaves no garbage.
    if (Buffer.byteLength(line) <= BLOCK_BYTES && (await this.#has(key)))
      await link().then(() => this.#upkeep.startIfDue());
    else if (!(await this.#write(key, costOf(head), link))) return false;
    return isLinked || super.setHead(key, head, body);
  }

  override async setStream(
    key: string,
    body: AsyncIterable<Uint8Array>,
    head: (size: number) => Promise<RecordHead>,
    expectedSize: number | undefined,
  ): Promise<boolean> {
    // A body of unknown length may turn out too large, so it evicts nothing and takes only the room that is free.
    const room =
      expectedSize === undefined ? undefined : { needBytes: expectedSize, waitMs: STREAM_ROOM_WAIT_MS };
    const isReplacement = await this.#has(key);
    let reservedBytes = 0;
    const mayGrow = async (size: number) => {
      if (size <= reservedBytes) return true;
      const stepBytes = size - reservedBytes + STREAM_STEP_BYTES;
      reservedBytes += stepBytes;
      return size + STREAM_STEP_BYTES <= this.#upkeep.limitBytes && this.#upkeep.reserve(stepBytes, room);
    };
    let isStored = false;
    try {
      isStored =
        (await this.#reserve(NEW_FOLDERS_BYTES + BLOCK_BYTES, room)) &&
        (await this.#writer.putStream(key, body, head, mayGrow));
      if (!isStored) await this.delete(key);
      return isStored;
    } finally {
      if (isReplacement || !isStored) await this.#ledger.chargeGarbage(reservedBytes);
      await this.#upkeep.consider();
    }
  }

  /** @internal */
  override [CAPACITY](): Promise<Capacity> {
    return this.#upkeep.capacity();
  }

  /** @internal */
  override [RECLAIM](): Promise<void> {
    return this.#upkeep.reclaim();
  }

  override repair(key: string): Promise<void> {
    return this.#reader.removeDamaged(key);
  }

  override touch(key: string): void {
    this.#uses.note(key);
  }

  override epoch(group: string): Promise<string> {
    return this.#reader.epoch(group);
  }

  override epochForWrite(group: string): Promise<string> {
    return this.#epochs.beginRequest(group, () => this.epoch(group));
  }

  /** @internal */
  override get [STARTS_BLANK](): boolean {
    return this.epoch === DiskStore.prototype.epoch;
  }

  /** @internal */
  override [END_WRITE](): void {
    this.#epochs.endRequest();
  }

  override async invalidate(group: string): Promise<void> {
    if (!(await this.#epochs.advance(group))) return;
    await this.#upkeep.reserve(BLOCK_BYTES, { needBytes: BLOCK_BYTES, waitMs: ROOM_WAIT_MS });
    await this.#ledger.chargeGarbage(BLOCK_BYTES);
    await this.#upkeep.consider();
  }

  override async tidy(): Promise<void> {
    if (!(await this.exists())) return;
    await this.#ledger.create();
    await this.#upkeep.sweepNow();
  }

  /** Ends within two seconds. The next writer goes on with a sweep that needs longer. */
  override async close(): Promise<void> {
    this.#epochs.removePlaceholder();
    await Promise.all([this.#upkeep.close(), this.#uses.close()]);
  }

  async #write(key: string, bytes: number, write: () => Promise<void>): Promise<boolean> {
    if (!(await this.#reserve(bytes, { needBytes: bytes, waitMs: ROOM_WAIT_MS }))) {
      await this.delete(key);
      return false;
    }
    // What it replaces is taken to be as large.
    if (await this.#has(key)) await this.#ledger.chargeGarbage(bytes);
    await write();
    await this.#upkeep.consider();
    return true;
  }

  async #reserve(bytes: number, room: RoomRequest | undefined): Promise<boolean> {
    const isReserved = await this.#upkeep.reserve(bytes, room);
    this.#epochs.removePlaceholder();
    return isReserved;
  }

  #has(key: string): Awaitable<boolean> {
    return this.#files.has(this.#layout.bucketOf(key));
  }

  #onEvict({ key, isDead, isFresh }: Eviction): void {
    this.announce({ type: 'evicted', key, reason: isDead ? 'dead' : 'size' });
    if (!isFresh || this.#hasWarned || !this.#upkeep.isDefaultLimit) return;
    this.#hasWarned = true;
    warnOfDefaultLimit(this.cacheDir, '`disk.maxSize`');
  }
}

/** @internal */
export function resolveCacheDir(
  given: string | URL = process.env.CACHED_SESSION_DIR || DEFAULT_CACHE_DIR,
): string {
  return resolve(checkPath('cacheDir', given));
}

/** An entry may need two new folders for its index file and two for its content. */
const NEW_FOLDERS_BYTES = 4 * BLOCK_BYTES;

/** The most that a write can add to the directory. Escaping may double the metadata. */
function costOf(head: RecordHead, bodyBytes?: number): number {
  const indexBytes = toBlocks(2 * head.meta.length + 512) * BLOCK_BYTES;
  return indexBytes + (bodyBytes === undefined ? 0 : toBlocks(bodyBytes) * BLOCK_BYTES + NEW_FOLDERS_BYTES);
}
