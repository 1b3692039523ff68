import { Readable } from 'node:stream';
import { failure } from '../../values/check.js';
import { monotonicMs } from '../../values/event-loop.js';
import { ignore } from '../../values/queue.js';
import { damaged, type BodyHandle } from '../record.js';
import type { Connection } from './connection.js';
import type { Database } from './database.js';
import { decodeChunk, type ChunkedBody } from './encoding.js';
import type { Holds } from './holds.js';
import { locate } from './records.js';
import { CHUNK_BYTES } from './schema.js';
import type { UseLog } from './use-log.js';

const RENEW_AFTER_MS = 60_000;

/** The `code` of the error for a body that was replaced or deleted after it was found. */
export const GONE = 'ENOENT';

export interface BodySources {
  database: Database;
  holds: Holds;
  uses: UseLog;
}

/** A body that is read chunk by chunk. No transaction stays open, so a slow reader delays no one. */
export class LargeBody implements BodyHandle, ChunkedBody {
  readonly id: string;
  readonly size: number;

  readonly #sources: BodySources;
  readonly #key: string;

  constructor(sources: BodySources, key: string, { id, size }: ChunkedBody) {
    this.#sources = sources;
    this.#key = key;
    this.id = id;
    this.size = size;
  }

  async open(): Promise<Readable> {
    const { database, holds, uses } = this.#sources;
    const hold = holds.newId();
    // A session that only reads must leave a file that is at rest as it is.
    if (uses.hasNoted || (await database.read((connection) => connection.isWritten())))
      await database.note((connection) => holds.take(connection, hold, this.id)).catch(ignore);
    let first: Buffer | undefined = await this.#chunkAt(0).catch(async (error: unknown) => {
      await holds.release(hold);
      throw error;
    });

    let [position, renewedAt] = [0, monotonicMs()];
    const next = async () => {
      if (position * CHUNK_BYTES >= this.size) return null;
      if (monotonicMs() - renewedAt > RENEW_AFTER_MS) {
        renewedAt = monotonicMs();
        await holds.keep(hold);
      }
      const chunk = first ?? (await this.#chunkAt(position));
      [first, position] = [undefined, position + 1];
      return chunk;
    };
    return new Readable({
      read() {
        next().then(
          (chunk) => this.push(chunk),
          (error: Error) => this.destroy(error),
        );
      },
      destroy: (error, done) => void holds.release(hold).then(() => done(error)),
    });
  }

  /** The chunks, without a hold on them. */
  async *chunks(): AsyncIterable<Buffer> {
    for (let position = 0; position * CHUNK_BYTES < this.size; position++)
      yield await this.#chunkAt(position);
  }

  async bytes(): Promise<Buffer> {
    const bytes = Buffer.allocUnsafeSlow(this.size);
    let offset = 0;
    for await (const chunk of this.chunks()) offset += chunk.copy(bytes, offset);
    return bytes;
  }

  /** Whether the key's record still has this body. */
  isCurrent(connection: Connection): boolean {
    return locate(connection, this.#key)?.[1] === this.id;
  }

  async #chunkAt(position: number): Promise<Buffer> {
    const size = Math.min(CHUNK_BYTES, this.size - position * CHUNK_BYTES);
    const chunk = await this.#sources.database.read((connection) => {
      const sql = 'SELECT sum, bytes FROM chunks WHERE body_id = ? AND position = ?';
      const row = connection.get<[number, unknown]>(sql, this.id, position);
      if (!row && this.isCurrent(connection)) throw damaged('a part of its body is missing');
      return row && decodeChunk(this.id, position, size, ...row);
    });
    if (chunk) return chunk;
    throw failure('A stored body was replaced or deleted while it was read', GONE);
  }
}
