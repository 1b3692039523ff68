import { isNotWritable, notConnected, throwIfOutage } from './faults.js';
import type { Argument, Client, Cluster } from './node-redis.js';
import { OwnClients } from './own-clients.js';
import * as scripts from './scripts.js';
import type { Target } from './target.js';

/** What every link of one store is made from. */
export interface LinkOptions {
  target: Target;
  channel: string;
  /** A key of ours that never exists. */
  probeKey: string;
  /** From 0 to 1: which node of a cluster to subscribe on. Links that overlap on one node miss no message. */
  nodeChoice: number;
}

/** Bulk strings (RESP type `$`) as Buffers, and none of node-redis's own timers: the connection keeps time. */
const COMMAND_OPTIONS = { typeMapping: { ['$'.charCodeAt(0)]: Buffer }, timeout: 0 };

/** A way to send commands, and a subscription that has missed nothing since it began. It never reconnects. */
export class Link {
  readonly #options: LinkOptions;
  readonly #onBreak: (error: Error) => void;
  readonly #own = new OwnClients();
  #commands!: Client | Cluster;
  #subscriber!: Client;
  /** Behind Sentinel: a client that is open for as long as our server is the primary. */
  #primary: Client | undefined;

  /** `onBreak` is called once the subscription can't be relied on. */
  constructor(options: LinkOptions, onBreak: (error: Error) => void) {
    this.#options = options;
    this.#onBreak = onBreak;
  }

  get isCluster(): boolean {
    return 'masters' in this.#commands;
  }

  /** False once the command connection has closed, which Redis does to an idle one if it has a `timeout`. */
  get canSend(): boolean {
    return this.#commands.isOpen;
  }

  /** Connects and subscribes. */
  async open(onMessage: (message: string) => void): Promise<void> {
    const { channel, nodeChoice } = this.#options;
    this.#commands = await this.#connect();
    // On a cluster any node will do, since PUBLISH reaches them all.
    const servers = this.servers();
    const server = await this.#clientOf(servers[Math.floor(nodeChoice * servers.length)]);
    this.#subscriber = await this.#own.duplicate(server, this.#onBreak);
    await this.#subscriber.subscribe(channel, onMessage);
  }

  /** Rejects unless every server is serving. If Redis takes no writes, it resolves to the refusal. */
  async probe(): Promise<Error | undefined> {
    const [refusal] = await Promise.all([
      this.send(this.#options.probeKey, this.#probeCommand).then(
        () => undefined,
        (error: Error) => (isNotWritable(error) ? error : throwIfOutage(error)),
      ),
      ...this.servers().map((server) =>
        this.sendTo(server, ['PING']).catch((error: unknown) => isNotWritable(error) || throwIfOutage(error)),
      ),
    ]);
    return refusal;
  }

  send(key: string, args: readonly Argument[]): Promise<unknown> {
    this.#checkPrimary();
    const commands = this.#commands;
    // Never from a replica, which may lag behind an invalidation.
    return 'masters' in commands
      ? commands.sendCommand(key, false, args, COMMAND_OPTIONS)
      : commands.sendCommand(args, COMMAND_OPTIONS);
  }

  /** A name for each server that holds keys, the same on every link to the same servers. */
  servers(): string[] {
    return 'masters' in this.#commands ? this.#commands.masters.map(({ address }) => address).sort() : [''];
  }

  async sendTo(server: string, args: readonly Argument[]): Promise<unknown> {
    this.#checkPrimary();
    return (await this.#clientOf(server)).sendCommand(args, COMMAND_OPTIONS);
  }

  /** Resolves once every message that its server had published has arrived. */
  async ping(): Promise<void> {
    this.#checkPrimary();
    await this.#subscriber.sendCommand(['PING']).catch((error: unknown) => {
      // After a failed save, Redis answers PING with MISCONF.
      if (!isNotWritable(error)) throwIfOutage(error);
    });
  }

  unref(): void {
    this.#own.unref();
  }

  close(): void {
    this.#own.close();
  }

  get #probeCommand(): Argument[] {
    return ['EVAL', scripts.PROBE, '1', this.#options.probeKey];
  }

  async #connect(): Promise<Client | Cluster> {
    const { target } = this.#options;
    switch (target.kind) {
      case 'url':
        return this.#own.dial(target.redis, target.url);
      case 'client':
        if (!target.client.isOpen) throw notConnected();
        return target.client;
      case 'sentinel':
        this.#primary = await target.finder.find(this.#probeCommand);
        return this.#own.duplicate(this.#primary);
    }
  }

  async #clientOf(server: string | undefined): Promise<Client> {
    // A cluster that is asked for a node connects to it, even after it was destroyed.
    this.#own.throwIfClosed();
    const commands = this.#commands;
    if (!('masters' in commands)) return commands;
    const node = commands.masters.find(({ address }) => address === server);
    if (!node) throw new Error(`The cluster has no primary ${server ?? 'at all'}`);
    const client = await commands.nodeClient(node);
    // Or each attempt of an outage would add to the queue of the caller's client.
    if (!client.isReady) throw new Error(`The cluster's node ${server} is not connected`);
    return client;
  }

  #checkPrimary(): void {
    if (this.#primary?.isOpen !== false) return;
    const error = new Error('The Sentinel client has left this primary');
    this.#onBreak(error);
    throw error;
  }
}
