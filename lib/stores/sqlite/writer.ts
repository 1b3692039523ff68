import { randomBytes } from 'node:crypto';
import type { RecordHead } from '../record.js';
import type { Connection } from './connection.js';
import type { Database } from './database.js';
import { chunkSumOf, encodeHead, isChunked, type ChunkedBody, type StoredBody } from './encoding.js';
import { collectOrphans, type Holds } from './holds.js';
import { deleteRecord, locate, orphan, putRecord } from './records.js';
import type { Room } from './room.js';
import { CHUNK_BYTES } from './schema.js';

/** A body of unknown length may turn out too large, so it evicts no more than this share of the limit. */
const UNKNOWN_LENGTH_SHARE = 0.1;

type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** Writes records. Each method gives whether the record was kept. */
export class Writer {
  constructor(
    private readonly database: Database,
    private readonly room: Room,
    private readonly holds: Holds,
  ) {}

  put(key: string, head: RecordHead, body: Uint8Array): Promise<boolean> {
    if (body.byteLength <= CHUNK_BYTES) return this.#commit(key, head, body, () => true);
    return this.putChunks(key, [body], () => Promise.resolve(head), body.byteLength);
  }

  /** Gives a key's record a new head, if it still has this body. */
  putHead(key: string, head: RecordHead, body: ChunkedBody): Promise<boolean> {
    return this.#commit(key, head, body, (connection) => locate(connection, key)?.[1] === body.id);
  }

  /** Each chunk is a transaction, so that no lock is held while a body arrives. The last makes it a record's. */
  async putChunks(
    key: string,
    source: Chunks,
    headFor: (size: number) => Promise<RecordHead>,
    expectedSize: number | undefined,
  ): Promise<boolean> {
    const { database, room, holds } = this;
    const [id, hold] = [randomBytes(12).toString('hex'), holds.newId()];
    const isHeld = (connection: Connection) => holds.renew(connection, hold);
    let [size, position] = [0, 0];
    try {
      await database.write((connection) => {
        room.learnLimit(connection);
        orphan(connection, id);
        holds.take(connection, hold, id);
      });
      if ((expectedSize ?? 0) > room.maxBodyBytes) return false;
      for await (const chunk of inChunks(source)) {
        size += chunk.byteLength;
        if (size > room.maxBodyBytes) return false;
        const row = [id, position, chunkSumOf(id, position++, chunk), chunk];
        const insert = (connection: Connection) =>
          isHeld(connection) && connection.run('INSERT INTO chunks VALUES (?, ?, ?, ?)', ...row);
        const mayEvict = size <= (expectedSize ?? room.limitBytes * UNKNOWN_LENGTH_SHARE);
        if (!(await room.write(chunk.byteLength, mayEvict, insert))) return false;
      }
      return await this.#commit(key, await headFor(size), size > 0 ? { id, size } : new Uint8Array(), isHeld);
    } finally {
      await holds.release(hold);
      // This body if it was given up, and any that a killed process left. The next write tries again.
      await collectOrphans(database).catch(() => undefined);
    }
  }

  async delete(key: string, isUnchanged: (connection: Connection) => boolean = () => true): Promise<void> {
    const hasOrphan = await this.database.change((connection) => {
      const [id] = locate(connection, key) ?? [];
      return id !== undefined && isUnchanged(connection) && deleteRecord(connection, id);
    });
    if (hasOrphan) await collectOrphans(this.database);
  }

  async #commit(
    key: string,
    head: RecordHead,
    body: StoredBody,
    isWhole: (connection: Connection) => boolean,
  ) {
    const columns = encodeHead(key, head, body);
    const bytes = 2 * key.length + Buffer.byteLength(columns[4]) + (isChunked(body) ? 0 : body.byteLength);
    const written = await this.room.write(
      bytes,
      true,
      (connection) => isWhole(connection) && { hasOrphan: putRecord(connection, key, head, columns, body) },
    );
    if (written && written.hasOrphan) await collectOrphans(this.database);
    return Boolean(written);
  }
}

/** The same bytes in chunks of one size, but for the last. Each is valid until the next is asked for. */
async function* inChunks(source: Chunks): AsyncIterable<Uint8Array> {
  const chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  let size = 0;
  for await (const part of source) {
    for (let offset = 0; offset < part.byteLength;) {
      const taken = part.subarray(offset, offset + CHUNK_BYTES - size);
      chunk.set(taken, size);
      offset += taken.byteLength;
      size = (size + taken.byteLength) % CHUNK_BYTES;
      if (size === 0) yield chunk;
    }
  }
  if (size > 0) yield chunk.subarray(0, size);
}
