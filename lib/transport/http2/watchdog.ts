import type { ClientHttp2Session } from 'node:http2';
import type { TLSSocket } from 'node:tls';
import { failure } from '../../values/check.js';
import { ignore } from '../../values/queue.js';
import { protocolFailure } from '../failures.js';

const INTERVAL_MS = 1000;
const PING_FRAME_BYTES = 17;

/** A layer of a socket. Only these count what an HTTP/2 session has yet to write. */
interface Handle {
  readonly writeQueueSize?: number;
  readonly bytesWritten?: number;
  readonly _parent?: Handle;
}

/**
 * Fails a session that Node has stopped reading with no event, whose streams would wait for ever. That happens:
 * - when a write meets a reset connection. The sign is that TLS holds bytes which it doesn't pass to TCP.
 * - on Node 24, when nghttp2 ends the session for a malformed response. The sign is that a PING isn't written.
 *
 * One PING is tried for each silence. Its answer is not awaited: the call's timeout says how long a silence may last.
 */
export function startWatchdog(
  session: ClientHttp2Session,
  socket: TLSSocket,
  isIdle: () => boolean,
): NodeJS.Timeout {
  let lastRead = 0;
  /** What TCP had been given, if TLS held more at the last look. */
  let heldAt: number | undefined;
  /** The socket's counts at the latest PING. */
  let probe: { read: number; written: number } | undefined;

  return setInterval(() => {
    const { bytesRead: read, bytesWritten: written } = socket;
    const isSilent = read === lastRead;
    lastRead = read;
    const tls = (socket as { _handle?: Handle })._handle;
    if (!isSilent || !tls || session.destroyed || isIdle()) return;
    const tcp = lowestOf(tls);
    // The origin is only slow to read.
    if (tcp.writeQueueSize !== 0) return void (heldAt = undefined);

    if (tls.writeQueueSize) {
      if (heldAt === tcp.bytesWritten) socket.destroy(failure('the connection was reset', 'ECONNRESET'));
      heldAt = tcp.bytesWritten;
    } else if (!probe || read > probe.read + PING_FRAME_BYTES) {
      // Node sends none after a GOAWAY.
      if (!session.closed && session.ping(ignore)) probe = { read, written };
    } else if (written === probe.written) {
      session.destroy(protocolFailure('a response on the connection was malformed'));
    }
  }, INTERVAL_MS);
}

function lowestOf(handle: Handle): Handle {
  return handle._parent ? lowestOf(handle._parent) : handle;
}
