import { ignore } from '../../values/queue.js';

export type Argument = string | Buffer;

/** A node-redis client or cluster. It is described by its shape, so that these types need no `redis` package. */
export interface RedisClientLike {
  readonly isOpen: boolean;
  sendCommand(...args: never[]): Promise<unknown>;
  duplicate(...args: never[]): unknown;
}

interface Closable {
  readonly isOpen: boolean;
  on(event: 'error', listener: (error: Error) => void): unknown;
  connect(): Promise<unknown>;
  destroy(): void;
}

interface Client extends Closable {
  readonly isReady: boolean;
  readonly options?: { socket?: object };
  sendCommand(args: readonly Argument[], options?: object): Promise<unknown>;
  subscribe(channel: string, listener: (message: string) => void): Promise<void>;
  duplicate(overrides: object): Client;
  unref(): void;
}

interface Cluster extends Closable {
  readonly masters: { client?: Client }[];
  sendCommand(key: string, isReadonly: boolean, args: readonly Argument[], options: object): Promise<unknown>;
  nodeClient(node: object): Client | Promise<Client>;
}

export interface RedisModule {
  createClient(options: object): Client;
  createCluster(options: object): Cluster;
}

/** Bulk strings (RESP type `$`) as Buffers, and none of node-redis's own timers: the connection keeps time. */
const COMMAND_OPTIONS = { typeMapping: { ['$'.charCodeAt(0)]: Buffer }, timeout: 0 };
/** node-redis would reconnect on a timer that keeps the process alive, and hide the gap. */
const SOCKET_OPTIONS = { reconnectStrategy: false };

export async function loadRedis(): Promise<RedisModule> {
  return await import('redis');
}

/** One unbroken spell of being connected: a way to send commands, and a subscription that has missed nothing. */
export class Link {
  readonly #onBreak: (error: Error) => void;
  readonly #own: Closable[] = [];
  #commands!: Client | Cluster;
  #subscriber!: Client;
  #ownsCluster = false;
  #isClosed = false;

  constructor(onBreak: (error: Error) => void) {
    this.#onBreak = onBreak;
  }

  get isCluster(): boolean {
    return 'masters' in this.#commands;
  }

  /** Connects to a URL, which may be that of any node of a cluster. */
  async dial(redis: RedisModule, url: string): Promise<void> {
    const client = await this.#connect(
      redis.createClient({ url, socket: SOCKET_OPTIONS, disableOfflineQueue: true }),
    );
    this.#commands = client;
    const info = await client.sendCommand(['INFO', 'cluster']).catch(ignore);
    if (!String(info).includes('cluster_enabled:1')) return;

    const { username, password, protocol } = new URL(url);
    const defaults = {
      socket: { ...SOCKET_OPTIONS, tls: protocol === 'rediss:' },
      username: decodeURIComponent(username) || undefined,
      password: decodeURIComponent(password) || undefined,
    };
    client.destroy();
    this.#ownsCluster = true;
    const rootNodes = [{ url }];
    this.#commands = await this.#connect(
      redis.createCluster({ rootNodes, defaults, minimizeConnections: true }),
    );
  }

  borrow(client: RedisClientLike): void {
    this.#commands = client as unknown as Client | Cluster;
    if (!client.isOpen) throw new Error('The Redis client is not connected. Call client.connect() first');
    if (!this.isCluster && !(this.#commands as Client).isReady)
      throw new Error('The Redis client is reconnecting');
  }

  /** On a cluster any node will do, since PUBLISH reaches them all. */
  async subscribe(channel: string, onMessage: (message: string) => void): Promise<void> {
    const commands = this.#commands;
    const node =
      'masters' in commands
        ? await commands.nodeClient(commands.masters[Math.floor(Math.random() * commands.masters.length)]!)
        : commands;
    const socket = { ...node.options?.socket, ...SOCKET_OPTIONS };
    this.#subscriber = await this.#connect(node.duplicate({ socket, clientSideCache: undefined }));
    await this.#subscriber.subscribe(channel, onMessage);
  }

  send(key: string, args: readonly Argument[]): Promise<unknown> {
    const commands = this.#commands;
    // Never from a replica, which may lag behind an invalidation.
    return 'masters' in commands
      ? commands.sendCommand(key, false, args, COMMAND_OPTIONS)
      : commands.sendCommand(args, COMMAND_OPTIONS);
  }

  /** A way to send a command to each server that holds keys. */
  servers(): ((args: readonly Argument[]) => Promise<unknown>)[] {
    const commands = this.#commands;
    if (!('masters' in commands)) return [(args) => commands.sendCommand(args, COMMAND_OPTIONS)];
    return commands.masters.map(
      (node) => async (args) => (await commands.nodeClient(node)).sendCommand(args, COMMAND_OPTIONS),
    );
  }

  ping(): Promise<unknown> {
    return this.#subscriber.sendCommand(['PING']);
  }

  /** A cluster opens sockets as it goes, and each would keep the process alive. */
  release(): void {
    if (this.#ownsCluster) for (const { client } of (this.#commands as Cluster).masters) client?.unref();
  }

  close(): void {
    this.#isClosed = true;
    for (const client of this.#own.splice(0)) destroy(client);
  }

  async #connect<T extends Closable & { unref?(): void }>(client: T): Promise<T> {
    if (this.#isClosed) throw new Error('The connection was given up');
    this.#own.push(client);
    client.on('error', this.#onBreak);
    client.unref?.();
    await client.connect();
    if (this.#isClosed) destroy(client);
    return client;
  }
}

function destroy(client: Closable): void {
  try {
    client.destroy();
  } catch {
    // It was closed already.
  }
}
