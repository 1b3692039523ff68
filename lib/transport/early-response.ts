import type { ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import { codeOf } from '../values/check.js';
import { MAX_TIMER_MS } from '../values/duration.js';
import { failure } from './failures.js';

/** For an upload that goes on after its response, where the call has no timeout. */
const UNATTENDED_TIMEOUT_MS = 30_000;

/** The sockets that outlive a failed write, each with the code of that failure once it has had one. */
const writeFailures = new WeakMap<Socket, string | undefined>();

/** Prepares a request with a body for a response that comes before all of it has gone up. */
export function expectEarlyResponse(
  outgoing: ClientRequest,
  timeoutMs: number,
  fail: (error: Error) => void,
): void {
  outgoing.once('socket', readPastFailedWrites).once('response', (incoming) => {
    const { socket, headers, statusCode = 0 } = incoming;
    const endsWithConnection = !headers['content-length'] && !headers['transfer-encoding'];
    // A write that learns of a reset leaves the read to take it for a clean end.
    const onEnd = () => {
      const wasReset = writeFailures.get(socket) === 'ECONNRESET';
      if (wasReset && endsWithConnection && !incoming.complete)
        fail(failure('the connection was reset', 'ECONNRESET'));
    };
    socket.prependOnceListener('end', onEnd);

    incoming.once('end', () => {
      socket.off('end', onEnd);
      if (outgoing.writableFinished) return;
      // A refusal ends the upload. After a success it goes on, for as long as it makes progress.
      const giveUp = () => void socket.destroy();
      if (statusCode >= 300) return giveUp();
      socket.setTimeout(timeoutMs > MAX_TIMER_MS ? UNATTENDED_TIMEOUT_MS : timeoutMs, giveUp);
      outgoing.prependOnceListener('finish', () => socket.setTimeout(0, giveUp));
    });
  });
}

/**
 * A server that refuses an upload may answer and close at once. Node closes a socket when a write fails, with that
 * answer unread. This leaves the read to end it, with the answer or with an error.
 */
function readPastFailedWrites(socket: Socket): void {
  if (writeFailures.has(socket)) return;
  writeFailures.set(socket, undefined);
  const lenient = (done: (error?: Error | null) => void) => (error?: Error | null) => {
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
