/** What Node's sockets lose when a peer resets the connection: a response that came before, or the reset itself. */
import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { NO_BYTES } from '../values/bytes.js';
import { codeOf, failure } from '../values/check.js';
import { ignore } from '../values/queue.js';
import { isConnectionLoss } from './failures.js';

/** The sockets that outlive a failed write, each with the code of its first once it has had one. */
const writeFailures = new WeakMap<Socket, string | undefined>();

/** A mock's socket has no connection behind it. */
function isConnected(socket: Socket): boolean {
  return Boolean((socket as { _handle?: unknown })._handle);
}

/**
 * A server that refuses an upload may answer and close at once. Node closes a socket when a write fails, with that
 * answer unread. This leaves the read to end it, with the answer or with an error.
 */
export function readPastFailedWrites(socket: Socket): void {
  if (writeFailures.has(socket) || typeof socket._write !== 'function') return;
  writeFailures.set(socket, undefined);
  const lenient = (done: (error?: Error | null) => void) => (error?: Error | null) => {
    if (!isConnectionLoss(error)) return done(error);
    // It is never reported as done, so that nothing more is written.
    writeFailures.set(socket, writeFailures.get(socket) ?? codeOf(error));
    socket.once('end', () => socket.destroy());
  };
  const [one, many] = [socket._write.bind(socket), socket._writev?.bind(socket)];
  socket._write = (chunk, encoding, done) => one(chunk, encoding, lenient(done));
  if (many) socket._writev = (chunks, done) => many(chunks, lenient(done));
}

/**
 * Fails a body that ends with its connection, if that was reset. The read takes a reset for a clean end when a write
 * has learnt of it first, and on Node 20 when it comes with the last bytes.
 */
export function failOnReset(incoming: IncomingMessage, fail: (error: Error) => void): void {
  const { socket, headers } = incoming;
  if (headers['content-length'] || /chunked$/i.test(headers['transfer-encoding'] ?? '')) return;
  const onEnd = () => {
    if (incoming.complete || !isConnected(socket)) return;
    readPastFailedWrites(socket);
    // A write of nothing sends nothing, and fails at once on a connection that was reset.
    if (socket.writableLength === 0) socket._write(NO_BYTES, 'buffer' as BufferEncoding, ignore);
    if (writeFailures.get(socket) === 'ECONNRESET') fail(failure('the connection was reset', 'ECONNRESET'));
  };
  socket.prependOnceListener('end', onEnd);
  incoming.once('end', () => socket.off('end', onEnd));
}
