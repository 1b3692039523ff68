import http from 'node:http';
import type https from 'node:https';
import { invalid, invalidSecret } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';

/** Your own connection pools. `close()` leaves them open. */
export interface AgentOptions {
  http?: http.Agent;
  https?: https.Agent;
}

export type PoolKind = 'http' | 'https' | 'tunnel';

/** Idle sockets close before most servers would close them under a new request. */
const POOL_OPTIONS = { keepAlive: true, timeout: 5000 };

/** The connection pools: the caller's, or the session's own. */
export class Agents {
  readonly #given: AgentOptions | undefined;
  readonly #own = new Map<PoolKind, Promise<http.Agent>>();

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

  async pool(kind: PoolKind): Promise<http.Agent> {
    const given = kind === 'tunnel' ? undefined : this.#given?.[kind];
    if (given) return given;
    if (!this.#own.has(kind)) this.#own.set(kind, createAgent(kind));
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
  }
}

/** Closes a pool's idle connections to one peer. */
export function closeIdle({ freeSockets = {} }: http.Agent, hostname: string, port: number): void {
  for (const [name, sockets = []] of Object.entries(freeSockets)) {
    if (name.startsWith(`${hostname}:${port}:`)) for (const socket of [...sockets]) socket.destroy();
  }
}

async function createAgent(kind: PoolKind): Promise<http.Agent> {
  if (kind === 'tunnel') return new (await import('./tunnel-agent.js')).TunnelAgent(POOL_OPTIONS);
  return new (kind === 'http' ? http : (await import('node:https')).default).Agent(POOL_OPTIONS);
}
