import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import type { BodyHandle, Lookup, RecordHead, StoreEvent, StoreRecord } from 'cached-session';
import { RedisStore, type RedisClientLike, type RedisStoreOptions } from 'cached-session/redis';
import { createClient } from 'redis';
import { watchOverrides } from './overrides.js';
import { repairOne, useStore, type User } from './store-usage.js';
import { equal, REDIS_URL } from './support.js';

class Full extends RedisStore {
  override readonly name = 'full';
  isHiding = false;
  isRefusing = false;

  override get(key: string): Promise<StoreRecord | undefined> {
    return this.isHiding ? Promise.resolve(undefined) : super.get(key);
  }
  override set(key: string, record: StoreRecord): Promise<boolean> {
    return this.isRefusing ? Promise.resolve(false) : super.set(key, record);
  }
  override delete(key: string): Promise<void> {
    return super.delete(key);
  }
  override entries(): AsyncIterable<[string, StoreRecord]> {
    return super.entries();
  }
  override exists(): Promise<boolean> {
    return super.exists();
  }
  override lookup(key: string, group: string): Promise<Lookup> {
    return super.lookup(key, group);
  }
  override heads(): AsyncIterable<[string, RecordHead]> {
    return super.heads();
  }
  override setHead(key: string, head: RecordHead, body: Uint8Array | BodyHandle): Promise<unknown> {
    return super.setHead(key, head, body);
  }
  override async setStream(
    key: string,
    body: AsyncIterable<Uint8Array>,
    head: (size: number) => Promise<RecordHead>,
  ): Promise<boolean> {
    const bytes = await buffer(body);
    return this.set(key, { ...(await head(bytes.length)), body: bytes });
  }
  override get maxBodyBytes(): number {
    return super.maxBodyBytes;
  }
  override repair(key: string): Promise<void> {
    return super.repair(key);
  }
  override touch(key: string): void {
    super.touch?.(key);
  }
  override epoch(group: string): Promise<string> {
    return super.epoch(group);
  }
  override epochForWrite(group: string): Promise<string> {
    return super.epochForWrite(group);
  }
  override invalidate(group: string): Promise<void> {
    return super.invalidate(group);
  }
  override lease(id: string, signal: AbortSignal): Promise<() => Promise<void>> {
    return super.lease(id, signal);
  }
  override get isInSync(): boolean {
    return super.isInSync;
  }
  override tidy(namespace?: string): Promise<void> {
    return super.tidy(namespace);
  }
  override attach(user: User): void {
    super.attach(user);
  }
  override detach(user: User): Promise<void> {
    return super.detach(user);
  }
  override announce(event: StoreEvent, except?: User): void {
    super.announce(event, except);
  }
  protected override now(): number {
    return super.now();
  }
  override close(): Promise<void> {
    return super.close();
  }
}

/** Without `lookup` or `setHead`, whose faster paths must not go round these two. */
class Minimal extends RedisStore {
  isHiding = false;
  isRefusing = false;

  override get(key: string): Promise<StoreRecord | undefined> {
    return this.isHiding ? Promise.resolve(undefined) : super.get(key);
  }
  override set(key: string, record: StoreRecord): Promise<boolean> {
    return this.isRefusing ? Promise.resolve(false) : super.set(key, record);
  }
}

const settings = (): RedisStoreOptions => ({
  prefix: `${randomUUID()}:`,
  timeout: '20s',
  maxEntrySize: '16MiB',
});

const connection = await createClient({ url: REDIS_URL }).connect();
const client: RedisClientLike = connection;
const minimal = new Minimal({ ...settings(), client });
await useStore(minimal);
equal<string>(minimal.name, 'redis');
assert.ok(client.isOpen, "close() leaves the caller's client open");
connection.destroy();

// Never called: it holds the type to the three members that a client has to have.
export function wrap(inner: RedisClientLike): RedisClientLike {
  return { isOpen: inner.isOpen, sendCommand: inner.sendCommand, duplicate: inner.duplicate };
}

const assertCalled = watchOverrides(Full);
const store = new Full({ ...settings(), url: new URL(REDIS_URL) });
await useStore(store);
assertCalled('repair', 'maxBodyBytes');

await repairOne(store);
equal(store.maxBodyBytes, 16 * 2 ** 20);
assertCalled();
