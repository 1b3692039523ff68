import { isIP } from 'node:net';
import { connect, type TLSSocket } from 'node:tls';
import { ignore } from '../../values/queue.js';
import { hostnameOf, portOf } from '../../values/authority.js';
import type { Proxy } from '../proxy.js';
import type { WireSettings } from '../settings.js';
import { nodeOptionsOf } from '../tls.js';
import { openTunnel } from '../tunnel-agent.js';

/** An origin, and all that decides how a connection to it is made. */
export interface Destination {
  /** Equal for requests that may share a connection. */
  readonly id: string;
  readonly url: URL;
  /** Empty for an address, which SNI doesn't take. */
  readonly serverName: string;
  readonly proxy: Proxy | undefined;
  readonly settings: WireSettings;
}

export function destinationOf(
  url: URL,
  authority: string,
  proxy: Proxy | undefined,
  settings: WireSettings,
): Destination {
  const { tls, maxHeaderBytes } = settings;
  // From the Host header, as Node's agents do.
  const host = /^\[(.*)\]/.exec(authority)?.[1] ?? authority.split(':', 1)[0]!;
  const serverName = tls.options.serverName ?? (isIP(host) ? '' : host);
  const id = `${url.host} ${proxy?.href} ${tls.verifies} ${tls.fingerprint} ${maxHeaderBytes} ${serverName}`;
  return { id, url, serverName, proxy, settings };
}

/** Connects, through the proxy if there is one, and offers both protocols in the handshake (RFC 9113 §3.2). */
export async function negotiate(destination: Destination, signal: AbortSignal): Promise<TLSSocket> {
  const { url, serverName, proxy, settings } = destination;
  const peer = { host: hostnameOf(url), port: portOf(url) };
  const tunnel = proxy && (await openTunnel({ ...peer, tunnel: { proxy, signal } }));
  try {
    signal.throwIfAborted();
    const socket = connect({
      ALPNProtocols: ['h2', 'http/1.1'],
      ...nodeOptionsOf(settings.tls),
      ...peer,
      servername: serverName,
      socket: tunnel,
    });
    return await handshake(socket.setNoDelay(), signal);
  } catch (error) {
    tunnel?.destroy();
    throw error;
  }
}

function handshake(socket: TLSSocket, signal: AbortSignal): Promise<TLSSocket> {
  return new Promise((resolve, reject) => {
    const abort = () => socket.destroy(signal.reason as Error);
    signal.addEventListener('abort', abort);
    // Whoever takes the socket hears of later errors. Until then they must not be thrown.
    socket.on('error', ignore).once('error', reject);
    socket.once('secureConnect', () => {
      signal.removeEventListener('abort', abort);
      resolve(socket);
    });
  });
}
