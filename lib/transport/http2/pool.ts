import type { TLSSocket } from 'node:tls';
import { LRUCache } from 'lru-cache';
import { ignore } from '../../values/queue.js';
import { CANCELLED } from '../failures.js';
import type { Watch } from '../wire-reply.js';
import { Connection } from './connection.js';
import { negotiate, type Destination } from './destination.js';

/** How many origins are remembered to speak only HTTP/1.1, and for how long. */
const HTTP1_ORIGINS = { max: 1000, ttl: 60 * 60 * 1000 };

/** The request must go by HTTP/1.1: on `socket`, if its own handshake has just chosen that. */
export interface Fallback {
  readonly kind: 'http1';
  readonly socket?: TLSSocket | undefined;
}

/** A connection that is being made. It belongs to no single request, and is given up when the last has left. */
interface Opening {
  /** Gives the socket if the origin chose HTTP/1.1. */
  readonly connected: Promise<TLSSocket | undefined>;
  /** From then, requests other than the first can tell whether it has room for them. */
  readonly ready: Promise<unknown>;
  readonly controller: AbortController;
  waiters: number;
}

/** The HTTP/2 connections of a session, by destination. */
export class Pool {
  readonly #connections = new Map<string, Set<Connection>>();
  readonly #openings = new Map<string, Opening>();
  readonly #http1Origins = new LRUCache<string, true>(HTTP1_ORIGINS);

  /** Calls `start` with a connection that has room, before another request can take that room. */
  async use<Result>(
    destination: Destination,
    watch: Watch,
    start: (connection: Connection) => Promise<Result>,
  ): Promise<Result | Fallback> {
    const { id } = destination;
    for (;;) {
      if (watch.isCancelled) throw new Error(CANCELLED);
      if (this.#http1Origins.get(id)) return { kind: 'http1' };
      for (const connection of this.#connections.get(id) ?? [])
        if (connection.hasRoom) return start(connection);
      const socket = await this.#waitForConnection(destination, watch);
      if (socket) return { kind: 'http1', socket };
    }
  }

  preferHttp1({ id }: Destination): void {
    this.#http1Origins.set(id, true);
  }

  closeIdle({ id }: Destination): void {
    for (const connection of this.#connections.get(id) ?? []) if (connection.isIdle) connection.retire();
  }

  /** Closes idle connections now, and busy ones when their streams end. */
  close(): void {
    for (const connections of this.#connections.values()) for (const one of connections) one.retire();
  }

  #waitForConnection(destination: Destination, watch: Watch): Promise<TLSSocket | undefined> {
    const joined = this.#openings.get(destination.id);
    const opening = joined ?? this.#open(destination);
    const awaited = joined ? opening.ready.then(() => undefined) : opening.connected;
    opening.waiters++;
    return new Promise<TLSSocket | undefined>((resolve, reject) => {
      awaited.then(resolve, reject);
      watch.onCancel(() => {
        watch.onCancel(ignore);
        // It may be stuck, so later requests make their own.
        this.#forget(destination, opening);
        if (--opening.waiters === 0) opening.controller.abort();
        awaited.then((socket) => socket?.destroy(), ignore);
        reject(new Error(CANCELLED));
      });
    }).finally(() => watch.onCancel(ignore));
  }

  #open(destination: Destination): Opening {
    const controller = new AbortController();
    let connection: Connection | undefined;
    const connected = negotiate(destination, controller.signal).then((socket) => {
      if (socket.alpnProtocol === 'h2') return void (connection = this.#add(destination, socket));
      this.preferHttp1(destination);
      return socket;
    });
    const ready = connected.then(() => connection?.ready).finally(() => this.#forget(destination, opening));
    ready.catch(ignore);
    const opening: Opening = { connected, ready, controller, waiters: 0 };
    this.#openings.set(destination.id, opening);
    return opening;
  }

  #forget({ id }: Destination, opening: Opening): void {
    if (this.#openings.get(id) === opening) this.#openings.delete(id);
  }

  #add(destination: Destination, socket: TLSSocket): Connection {
    const { id } = destination;
    const connections = this.#connections.get(id) ?? new Set();
    const connection = new Connection(socket, destination, () => {
      connections.delete(connection);
      if (connections.size === 0) this.#connections.delete(id);
    });
    this.#connections.set(id, connections.add(connection));
    return connection;
  }
}
