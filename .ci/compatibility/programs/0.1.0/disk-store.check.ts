import assert from 'node:assert/strict';
import { resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { CachedSession, DiskStore } from 'cached-session';
import type {
  BodyHandle,
  Lookup,
  RecordHead,
  StoreEvent,
  StoreRecord,
  DiskStoreOptions,
  FoundRecord,
} from 'cached-session';
import { watchOverrides } from './overrides.js';
import { repairOne, useStore, type User } from './store-usage.js';
import { collect, equal, ORIGIN } from './support.js';

class Full extends DiskStore {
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
  override setStream(
    key: string,
    body: AsyncIterable<Uint8Array>,
    head: (size: number) => Promise<RecordHead>,
    expectedSize: number | undefined,
  ): Promise<boolean> {
    return super.setStream(key, body, head, expectedSize);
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
  override invalidate(group: string): Promise<void> {
    return super.invalidate(group);
  }
  override async lease(id: string, signal: AbortSignal): Promise<() => Promise<void>> {
    return (await super.lease?.(id, signal)) ?? (() => Promise.resolve());
  }
  override get isInSync(): boolean {
    return super.isInSync;
  }
  override tidy(): Promise<void> {
    return super.tidy();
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
class Minimal extends DiskStore {
  isHiding = false;
  isRefusing = false;

  override get(key: string): Promise<StoreRecord | undefined> {
    return this.isHiding ? Promise.resolve(undefined) : super.get(key);
  }
  override set(key: string, record: StoreRecord): Promise<boolean> {
    return this.isRefusing ? Promise.resolve(false) : super.set(key, record);
  }
}

await useStore(new Minimal({ cacheDir: 'minimal' }));

const assertCalled = watchOverrides(Full);
const options: DiskStoreOptions = { cacheDir: 'full', maxSize: '100MB', directRead: false, evict: true };
const store = new Full(options);
await useStore(store);
assertCalled('repair', 'maxBodyBytes');

await repairOne(store);
equal<string>(store.cacheDir, resolve('full'));
equal(store.maxBodyBytes, Infinity);
assertCalled();

const plain = new DiskStore();
equal<string[]>([plain.name, plain.cacheDir], ['disk', resolve('.cache/cached-session')]);
const { body } = await new CachedSession({ store: plain }).get(`${ORIGIN}/large`);
const [[key, { group, epoch }]] = await collect(plain.heads());
const found: Lookup = await plain.lookup(key, group);
const record: FoundRecord = found.record!;
equal<string>(found.epoch, epoch);
assert.ok(!(record.body instanceof Uint8Array), 'a large body is a handle');
assert.ok(body.equals(await buffer(await record.body.open())));
