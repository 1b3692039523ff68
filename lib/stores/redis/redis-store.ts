import { randomBytes } from 'node:crypto';
import { unescape } from 'node:querystring';
import { checkText, codeOf } from '../../values/check.js';
import { parseTimeout } from '../../values/duration.js';
import { groupsOf } from '../../values/envelope.js';
import { checkOptionNames } from '../../values/option-names.js';
import { parseSize, type Size } from '../../values/size.js';
import { isOtherVersion, LARGE_BODY_BYTES, type RecordHead, type StoreRecord } from '../record.js';
import { Store, type Lookup } from '../store.js';
import { Connection } from './connection.js';
import { decodeEpoch, decodeHead, decodeRecord, encodeRecord } from './encoding.js';
import { Lease } from './lease.js';
import type { Argument, RedisClientLike } from './node-redis.js';
import type { ReconnectorOptions } from './reconnector.js';
import * as scripts from './scripts.js';
import { targetOf } from './target.js';

export interface RedisStoreOptions {
  /** `redis://` or `rediss://`, of a server or of any node of a cluster. */
  url?: string | URL;
  /** Your own connected node-redis client, cluster or Sentinel client, in place of `url`. `close()` leaves it open. */
  client?: RedisClientLike;
  /** What every key starts with. Default: `'cached-session:'`. */
  prefix?: string;
  /** The longest wait for a reply: milliseconds, or words. Default: 500 ms. */
  timeout?: number | string;
  /** A larger body is delivered but not stored. Default: `'8MiB'`. */
  maxEntrySize?: Size;
}

const RECORD = 'r:';
const EPOCH = 'e:';
const LEASE = 'l:';

/** A request that takes longer finds its epoch gone, and its response is not kept. */
const OPEN_EPOCH_MS = 10 * 60 * 1000;
const HEAD_BYTES = 4096;
/** A write gets this much longer than `timeout` for its size. */
const WRITE_BYTES_PER_MS = 20_000;

/** Escaped, since a colon marks a key of a longer prefix that starts as ours does. */
const recordName = (key: string) => RECORD + encodeURIComponent(key);
const newToken = () => randomBytes(8).toString('hex');

/** A lower tier that a fleet shares. It keeps the nodes' memory tiers coherent, and lets one node fetch for all. */
export class RedisStore extends Store {
  override readonly name: string = 'redis';

  readonly #prefix: string;
  readonly #channel: string;
  readonly #maxEntryBytes: number;
  readonly #connectionOptions: ReconnectorOptions;
  readonly #nodeId = newToken();
  #connection: Connection | undefined;

  /** It connects on first use. */
  constructor(options: RedisStoreOptions) {
    super();
    checkOptionNames('RedisStore', options, ['url', 'client', 'prefix', 'timeout', 'maxEntrySize']);
    const { prefix = 'cached-session:', timeout = 500, maxEntrySize = LARGE_BODY_BYTES } = options;
    this.#prefix = checkText('prefix', prefix);
    this.#channel = `${prefix}changes`;
    this.#maxEntryBytes = parseSize('maxEntrySize', maxEntrySize);
    this.#connectionOptions = {
      target: targetOf(options.url, options.client),
      channel: this.#channel,
      probeKey: prefix + LEASE + this.#nodeId,
      nodeChoice: Math.random(),
      timeoutMs: Math.min(parseTimeout('timeout', timeout), 60_000),
    };
  }

  override get maxBodyBytes(): number {
    return this.#maxEntryBytes;
  }

  override get isInSync(): boolean {
    return this.#connection?.isUp ?? false;
  }

  async get(key: string): Promise<StoreRecord | undefined> {
    const value = await this.#read(recordName(key));
    return value ? decodeRecord(value) : undefined;
  }

  async set(key: string, record: StoreRecord): Promise<boolean> {
    const ttlMs = record.deadAt === null ? Infinity : Math.ceil(record.deadAt - this.now());
    if (ttlMs <= 0 || record.body.byteLength > this.#maxEntryBytes) return this.delete(key).then(() => false);
    const ttl = ttlMs === Infinity ? '' : String(ttlMs);
    const args = [encodeRecord(record), ttl, ...this.#notice('changed', key)];
    await Promise.all([
      this.#run(scripts.WRITE, recordName(key), args, record.size / WRITE_BYTES_PER_MS),
      ...groupsOf(record).map(({ group, epoch }) =>
        this.#run(scripts.EXTEND_EPOCH, EPOCH + group, [epoch, ttl], record.size / WRITE_BYTES_PER_MS),
      ),
    ]);
    return true;
  }

  async delete(key: string): Promise<void> {
    await this.#run(scripts.DELETE, recordName(key), this.#notice('changed', key));
  }

  async *entries(): AsyncIterable<[string, StoreRecord]> {
    const { closing } = this.#open();
    for await (const [key] of this.heads()) {
      closing.throwIfAborted();
      const record = await this.get(key);
      if (record) yield [key, record];
    }
  }

  override async lookup(key: string, group: string): Promise<Lookup> {
    const connection = this.#open();
    if (this.get !== RedisStore.prototype.get) {
      const record = await this.get(key);
      connection.closing.throwIfAborted();
      return { record, epoch: record ? await this.epoch(group) : '' };
    }
    const [value, epoch] = await connection.readAll([
      this.#prefix + recordName(key),
      this.#prefix + EPOCH + group,
    ]);
    return { record: value ? decodeRecord(value) : undefined, epoch: decodeEpoch(epoch) };
  }

  override async *heads(): AsyncIterable<[string, RecordHead]> {
    const connection = this.#open();
    for await (const keys of this.#scan(connection, RECORD)) {
      const heads = await Promise.all(keys.map((key) => this.#headOf(connection, key)));
      for (const [index, head] of heads.entries()) if (head) yield [keys[index]!, head];
    }
  }

  override async epoch(group: string): Promise<string> {
    return decodeEpoch(await this.#read(EPOCH + group));
  }

  override async epochForWrite(group: string): Promise<string> {
    return decodeEpoch(
      await this.#run(scripts.OPEN_EPOCH, EPOCH + group, [newToken(), String(OPEN_EPOCH_MS)]),
    );
  }

  override async invalidate(group: string): Promise<void> {
    await this.#run(scripts.INVALIDATE, EPOCH + group, this.#notice('invalidated', group));
  }

  override async lease(id: string, signal: AbortSignal): Promise<() => Promise<void>> {
    signal.throwIfAborted();
    const lease = new Lease(this.#open(), this.#prefix + LEASE + id);
    await lease.acquire(signal);
    return () => lease.release();
  }

  override async tidy(namespace?: string): Promise<void> {
    const connection = this.#open();
    const { closing } = connection;
    // Read first, so that an epoch that gains a record during the scan has changed, and is spared.
    const unused = new Map<string, Buffer>();
    for await (const groups of this.#scan(connection, EPOCH)) {
      const values = await Promise.all(
        groups.map((group) => connection.read('GET', this.#prefix + EPOCH + group)),
      );
      for (const [index, value] of values.entries())
        if (value?.includes(':')) unused.set(groups[index]!, value);
    }
    closing.throwIfAborted();
    for await (const [key, head] of this.heads()) {
      let isCurrent = true;
      for (const { group, epoch } of isOtherVersion(head) ? [] : groupsOf(head)) {
        closing.throwIfAborted();
        isCurrent &&= epoch === decodeEpoch(unused.get(group)) || epoch === (await this.epoch(group));
      }
      closing.throwIfAborted();
      if (isCurrent) for (const { group } of groupsOf(head)) unused.delete(group);
      else if (head.namespace === (namespace ?? head.namespace)) await this.delete(key);
    }
    for (const [group, value] of unused)
      await connection.run(scripts.DELETE_IF_EQUAL, this.#prefix + EPOCH + group, [value]);
  }

  override async close(): Promise<void> {
    await this.#connection?.close();
  }

  /**
   * The connection for a new call, which reopens a closed store. A call of several steps keeps the one that it
   * began with, and checks `closing` before each use of a public method, which would count as a new call.
   */
  #open(): Connection {
    if (this.#connection && !this.#connection.isClosed) return this.#connection;
    const events = {
      onMessage: (message: string) => this.#onMessage(message),
      onResume: () => this.announce({ type: 'reset' }),
    };
    return (this.#connection = new Connection(
      this.#connectionOptions,
      events,
      this.#connection !== undefined,
    ));
  }

  #read(name: string): Promise<Buffer | null> {
    return this.#open().read('GET', this.#prefix + name);
  }

  #run(script: string, name: string, args: readonly Argument[], extraMs = 0): Promise<unknown> {
    return this.#open().run(script, this.#prefix + name, args, extraMs);
  }

  async #headOf(connection: Connection, key: string): Promise<RecordHead | undefined> {
    const name = this.#prefix + recordName(key);
    try {
      const start = (await connection.read('GETRANGE', name, '0', String(HEAD_BYTES - 1)))!;
      const head = decodeHead(start);
      if (head || start.length < HEAD_BYTES) return head;
      return decodeHead((await connection.read('GET', name)) ?? start);
    } catch (error) {
      if (codeOf(error) === 'WRONGTYPE') return undefined;
      throw error;
    }
  }

  /** The names of one kind under our prefix, in batches. */
  async *#scan(connection: Connection, kind: string): AsyncIterable<string[]> {
    const start = this.#prefix + kind;
    for await (const keys of connection.scan(`${start.replace(/[\\*?[\]]/g, '\\$&')}*`)) {
      const names = keys.map((key) => key.slice(start.length));
      yield names.filter((name) => !name.includes(':')).map((name) => unescape(name));
    }
  }

  #notice(type: 'changed' | 'invalidated', subject: string): string[] {
    return [this.#channel, `${this.#nodeId} ${type} ${subject}`];
  }

  #onMessage(message: string): void {
    const [nodeId, type, subject = ''] = message.split(' ');
    if (nodeId === this.#nodeId) return;
    if (type === 'changed') this.announce({ type, key: subject });
    else this.announce(type === 'invalidated' ? { type, group: subject } : { type: 'reset' });
  }
}
