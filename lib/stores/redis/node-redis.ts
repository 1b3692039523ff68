/** The parts of node-redis that the store uses, described by their shape so that no type needs the package. */
import { createRequire } from 'node:module';

export type Argument = string | Buffer;

/** A node-redis client, cluster or Sentinel client. */
export interface RedisClientLike {
  readonly isOpen: boolean;
  sendCommand(...args: never[]): Promise<unknown>;
  duplicate(...args: never[]): unknown;
}

export interface Connectable {
  readonly isOpen: boolean;
  on(event: 'error', listener: (error: Error) => void): unknown;
  connect(): Promise<unknown>;
  destroy(): void;
}

export interface Client extends Connectable {
  readonly isReady: boolean;
  readonly options?: { socket?: object };
  once(event: 'connect', listener: () => void): unknown;
  sendCommand(args: readonly Argument[], options?: object): Promise<unknown>;
  subscribe(channel: string, listener: (message: string) => void): Promise<void>;
  duplicate(overrides: object): Client;
  unref(): void;
}

interface ClusterNode {
  readonly address: string;
  readonly client?: Client;
}

export interface Cluster extends Connectable {
  readonly masters: ClusterNode[];
  sendCommand(key: string, isReadonly: boolean, args: readonly Argument[], options: object): Promise<unknown>;
  nodeClient(node: ClusterNode): Client | Promise<Client>;
}

export interface Sentinel {
  readonly isOpen: boolean;
  sendCommand(isReadonly: boolean, args: readonly Argument[]): Promise<unknown>;
  /** What each of its commands goes through, and the only way to the primary's credentials and TLS options. */
  _execute<T>(isReadonly: boolean, use: (client: Client) => Promise<T>): Promise<T>;
}

export interface RedisModule {
  createClient(options: object): Client;
  createCluster(options: object): Cluster;
}

const require = createRequire(import.meta.url);

export function loadRedis(): RedisModule {
  try {
    return require('redis') as RedisModule;
  } catch (cause) {
    throw new Error('RedisStore needs the `redis` package. Install it with: npm install redis', { cause });
  }
}
