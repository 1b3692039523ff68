import { once } from 'node:events';
import { fstat, ReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import type { Readable, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { contentLengthOf, getField } from '../models/fields.js';
import type { CachedRequest } from '../models/request.js';
import { slicesOf } from '../values/bytes.js';
import { codeOf, failure, toError } from '../values/check.js';
import { ignore } from '../values/queue.js';

/** In pieces, so that a slow upload shows progress. */
const PIECE_BYTES = 256 * 1024;

/** The files of /proc and /sys claim a size of at most one page, whatever they hold. */
const UNRELIABLE_FILE_BYTES = 64 * 1024;

/** A request's body, ready to send. */
export interface Upload {
  readonly content: Buffer | AsyncIterable<Uint8Array | string>;
  /** Without one, it is sent in chunks. */
  readonly length: number | undefined;
  /** The caller's stream, to close if it isn't read to its end. */
  readonly source?: Readable;
}

export async function uploadOf({ payload, fields }: CachedRequest): Promise<Upload | undefined> {
  if (payload === undefined) return undefined;
  if (Buffer.isBuffer(payload)) return { content: payload, length: payload.length };
  const length = contentLengthOf(fields);
  if (length !== undefined) return { content: payload, length, source: payload };
  const size = getField(fields, 'transfer-encoding') ? undefined : await sizeOfFile(payload);
  if (size === undefined) return { content: payload, length: undefined, source: payload };
  if (size > UNRELIABLE_FILE_BYTES) return { content: upTo(size, payload), length: size, source: payload };
  const content = await buffer(payload);
  return { content, length: content.length };
}

/** How much a stream will read, if it is one of a regular file, by path, and nothing has been taken from it. */
async function sizeOfFile(stream: Readable): Promise<number | undefined> {
  if (!(stream instanceof ReadStream) || stream.readableDidRead || stream.readableEncoding) return undefined;
  const { path, start = 0, end = Infinity } = stream as ReadStream & { start?: number; end?: number };
  // By its path first, since opening a FIFO may never end.
  if (!(await stat(path).catch(ignore))?.isFile() || stream.destroyed) return undefined;
  // Not `ready`, which graceful-fs's streams never emit.
  if (stream.pending) await once(stream, 'open');
  // The file that is open, which may no longer be the one at that path.
  const stats = await promisify(fstat)((stream as ReadStream & { fd: number }).fd).catch(ignore);
  return stats?.isFile() ? Math.max(0, Math.min(stats.size, end + 1) - start) : undefined;
}

/** A log may grow while it is sent. */
async function* upTo(length: number, chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  for await (const chunk of chunks) {
    yield chunk.subarray(0, length);
    if ((length -= chunk.length) <= 0) return;
  }
}

/** Writes a body and ends the request. `fail` hears if the body fails, or is not as long as was declared. */
export function write(
  upload: Upload,
  outgoing: Writable,
  onProgress: () => void,
  fail: (error: Error) => void,
): void {
  const { content, source } = upload;
  if (Buffer.isBuffer(content) && content.length <= PIECE_BYTES) return void outgoing.end(content);
  outgoing.once('close', () => source?.readableEnded || source?.destroy());
  writeInPieces(upload, outgoing, onProgress).catch((error: unknown) => {
    if (!outgoing.destroyed) fail(failure(toError(error).message, codeOf(error) ?? 'ERR_UPLOAD'));
  });
}

async function writeInPieces({ content, length }: Upload, outgoing: Writable, onProgress: () => void) {
  let wake = ignore;
  outgoing.once('close', () => wake());
  let size = 0;
  for await (const chunk of Buffer.isBuffer(content) ? slicesOf(content, PIECE_BYTES) : content) {
    if (outgoing.destroyed) return;
    if ((size += Buffer.byteLength(chunk)) > (length ?? Infinity)) break;
    if (chunk.length > 0) await new Promise((resolve) => outgoing.write(chunk, (wake = () => resolve(null))));
    onProgress();
  }
  if (outgoing.destroyed || size === (length ?? size)) return void outgoing.end();
  const problem = `the body is ${size > length! ? 'longer' : 'shorter'} than its Content-Length of ${length}`;
  throw failure(problem, 'ERR_CONTENT_LENGTH');
}
