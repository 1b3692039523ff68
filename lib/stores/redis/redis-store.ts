import { randomBytes } from 'node:crypto';
import { createRequire } from 'node:module';
import { unescape } from 'node:querystring';
import { sleep } from '../../values/abort.js';
import { checkText, codeOf, invalidSecret } from '../../values/check.js';
import { parseTimeout } from '../../values/duration.js';
import { checkOptionNames } from '../../values/option-names.js';
import { ignore } from '../../values/queue.js';
import { parseSize, type Size } from '../../values/size.js';
import { isOtherVersion, LARGE_BODY_BYTES, type RecordHead, type StoreRecord } from '../record.js';
import { Store, type Lookup } from '../store.js';
import { Connection } from './connection.js';
import { decodeEpoch, decodeHead, decodeRecord, encodeRecord } from './encoding.js';
import type { Argument, RedisClientLike } from './link.js';
import * as scripts from './scripts.js';

export interface RedisStoreOptions {
  /** `redis://` or `rediss://`, of a server or of any node of a cluster. */
  url?: string | URL;
  /** Your own connected node-redis client or cluster, in place of `url`. `close()` leaves it open. */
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
const LEASE_MS = 3000;
const LONGEST_LEASE_POLL_MS = 100;
const SCAN_COUNT = 200;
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
  readonly #connection: Connection;
  readonly #nodeId = newToken();

  /** It connects on first use. */
  constructor(options: RedisStoreOptions) {
    super();
    checkOptionNames('RedisStore', options, ['url', 'client', 'prefix', 'timeout', 'maxEntrySize']);
    const { prefix = 'cached-session:', timeout = 500, maxEntrySize = LARGE_BODY_BYTES } = options;
    this.#prefix = checkText('prefix', prefix);
    this.#channel = `${prefix}changes`;
    this.#maxEntryBytes = parseSize('maxEntrySize', maxEntrySize);
    this.#connection = new Connection({
      target: targetOf(options),
      channel: this.#channel,
      timeoutMs: Math.min(parseTimeout('timeout', timeout), 60_000),
      onMessage: (message) => this.#onMessage(message),
      onGap: () => this.announce({ type: 'reset' }),
    });
  }

  override get maxBodyBytes(): number {
    return this.#maxEntryBytes;
  }

  override get isInSync(): boolean {
    return this.#connection.isUp;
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
      this.#run(
        scripts.EXTEND_EPOCH,
        EPOCH + record.group,
        [record.epoch, ttl],
        record.size / WRITE_BYTES_PER_MS,
      ),
    ]);
    return true;
  }

  async delete(key: string): Promise<void> {
    await this.#run(scripts.DELETE, recordName(key), this.#notice('changed', key));
  }

  async *entries(): AsyncIterable<[string, StoreRecord]> {
    for await (const [key] of this.heads()) {
      const record = await this.get(key);
      if (record) yield [key, record];
    }
  }

  override async lookup(key: string, group: string): Promise<Lookup> {
    if (this.get !== RedisStore.prototype.get) return super.lookup(key, group);
    const link = await this.#connection.link();
    const keys = [this.#prefix + recordName(key), this.#prefix + EPOCH + group];
    // On a cluster the two may be on different nodes, which are then asked at the same time.
    const reply = link.isCluster
      ? Promise.all(keys.map((name) => link.send(name, ['GET', name])))
      : link.send('', ['MGET', ...keys]);
    const [value, epoch] = (await this.#connection.timed(link, reply)) as (Buffer | null)[];
    return { record: value ? decodeRecord(value) : undefined, epoch: decodeEpoch(epoch) };
  }

  override async *heads(): AsyncIterable<[string, RecordHead]> {
    for await (const keys of this.#scan(RECORD)) {
      const heads = await Promise.all(keys.map((key) => this.#headOf(key)));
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
    const args = [newToken(), String(LEASE_MS)];
    for (let polls = 0; ; polls++) {
      const state = String(await this.#run(scripts.TAKE_LEASE, LEASE + id, [...args, polls > 0 ? '1' : '']));
      if (state === 'done') return () => Promise.resolve();
      if (state === 'taken') break;
      await sleep(Math.min(5 * 2 ** polls, LONGEST_LEASE_POLL_MS), signal);
    }
    const renew = () => void this.#run(scripts.RENEW_LEASE, LEASE + id, args).catch(ignore);
    const renewal = setInterval(renew, LEASE_MS / 3).unref();
    return async () => {
      clearInterval(renewal);
      await this.#run(scripts.END_LEASE, LEASE + id, args);
    };
  }

  override async tidy(namespace?: string): Promise<void> {
    // Read first, so that an epoch that gains a record during the scan has changed, and is spared.
    const unused = new Map<string, Buffer>();
    for await (const groups of this.#scan(EPOCH)) {
      const values = await Promise.all(groups.map((group) => this.#read(EPOCH + group)));
      for (const [index, value] of values.entries())
        if (value?.includes(':')) unused.set(groups[index]!, value);
    }
    for await (const [key, head] of this.heads()) {
      const isKnownCurrent = isOtherVersion(head) || head.epoch === decodeEpoch(unused.get(head.group));
      if (isKnownCurrent || head.epoch === (await this.epoch(head.group))) unused.delete(head.group);
      else if (head.namespace === (namespace ?? head.namespace)) await this.delete(key);
    }
    for (const [group, value] of unused) await this.#run(scripts.DELETE_IF_EQUAL, EPOCH + group, [value]);
  }

  override close(): Promise<void> {
    return this.#connection.close();
  }

  #read(name: string, command = 'GET', ...args: string[]): Promise<Buffer | null> {
    const key = this.#prefix + name;
    return this.#connection.send(key, [command, key, ...args]) as Promise<Buffer | null>;
  }

  #run(script: string, name: string, args: readonly Argument[], extraMs = 0): Promise<unknown> {
    const key = this.#prefix + name;
    return this.#connection.send(key, ['EVAL', script, '1', key, ...args], extraMs);
  }

  async #headOf(key: string): Promise<RecordHead | undefined> {
    try {
      const start = (await this.#read(recordName(key), 'GETRANGE', '0', String(HEAD_BYTES - 1)))!;
      const head = decodeHead(start);
      return (
        head ??
        (start.length < HEAD_BYTES ? undefined : decodeHead((await this.#read(recordName(key))) ?? start))
      );
    } catch (error) {
      if (codeOf(error) === 'WRONGTYPE') return undefined;
      throw error;
    }
  }

  /** The names of one kind under our prefix, in batches, each name once. */
  async *#scan(kind: string): AsyncIterable<string[]> {
    const start = this.#prefix + kind;
    const pattern = `${start.replace(/[\\*?[\]]/g, '\\$&')}*`;
    const link = await this.#connection.link();
    for (const send of link.servers()) {
      const seen = new Set<string>();
      let cursor = '0';
      do {
        const command = ['SCAN', cursor, 'MATCH', pattern, 'COUNT', String(SCAN_COUNT)];
        const [next, keys] = (await this.#connection.timed(link, send(command))) as [Buffer, Buffer[]];
        cursor = String(next);
        const names = keys.map((key) => key.toString('utf8', Buffer.byteLength(start)));
        yield names
          .filter((name) => !name.includes(':') && !seen.has(name) && seen.add(name))
          .map((name) => unescape(name));
      } while (cursor !== '0');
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

function targetOf({ url, client }: RedisStoreOptions): string | RedisClientLike {
  if ((url === undefined) === (client === undefined))
    throw new TypeError('RedisStore takes either `url` or `client`');
  if (client !== undefined) {
    const isClient = typeof client?.sendCommand === 'function' && typeof client.isOpen === 'boolean';
    if (!isClient) throw invalidSecret('client', client, 'a client or cluster from the `redis` package');
    return client;
  }
  const parsed = URL.parse(String(url));
  if (parsed?.protocol !== 'redis:' && parsed?.protocol !== 'rediss:') {
    throw invalidSecret('url', url, "a URL such as 'redis://localhost:6379'");
  }
  try {
    // Now, since a store that can never connect should not pass for one that is down.
    createRequire(import.meta.url).resolve('redis');
  } catch (cause) {
    throw new Error('RedisStore needs the `redis` package. Install it with: npm install redis', { cause });
  }
  return parsed.href;
}
