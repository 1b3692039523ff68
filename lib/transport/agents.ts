import http from 'node:http';
import type https from 'node:https';
import type { Duplex } from 'node:stream';
import { invalid, invalidSecret } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';
import { ignore } from '../values/queue.js';
import type { Http2Client } from './http2/client.js';
import { IDLE_TIMEOUT_MS } from './settings.js';

/** Your own connection pools. `close()` leaves them open. */
export interface AgentOptions {
  /** For `http:` URLs. */
  http?: http.Agent;
  /** For `https:` URLs. */
  https?: https.Agent;
}

export type PoolKind = 'http' | 'https' | 'tunnel';

const POOL_OPTIONS = { keepAlive: true, timeout: IDLE_TIMEOUT_MS };

/** In a request's options, a function that may give the session's own pools a connection that is already made. */
export const TAKE_SOCKET = Symbol('take socket');

export type TakeSocket = () => Duplex | undefined;

/** The connection pools: the caller's, or the session's own. */
export class Agents {
  readonly #given: AgentOptions | undefined;
  readonly #own = new Map<PoolKind, Promise<http.Agent>>();
  #http2: Promise<Http2Client> | undefined;

  constructor(agent: AgentOptions | undefined) {
    this.#given = agent;
    if (agent === undefined) return;
    if (agent instanceof http.Agent)
      throw invalidSecret('agent', agent, 'agents by protocol: { http, https }');
    checkOptionNames('agent', agent, ['http', 'https']);
    for (const [name, given] of Object.entries(agent) as [string, { addRequest?: unknown } | undefined][]) {
      if (given !== undefined && typeof given?.addRequest !== 'function') {
        throw invalid(`agent.${name}`, given, 'an Agent');
      }
    }
  }

  /** A proxy needs the session's own pools. */
  checkProxy(proxy: unknown): void {
    if (this.#given === undefined || !proxy) return;
    throw new TypeError(
      '`proxy` and `agent` exclude each other: give a proxying agent, or leave `agent` out',
    );
  }

  /** So does HTTP/2, which would otherwise go past the agent's proxy and TLS options. */
  checkHttp2(http2: unknown): void {
    if (http2 !== true || !this.#given?.https) return;
    throw new TypeError(
      '`http2` and `agent.https` exclude each other: an Agent speaks only HTTP/1.1. Use `proxy` and `https` in its place',
    );
  }

  /** @internal */
  http2(): Promise<Http2Client> {
    return (this.#http2 ??= import('./http2/client.js').then(({ Http2Client }) => new Http2Client()));
  }

  async pool(kind: PoolKind): Promise<http.Agent> {
    const given = kind === 'tunnel' ? undefined : this.#given?.[kind];
    if (given) return given;
    if (!this.#own.has(kind)) this.#own.set(kind, createAgent(kind).then(takingSockets));
    return this.#own.get(kind)!;
  }

  /** Closes idle sockets now, and busy ones when their responses end. */
  async close(): Promise<void> {
    const pools = [...this.#own.values()];
    this.#own.clear();
    for (const pool of await Promise.allSettled(pools)) {
      if (pool.status === 'rejected') continue;
      pool.value.maxFreeSockets = 0;
      for (const socket of Object.values(pool.value.freeSockets).flat()) socket?.destroy();
    }
    await this.#http2?.then((client) => client.close(), ignore);
  }
}

/** Closes a pool's idle connections to one peer. */
export function closeIdle({ freeSockets = {} }: http.Agent, hostname: string, port: number): void {
  for (const [name, sockets = []] of Object.entries(freeSockets)) {
    if (name.startsWith(`${hostname}:${port}:`)) for (const socket of [...sockets]) socket.destroy();
  }
}

function takingSockets(agent: http.Agent): http.Agent {
  type Connect = (options: { [TAKE_SOCKET]?: TakeSocket }, done: unknown) => Duplex | undefined;
  const inherited = Object.getPrototypeOf(agent) as { createConnection: Connect };
  const createConnection: Connect = (options, done) =>
    options[TAKE_SOCKET]?.() ?? inherited.createConnection.call(agent, options, done);
  return Object.assign(agent, { createConnection });
}

async function createAgent(kind: PoolKind): Promise<http.Agent> {
  if (kind === 'tunnel') return new (await import('./tunnel-agent.js')).TunnelAgent(POOL_OPTIONS);
  return new (kind === 'http' ? http : (await import('node:https')).default).Agent(POOL_OPTIONS);
}
