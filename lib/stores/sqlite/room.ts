import { monotonicMs } from '../../values/event-loop.js';
import { DEFAULT_LIMIT_BYTES, MIN_LIMIT_BYTES } from '../limit.js';
import type { Connection } from './connection.js';
import type { Database, Work } from './database.js';
import { collectChunk } from './holds.js';
import { deleteRecord, listRecords } from './records.js';
import { CHUNK_BYTES } from './schema.js';
import { readState, writeState } from './state.js';
import type { UseLog } from './use-log.js';

/** How long a write goes on evicting before it is skipped. */
const ROOM_WAIT_MS = 1000;
const STEPS_PER_TRANSACTION = 16;
/** What pages add to a large body, and the room that the tables themselves need. */
const OVERHEAD = { share: 1.03, bytes: 2 * CHUNK_BYTES };

const NEXT_DEAD = 'SELECT id, key FROM records WHERE dead_at <= ? ORDER BY dead_at LIMIT 1';
const NEXT_UNUSED = 'SELECT id, key FROM records WHERE last_use IS NOT NULL ORDER BY last_use LIMIT 1';

export interface Eviction {
  key: string;
  isDead: boolean;
  /** Whether it was fresh, and no one chose the limit that it went for. */
  isUnexpected: boolean;
}

export interface RoomOptions {
  database: Database;
  uses: UseLog;
  /** The limit that the store was given. */
  limitBytes: number | undefined;
  evicts: boolean;
  now: () => number;
  onEvict: (eviction: Eviction) => void;
}

/** Keeps the file within its limit: each write makes its own room, in its own transaction. */
export class Room {
  readonly #options: RoomOptions;
  /** The connections by which the given limit has been recorded. */
  readonly #recorded = new WeakSet<Connection>();
  #recordedBytes: number | undefined;

  constructor(options: RoomOptions) {
    this.#options = options;
  }

  /** The limit, as far as it is known since the last `learnLimit`. */
  get limitBytes(): number {
    return this.#options.limitBytes ?? this.#recordedBytes ?? DEFAULT_LIMIT_BYTES;
  }

  get maxBodyBytes(): number {
    return Math.floor((this.limitBytes - OVERHEAD.bytes) / OVERHEAD.share);
  }

  learnLimit(connection: Connection): void {
    if (this.#options.limitBytes !== undefined) return;
    const bytes = readState(connection, 'limit');
    this.#recordedBytes = bytes !== undefined && bytes >= MIN_LIMIT_BYTES ? bytes : undefined;
  }

  /** Runs `work` once the file has room for `bytes` more. Gives `undefined` if it can't have. */
  async write<T>(bytes: number, mayEvict: boolean, work: Work<T>): Promise<T | undefined> {
    const { database, uses, evicts, onEvict } = this.#options;
    let deadline: number | undefined;
    for (;;) {
      const { evictions, outcome, result } = await database.write((connection) => {
        this.#settleLimit(connection);
        // Other processes evict too, and go by the uses that are in the file.
        uses.saveSome(connection);
        const evictions: Eviction[] = [];
        const outcome = this.#make(connection, bytes, evicts && mayEvict ? evictions : undefined);
        return { evictions, outcome, result: outcome === 'made' ? work(connection) : undefined };
      });
      evictions.forEach(onEvict);
      deadline ??= monotonicMs() + ROOM_WAIT_MS;
      if (outcome !== 'unfinished' || monotonicMs() > deadline) return result;
    }
  }

  #settleLimit(connection: Connection): void {
    const { limitBytes } = this.#options;
    if (limitBytes === undefined) return this.learnLimit(connection);
    if (!this.#recorded.has(connection)) writeState(connection, 'limit', limitBytes);
    this.#recorded.add(connection);
  }

  /** Without a list for evictions, it frees only what nothing uses. */
  #make(connection: Connection, bytes: number, evictions: Eviction[] | undefined) {
    const { limitBytes } = this;
    for (let step = 0; step < STEPS_PER_TRANSACTION; step++) {
      const fileBytes = connection.fileBytes();
      if (fileBytes + bytes <= limitBytes) return 'made';
      if (fileBytes - connection.freeBytes() + bytes <= limitBytes) {
        // The limit may have been lowered.
        return fileBytes > limitBytes + CHUNK_BYTES && connection.shrink() ? 'unfinished' : 'made';
      }
      if (!collectChunk(connection) && !(evictions && this.#evict(connection, evictions))) return 'full';
    }
    return 'unfinished';
  }

  /** False if there is nothing left to evict. */
  #evict(connection: Connection, evictions: Eviction[]): boolean {
    const nowMs = this.#options.now();
    const dead = connection.get<[number, string]>(NEXT_DEAD, nowMs);
    const next = dead ?? connection.get<[number, string]>(NEXT_UNUSED);
    if (!next) return false;
    const [id, key] = next;
    if (!dead && this.#options.uses.save(connection, key)) return true;

    const isDefaultLimit = (this.#options.limitBytes ?? this.#recordedBytes) === undefined;
    const head = isDefaultLimit && !dead ? listRecords(connection, id - 1, 1)[0]?.head : undefined;
    deleteRecord(connection, id);
    evictions.push({ key, isDead: !!dead, isUnexpected: !!head && nowMs < (head.expiresAt ?? Infinity) });
    return true;
  }
}
