import type { ClientHttp2Session } from 'node:http2';
import type { TLSSocket } from 'node:tls';
import { ignore } from '../../values/queue.js';
import { protocolFailure } from '../failures.js';

const INTERVAL_MS = 1000;
const PING_FRAME_BYTES = 17;

/**
 * On Node 24 a malformed response makes nghttp2 end the whole session, and Node then stops reading with no event, so
 * its streams would wait for ever. The sign is that a PING isn't written though the socket is free. One is tried for
 * each silence. Its answer is not awaited: how long an origin may be silent is for the call's timeout to say.
 */
export function startWatchdog(
  session: ClientHttp2Session,
  socket: TLSSocket,
  isIdle: () => boolean,
): NodeJS.Timeout {
  let lastRead = 0;
  /** The socket's counts at the latest PING. */
  let probe: { read: number; written: number } | undefined;

  return setInterval(() => {
    const { bytesRead: read, bytesWritten: written } = socket;
    const isSilent = read === lastRead;
    lastRead = read;
    if (!isSilent || session.destroyed || isIdle()) return;
    if (!probe || read > probe.read + PING_FRAME_BYTES) {
      // Node sends none after a GOAWAY.
      if (!session.closed && session.ping(ignore)) probe = { read, written };
    } else if (written === probe.written && hasSentAll(socket)) {
      session.destroy(protocolFailure('a response on the connection was malformed'));
    }
  }, INTERVAL_MS);
}

/** `writableLength` leaves out what an HTTP/2 session writes. */
function hasSentAll(socket: TLSSocket): boolean {
  return (socket as { _handle?: { writeQueueSize?: number } })._handle?.writeQueueSize === 0;
}
