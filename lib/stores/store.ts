import { randomUUID } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { groupsOf, isLegacy, PATH_GROUP_LENGTH, type GroupEpoch } from '../values/envelope.js';
import { turnIfBusy } from '../values/event-loop.js';
import { FORMAT_VERSION, isBodyHandle, isOtherVersion } from './record.js';
import type { FoundRecord, RecordHead, StoreRecord } from './record.js';

/** What a store tells the sessions that use it. */
export type StoreEvent =
  /** Someone else wrote or deleted this key. */
  | { type: 'changed'; key: string }
  /** Someone else invalidated this group. */
  | { type: 'invalidated'; group: string }
  /** Changes may have gone unseen, so nothing held in memory can be trusted. */
  | { type: 'reset' }
  /** The store dropped a record to stay within its bounds. */
  | { type: 'evicted'; key: string; reason: 'size' | 'dead' }
  /** Work in the background failed. */
  | { type: 'fault'; error: Error };

/** A session, as its store sees it. */
export interface StoreUser {
  /** The time to compare `deadAt` and `expiresAt` with. */
  readonly clock: () => number;
  readonly onEvent: (event: StoreEvent) => void;
}

/** What `Store.lookup` found, and the epoch that the group is in now. */
export interface Lookup {
  record: FoundRecord | undefined;
  epoch: string;
}

/** The bytes that a store holds before it evicts, and how many of those are unused. */
export interface Capacity {
  readonly limitBytes: number;
  readonly freeBytes: number;
}

const EPOCH_KEY_PREFIX = 'epoch-';

// Symbols, so that they can't clash with a subclass's own methods.
/** @internal */
export const FORGET = Symbol('forget');
/** @internal */
export const END_WRITE = Symbol('end write');
/** @internal */
export const CAPACITY = Symbol('capacity');
/** @internal */
export const RECLAIM = Symbol('reclaim');
/** @internal */
export const LOOKUP_HEAD = Symbol('lookup head');
/** @internal */
export const STARTS_BLANK = Symbol('starts blank');

/**
 * Keeps records by key. `get`, `set`, `delete` and `entries` make a working store; every other method has
 * a default built on those four, which a store may improve on.
 *
 * A store reports a fault by rejecting, and the session carries on without it. Reading changes nothing.
 */
export abstract class Store {
  /** What `response.source` says for a hit from this store. */
  readonly name: string = 'store';

  readonly #users = new Set<StoreUser>();

  /** The record under this key, or `undefined`. */
  abstract get(key: string): Promise<StoreRecord | undefined> | StoreRecord | undefined;

  /** Keeps the record. Resolving to `false` means that the store chose not to, for instance for its size. */
  abstract set(key: string, record: StoreRecord): unknown;

  /** Removes the record, if there is one. */
  abstract delete(key: string): unknown;

  /** Every record, with its key. */
  abstract entries(): AsyncIterable<[string, StoreRecord]> | Iterable<[string, StoreRecord]>;

  /** Whether the store has been created. */
  exists(): Promise<boolean> {
    return Promise.resolve(true);
  }

  /** All that a hit needs: the record, and the current epoch of `group`. A large body may be a handle. */
  async lookup(key: string, group: string): Promise<Lookup> {
    const record = await this.get(key);
    return { record, epoch: record ? await this.epoch(group) : '' };
  }

  /** @internal `lookup`, for a record that is about to be replaced: any body may be a handle. */
  [LOOKUP_HEAD](key: string, group: string): Promise<Lookup> {
    return this.lookup(key, group);
  }

  /** Every record, outdated ones too. A store that can, leaves the bodies unread. */
  async *heads(): AsyncIterable<[string, RecordHead]> {
    for await (const [key, record] of this.entries()) {
      if (!key.startsWith(EPOCH_KEY_PREFIX)) yield [key, record];
    }
  }

  /** Stores a new head for a record that `lookup` found, with the body that it had. Resolves as `set`. */
  async setHead(key: string, head: RecordHead, body: FoundRecord['body']): Promise<unknown> {
    return this.set(key, { ...head, body: isBodyHandle(body) ? await buffer(await body.open()) : body });
  }

  /**
   * Stores a body as it arrives, at the pace that the store can take it; `head` gets its final size.
   * Nothing is kept if `body` throws. The store may stop reading early and resolve to `false`.
   * Without this method, the session collects the body in memory, up to `maxBodySize`, and calls `set`.
   */
  setStream?(
    key: string,
    body: AsyncIterable<Uint8Array>,
    head: (size: number) => Promise<RecordHead>,
    expectedSize: number | undefined,
  ): Promise<boolean>;

  /** The largest body that `set` keeps, so that the session doesn't collect a larger stream in vain. */
  get maxBodyBytes(): number {
    return Infinity;
  }

  /** @internal */
  [CAPACITY](): Promise<Capacity> {
    return Promise.resolve({ limitBytes: Infinity, freeBytes: Infinity });
  }

  /** @internal Frees what deleted records have left, if that is much. It ends in bounded time. */
  [RECLAIM]?(): Promise<void>;

  /** Drops a record that could not be read, so that the next write of it succeeds. */
  async repair(key: string): Promise<void> {
    await this.delete(key);
  }

  /** Notes that a record was used, perhaps from the memory tier. It must be cheap, and never throws. */
  touch?(key: string): void;

  /** The group's current epoch: a token that changes whenever the group is invalidated. */
  async epoch(group: string): Promise<string> {
    return (await this.get(EPOCH_KEY_PREFIX + group))?.epoch ?? '';
  }

  /** The epoch for a record whose request is about to be sent. */
  epochForWrite(group: string): Promise<string> {
    return this.epoch(group);
  }

  /** @internal Whether an epoch is known to be `''` until its group is invalidated. */
  get [STARTS_BLANK](): boolean {
    return this.epoch === Store.prototype.epoch && this.epochForWrite === Store.prototype.epochForWrite;
  }

  /** @internal Notes that a request that `epochForWrite` resolved for has been stored or given up. It never throws. */
  [END_WRITE]?(): void;

  /** Outdates every record of the group, without a scan: those stored, and those whose request has begun. */
  async invalidate(group: string, namespace: string): Promise<void> {
    const envelope = { version: FORMAT_VERSION, namespace, size: 0, expiresAt: null, deadAt: null };
    const marker = { ...envelope, group, epoch: randomUUID(), meta: '', body: new Uint8Array() };
    await this.set(EPOCH_KEY_PREFIX + group, marker);
  }

  /**
   * For a store that several processes share: waits until this one may fetch `id`, or until another has
   * finished fetching it. Resolves to a function to call when done. Rejects with the signal's reason.
   */
  lease?(id: string, signal: AbortSignal): Promise<() => Promise<void>>;

  /** False while the store may be missing other nodes' changes. The memory tier is not used meanwhile. */
  get isInSync(): boolean {
    return true;
  }

  /** Frees what nothing uses any more, such as outdated records. Without a namespace, in all of them. */
  async tidy(namespace?: string): Promise<void> {
    const epochs = new Map<string, string>();
    const records: { key: string; groups: GroupEpoch[] }[] = [];
    let hasLegacy = false;
    for await (const [key, record] of this.entries()) {
      await turnIfBusy();
      if (isOtherVersion(record) || (namespace !== undefined && record.namespace !== namespace)) continue;
      if (key.startsWith(EPOCH_KEY_PREFIX)) epochs.set(record.group, record.epoch);
      else {
        records.push({ key, groups: groupsOf(record).map(({ group, epoch }) => ({ group, epoch })) });
        hasLegacy ||= isLegacy(record);
      }
    }
    // A record of 0.1.0 doesn't name its path, so any path's epoch may be what outdates it.
    const unused = new Set(
      [...epochs.keys()].filter((group) => !hasLegacy || group.length !== PATH_GROUP_LENGTH),
    );
    for (const { key, groups } of records) {
      await turnIfBusy();
      if (groups.some(({ group, epoch }) => epoch !== (epochs.get(group) ?? ''))) await this.delete(key);
      else for (const { group } of groups) unused.delete(group);
    }
    for (const group of unused) {
      await turnIfBusy();
      await this.delete(EPOCH_KEY_PREFIX + group);
    }
  }

  /** Adds a session to those that hear this store's events. */
  attach(user: StoreUser): void {
    this.#users.add(user);
  }

  /** Removes a session, and closes the store after the last. */
  async detach(user: StoreUser): Promise<void> {
    if (this.#users.delete(user) && this.#users.size === 0) await this.close();
  }

  /** @internal Removes a session that was dropped. The store stays open, since its owner may have more use for it. */
  [FORGET](user: StoreUser): void {
    this.#users.delete(user);
  }

  /** Tells the attached sessions of an event, apart from the one that caused it. */
  announce(event: StoreEvent, except?: StoreUser): void {
    for (const user of this.#users) if (user !== except) user.onEvent(event);
  }

  /** The time by the clock of the sessions that use this store. */
  protected now(): number {
    for (const user of this.#users) return user.clock();
    return Date.now();
  }

  /** Settles background work and frees connections. Using the store again reopens it. */
  close(): Promise<void> {
    return Promise.resolve();
  }
}
