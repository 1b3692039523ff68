import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { Store } from 'cached-session';
import type { BodyHandle, Lookup, RecordHead, StoreEvent, StoreRecord } from 'cached-session';
import { watchOverrides } from './overrides.js';
import { repairOne, useStore, type User } from './store-usage.js';

/** The four methods that make a store. */
class MapStore extends Store {
  readonly #records = new Map<string, StoreRecord>();
  isHiding = false;
  isRefusing = false;

  override get(key: string): StoreRecord | undefined {
    return this.isHiding ? undefined : this.#records.get(key);
  }
  override set(key: string, record: StoreRecord): boolean {
    if (!this.isRefusing) this.#records.set(key, record);
    return !this.isRefusing;
  }
  override delete(key: string): void {
    this.#records.delete(key);
  }
  override entries(): Iterable<[string, StoreRecord]> {
    return [...this.#records];
  }
}

class Full extends Store {
  override readonly name = 'full';
  readonly #records = new Map<string, StoreRecord>();
  isHiding = false;
  isRefusing = false;

  override async get(key: string): Promise<StoreRecord | undefined> {
    return this.isHiding ? undefined : this.#records.get(key);
  }
  override async set(key: string, record: StoreRecord): Promise<boolean> {
    if (!this.isRefusing) this.#records.set(key, record);
    return !this.isRefusing;
  }
  override async delete(key: string): Promise<void> {
    this.#records.delete(key);
  }
  override async *entries(): AsyncIterable<[string, StoreRecord]> {
    yield* [...this.#records];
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

  get time(): number {
    return this.now();
  }
}

await useStore(new MapStore());

const assertCalled = watchOverrides(Full);
const store = new Full();
await useStore(store);
assertCalled('repair', 'maxBodyBytes', 'now', 'time');

await repairOne(store);
const heard: StoreEvent[] = [];
store.attach({ clock: () => 7, onEvent: (event) => heard.push(event) });
store.announce({ type: 'reset' });
assert.deepEqual([store.time, store.maxBodyBytes, heard], [7, Infinity, [{ type: 'reset' }]]);
assertCalled();
