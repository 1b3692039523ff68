import http from 'node:http';
import https from 'node:https';
import { isIP, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { ignore } from '../values/queue.js';
import { blameProxy, tunnelRefused } from './failures.js';
import type { Proxy } from './proxy.js';

/** A request's options, with the proxy to go through. */
export interface TunnelOptions extends https.RequestOptions {
  /** `signal` ends the wait for the tunnel, which destroying the request doesn't. */
  tunnel: { proxy: Proxy; signal: AbortSignal };
}

type Connected = (error: Error | null, socket?: Duplex) => void;

/** A pool of TLS connections, each through a CONNECT tunnel (RFC 9110 §9.3.6). */
export class TunnelAgent extends https.Agent {
  override getName(options: TunnelOptions): string {
    return `${super.getName(options)}:${options.tunnel.proxy.href}`;
  }

  override createConnection(options: TunnelOptions, done: unknown): undefined {
    const secure = (socket: Socket) => {
      try {
        return super.createConnection({ ...options, socket } as https.RequestOptions)!;
      } catch (error) {
        socket.destroy();
        throw error;
      }
    };
    const connected = done as Connected;
    openTunnel(options)
      .then(secure)
      .then((socket) => connected(null, socket), connected);
  }
}

export function openTunnel({ host, port, tunnel: { proxy, signal } }: TunnelOptions): Promise<Socket> {
  const authority = `${isIP(host!) === 6 ? `[${host}]` : host}:${port}`;
  return new Promise((resolve, reject) => {
    const connect = (proxy.isSecure ? https : http).request({
      method: 'CONNECT',
      path: authority,
      hostname: proxy.hostname,
      port: proxy.port,
      servername: isIP(proxy.hostname) ? '' : proxy.hostname,
      headers: { Host: authority, Connection: 'keep-alive', ...proxy.headers },
      agent: false,
    });
    // Not the `signal` option, which would go on to close the tunnel under a later request.
    const abort = () => connect.destroy();
    signal.addEventListener('abort', abort);
    connect.on('error', (error) => reject(blameProxy(error)));
    connect.once('connect', ({ statusCode = 0 }, socket: Socket) => {
      signal.removeEventListener('abort', abort);
      // The TLS socket on top reports them.
      socket.on('error', ignore);
      if (statusCode >= 200 && statusCode < 300) return resolve(socket);
      socket.destroy();
      reject(tunnelRefused(statusCode));
    });
    connect.end();
  });
}
