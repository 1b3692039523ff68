import { NO_BYTES } from '../../values/bytes.js';
import { failure } from '../../values/check.js';
import { ignore } from '../../values/queue.js';

/** Reads a source by count, and takes back what was not used. */
export class ByteReader implements AsyncIterable<Buffer> {
  readonly #source: AsyncIterator<Buffer>;
  #rest: Buffer = NO_BYTES;

  /** `beforeRead` may throw to end the reading, also of bytes that have come already. */
  constructor(
    chunks: AsyncIterable<Buffer>,
    private readonly beforeRead = ignore,
  ) {
    this.#source = chunks[Symbol.asyncIterator]();
  }

  /** The next chunk, of any size; `undefined` at the end. */
  async next(): Promise<Buffer | undefined> {
    await this.peek(1);
    const chunk = this.#rest;
    this.#rest = NO_BYTES;
    return chunk.length > 0 ? chunk : undefined;
  }

  /** The next bytes, which stay to be read. There are fewer only at the end. */
  async peek(count: number): Promise<Buffer> {
    this.beforeRead();
    const chunks = this.#rest.length > 0 ? [this.#rest] : [];
    for (let size = this.#rest.length; size < count; size += chunks.at(-1)!.length) {
      const next = await this.#source.next();
      if (next.done) break;
      chunks.push(next.value);
    }
    this.#rest = chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks);
    return this.#rest.subarray(0, count);
  }

  /** There are fewer only at the end. */
  async readUpTo(count: number): Promise<Buffer> {
    const bytes = await this.peek(count);
    this.#rest = this.#rest.subarray(bytes.length);
    return bytes;
  }

  async read(count: number): Promise<Buffer> {
    const bytes = await this.readUpTo(count);
    if (bytes.length < count) throw damaged('unexpected end of file', 'Z_BUF_ERROR');
    return bytes;
  }

  unread(bytes: Buffer): void {
    this.#rest = this.#rest.length === 0 ? bytes : Buffer.concat([bytes, this.#rest]);
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Buffer> {
    for (let chunk; (chunk = await this.next());) yield chunk;
  }
}

/** With zlib's codes, so that a caller needs one set. */
export function damaged(message: string, code = 'Z_DATA_ERROR'): Error {
  return failure(message, code);
}
