import { AsyncLocalStorage } from 'node:async_hooks';
import { isIPv6, Socket, type TcpSocketConnectOpts } from 'node:net';
import { portOf } from '../values/authority.js';
import type { Coverage } from './coverage.js';
import type { Method, Patches } from './patches.js';
import { nextTick } from './timers.js';

/** Keeps an offline program from opening TCP connections, by whatever client, except to what `exclude` names. */
export class ConnectionGuard {
  /** The hosts of the requests that `exclude` has named by more than their host. */
  readonly #permitted = new Set<string>();
  readonly #isStoresWork = new AsyncLocalStorage<boolean>();

  constructor(
    private readonly coverage: Coverage,
    private readonly refuse: (url: URL) => Error,
  ) {}

  permit(url: URL): void {
    this.#permitted.add(authorityOf(url));
  }

  /** Runs work in which the cache's own store may connect. */
  forStore<Result>(work: () => Result): Result {
    return this.#isStoresWork.run(true, work);
  }

  start(patches: Patches): void {
    const refusalOf = (args: unknown[]) => this.#refusalOf(args);
    patches.onUndo(() => this.#isStoresWork.disable());
    patches.wrap<Method>(
      Socket.prototype,
      'connect',
      (connect) =>
        function (this: Socket, ...args: unknown[]) {
          const error = refusalOf(args);
          if (!error) return connect.apply(this, args);
          // As when a host refuses: writes wait, and the error comes later.
          Object.assign(this, { connecting: true });
          nextTick(() => this.destroy(error));
          return this;
        },
    );
  }

  #refusalOf(args: unknown[]): Error | undefined {
    const url = targetOf(args);
    if (!url || this.#isStoresWork.getStore() || this.#permitted.has(authorityOf(url))) return undefined;
    const isExcluded = ['http', 'https'].some((scheme) =>
      this.coverage.excludes(new URL(`${scheme}://${authorityOf(url)}`)),
    );
    return isExcluded ? undefined : this.refuse(url);
  }
}

export function authorityOf(url: URL): string {
  return `${url.hostname}:${portOf(url)}`;
}

/** The host and port in the arguments of `socket.connect`; `undefined` for a path, or for what Node will refuse. */
function targetOf(args: unknown[]): URL | undefined {
  // `net.connect` passes its own arguments as one array.
  const [first, second] = Array.isArray(args[0]) ? (args[0] as unknown[]) : args;
  const given = typeof first === 'object' ? first : { port: first, host: second };
  const { port, host, path } = (given ?? {}) as Partial<TcpSocketConnectOpts> & { path?: string };
  if (path || !(Number(port) > 0 && Number(port) < 65536)) return undefined;
  const name = typeof host === 'string' && host ? host : 'localhost';
  const authority = `${isIPv6(name) ? `[${name.replace(/%.*/, '')}]` : name}:${Number(port)}`;
  const scheme = Number(port) === 443 ? 'https' : 'http';
  return URL.parse(`${scheme}://${authority}`) ?? new URL(`http://host.invalid:${Number(port)}`);
}
