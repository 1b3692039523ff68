import { ReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import type { ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { contentLengthOf, getField } from '../models/fields.js';
import type { CachedRequest } from '../models/request.js';
import { codeOf } from '../values/check.js';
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
}

export async function uploadOf({ payload, fields }: CachedRequest): Promise<Upload | undefined> {
  if (payload === undefined) return undefined;
  if (Buffer.isBuffer(payload)) return { content: payload, length: payload.length };
  const length = contentLengthOf(fields);
  if (length !== undefined) return { content: payload, length };
  const size = getField(fields, 'transfer-encoding') ? undefined : await sizeOfFile(payload);
  if (size === undefined) return { content: payload, length: undefined };
  if (size > UNRELIABLE_FILE_BYTES) return { content: upTo(size, payload), length: size };
  const content = await buffer(payload);
  return { content, length: content.length };
}

/** How much a stream will read, if it is one of a regular file, by path, and nothing has been taken from it. */
async function sizeOfFile(stream: Readable): Promise<number | undefined> {
  if (!(stream instanceof ReadStream) || stream.readableDidRead || stream.readableEncoding) return undefined;
  const { path, start = 0, end = Infinity } = stream as ReadStream & { start?: number; end?: number };
  const stats = await stat(path).catch(ignore);
  return stats?.isFile() ? Math.max(0, Math.min(stats.size, end + 1) - start) : undefined;
}

/** A log may grow while it is sent. */
async function* upTo(length: number, chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  for await (const chunk of chunks) {
    yield chunk.subarray(0, length);
    if ((length -= chunk.length) <= 0) return;
  }
}

/** Writes a body and ends the request. It rejects if the body fails, or is not as long as was declared. */
export async function write({ content, length }: Upload, outgoing: ClientRequest, onProgress: () => void) {
  if (Buffer.isBuffer(content) && content.length <= PIECE_BYTES) return void outgoing.end(content);
  let wake = ignore;
  outgoing.once('close', () => wake());
  let size = 0;
  for await (const chunk of Buffer.isBuffer(content) ? piecesOf(content) : content) {
    if (outgoing.destroyed) return;
    if ((size += Buffer.byteLength(chunk)) > (length ?? Infinity)) break;
    // Node holds the headers back until it has some content.
    if (chunk.length > 0) await new Promise((resolve) => outgoing.write(chunk, (wake = () => resolve(null))));
    onProgress();
  }
  if (outgoing.destroyed || size === (length ?? size)) return void outgoing.end();
  const problem = `the body is ${size > length! ? 'longer' : 'shorter'} than its Content-Length of ${length}`;
  throw Object.assign(new Error(problem), { code: 'ERR_CONTENT_LENGTH' });
}

function* piecesOf(bytes: Buffer): Iterable<Buffer> {
  for (let at = 0; at < bytes.length; at += PIECE_BYTES) yield bytes.subarray(at, at + PIECE_BYTES);
}

/** Sockets that outlive a failed write, each with the code of its first. */
const writeFailures = new WeakMap<Socket, string | undefined>();

/**
 * A server that refuses an upload may answer and close at once. Node closes a socket when a write fails, with that
 * answer unread. This leaves the read to end it, with the answer or with an error.
 */
export function readPastFailedWrites(socket: Socket): void {
  if (writeFailures.has(socket)) return;
  writeFailures.set(socket, undefined);
  type Done = (error?: Error | null) => void;
  const lenient = (done: Done) => (error?: Error | null) => {
    const code = codeOf(error);
    if (code !== 'EPIPE' && code !== 'ECONNRESET') return done(error);
    // It is never reported as done, so that nothing more is written.
    writeFailures.set(socket, code);
    socket.once('end', () => socket.destroy());
  };
  const [one, many] = [socket._write.bind(socket), socket._writev?.bind(socket)];
  socket._write = (chunk, encoding, done) => one(chunk, encoding, lenient(done));
  if (many) socket._writev = (chunks, done) => many(chunks, lenient(done));
}

/** Whether a write learnt that the peer reset the connection, which the read then takes for a clean end. */
export function wasReset(socket: Socket): boolean {
  return writeFailures.get(socket) === 'ECONNRESET';
}
