import http, { type ClientRequest, type RequestOptions } from 'node:http';
import { isIP } from 'node:net';
import { closeIdle, TAKE_SOCKET, type Agents, type TakeSocket } from './agents.js';
import { blameProxy } from './failures.js';
import { hostnameOf, portOf } from '../values/authority.js';
import { proxyFor, type Proxy } from './proxy.js';
import type { WireSettings } from './settings.js';
import { connectOptionsOf, mayBeReused } from './tls.js';

/** The way to an origin: direct, through a tunnel, or by asking a proxy for the whole URL. */
export interface Route {
  readonly proxy: Proxy | undefined;
  /** Starts a request, from the options that got has made. */
  open(options: RequestOptions, headers: Record<string, string>, takeSocket?: TakeSocket): ClientRequest;
  /** Gives up a connection that is still being made. */
  cancel(): void;
  /** Makes the next request take a new connection. */
  closeIdle(): void;
}

/** Marks the options of a session's request, for `install()` to know it by. It is the same in every copy of the package. */
export const SENT_BY_SESSION = Symbol.for('cached-session.sent-by-session');

/** Set on `process` while `install()` records or keeps the network off. It sees HTTP/1.1 only. */
export const NEEDS_HTTP1 = Symbol.for('cached-session.needs-http1');

let https: Pick<typeof http, 'request'> | undefined;

export async function routeTo(url: URL, settings: WireSettings, agents: Agents): Promise<Route> {
  agents.checkProxy(settings.proxy);
  const proxy = proxyFor(url, settings.proxy);
  const origin = { hostname: hostnameOf(url), port: portOf(url), isSecure: url.protocol === 'https:' };
  const tunnel = proxy && origin.isSecure ? new AbortController() : undefined;
  const asked = tunnel ? undefined : proxy;
  const { hostname, port, isSecure } = asked ?? origin;
  const agent = await agents.pool(tunnel ? 'tunnel' : isSecure ? 'https' : 'http');
  const client = isSecure ? (https ??= (await import('node:https')).default) : http;
  const common = {
    [SENT_BY_SESSION]: true,
    maxHeaderSize: settings.maxHeaderBytes,
    // Left out if false, so that Node's `--insecure-http-parser` still applies.
    insecureHTTPParser: settings.insecureHTTPParser || undefined,
  };

  function open(
    options: RequestOptions,
    headers: Record<string, string>,
    takeSocket?: TakeSocket,
  ): ClientRequest {
    if (!asked) {
      const own = {
        method: options.method,
        ...(isSecure && withoutUnset(options)),
        ...(isSecure && connectOptionsOf(settings.tls)),
        ...(tunnel && { tunnel: { proxy, signal: tunnel.signal } }),
        ...(takeSocket && { [TAKE_SOCKET]: takeSocket }),
        ...common,
        agent,
        headers,
      };
      const outgoing = client.request(url, own);
      if (isSecure && !mayBeReused(settings.tls)) outgoing.shouldKeepAlive = false;
      return outgoing;
    }
    // None of the TLS options, which are for origins: a proxy must not be shown a client certificate.
    const toProxy = { hostname, port, servername: isIP(hostname) ? '' : hostname, agent };
    const outgoing = client.request({
      ...toProxy,
      ...common,
      method: options.method,
      path: url.origin + url.pathname + url.search,
      headers: { Host: url.host, ...headers, ...asked.headers },
    });
    return outgoing.on('error', blameProxy);
  }
  return { proxy, open, cancel: () => tunnel?.abort(), closeIdle: () => closeIdle(agent, hostname, port) };
}

/** Node copies a request's options several times, and got leaves most of its forty undefined. */
function withoutUnset(options: RequestOptions): RequestOptions {
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}
