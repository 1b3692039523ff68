import http from 'node:http';
import { createRequire } from 'node:module';
import type https from 'node:https';
import { parseUrl } from '../models/request.js';
import { invalid } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';

/** Your own connection pools. `close()` leaves them open. */
export interface AgentOptions {
  http?: http.Agent;
  https?: https.Agent;
}

/** Idle sockets close before most servers would close them under a new request. */
const POOL_OPTIONS = { keepAlive: true, timeout: 5000 };

/** The connection pool for each URL: the caller's, a proxy's, or the session's own. */
export class Agents {
  readonly #given: AgentOptions;
  readonly #proxy: string | undefined;
  readonly #own = new Map<string, Promise<http.Agent>>();

  constructor(agent: AgentOptions | undefined, proxy: string | URL | undefined) {
    if (agent !== undefined && proxy !== undefined) {
      throw new TypeError(
        '`proxy` and `agent` exclude each other: give a proxying agent, or leave `agent` out',
      );
    }
    if (agent instanceof http.Agent) throw invalid('agent', agent, 'agents by protocol: { http, https }');
    this.#given = agent === undefined ? {} : agent;
    checkOptionNames('agent', this.#given, ['http', 'https']);
    for (const [name, given] of Object.entries(this.#given) as [
      string,
      { addRequest?: unknown } | undefined,
    ][]) {
      if (given !== undefined && typeof given?.addRequest !== 'function') {
        throw invalid(`agent.${name}`, given, 'an Agent');
      }
    }
    this.#proxy = proxy === undefined || proxy === 'env' ? proxy : parseUrl('proxy', proxy).href;
  }

  async for(url: string): Promise<AgentOptions> {
    const protocol = url.startsWith('https:') ? 'https' : 'http';
    if (this.#given[protocol]) return this.#given;
    const proxy = this.#proxy === 'env' ? proxyFromEnvironment(url) : (this.#proxy ?? '');
    const id = `${protocol} ${proxy}`;
    if (!this.#own.has(id)) this.#own.set(id, createAgent(protocol, proxy));
    return { [protocol]: await this.#own.get(id) };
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

async function createAgent(protocol: 'http' | 'https', proxy: string): Promise<http.Agent> {
  if (proxy === '') return new (protocol === 'http' ? http : await import('node:https')).Agent(POOL_OPTIONS);
  const url = parseUrl('proxy', proxy);
  if (protocol === 'https')
    return new (await import('./tunnel-agent.js')).TunnelAgent(url, { keepAlive: true });
  return new (await import('http-proxy-agent')).HttpProxyAgent(url, { keepAlive: true });
}

function proxyFromEnvironment(url: string): string {
  const require = createRequire(import.meta.url);
  return (require('proxy-from-env') as { getProxyForUrl(url: string): string }).getProxyForUrl(url);
}
