import { buffer } from 'node:stream/consumers';
import { MemoryStore } from 'cached-session';
import type { BodyHandle, Lookup, RecordHead, StoreEvent, StoreRecord, MemoryOptions } from 'cached-session';
import { watchOverrides } from './overrides.js';
import { repairOne, useStore, type User } from './store-usage.js';
import { equal } from './support.js';

class Full extends MemoryStore {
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
    super.touch(key);
  }
  override epoch(group: string): Promise<string> {
    return super.epoch(group);
  }
  override epochForWrite(group: string): Promise<string> {
    return super.epochForWrite(group);
  }
  override invalidate(group: string, namespace: string): Promise<void> {
    return super.invalidate(group, namespace);
  }
  override async lease(id: string, signal: AbortSignal): Promise<() => Promise<void>> {
    return (await super.lease?.(id, signal)) ?? (() => Promise.resolve());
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
class Minimal extends MemoryStore {
  isHiding = false;
  isRefusing = false;

  override get(key: string): Promise<StoreRecord | undefined> {
    return this.isHiding ? Promise.resolve(undefined) : super.get(key);
  }
  override set(key: string, record: StoreRecord): Promise<boolean> {
    return this.isRefusing ? Promise.resolve(false) : super.set(key, record);
  }
}

const options: MemoryOptions = { maxSize: '64MB', maxAge: '1h' };
await useStore(new Minimal(options));

const assertCalled = watchOverrides(Full);
const store = new Full();
await useStore(store);
assertCalled('repair', 'maxBodyBytes');

await repairOne(store);
equal(store.maxBodyBytes, Infinity);
equal<string>(new MemoryStore().name, 'memory');
assertCalled();
