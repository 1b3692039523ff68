import type { Readable } from 'node:stream';
import { LRUCache } from 'lru-cache';
import { Content } from '../models/content.js';
import type { EntryHead } from '../models/entry.js';
import type { Serializer } from '../serializers/serializer.js';
import { DAMAGED, isOtherVersion, type BodyHandle } from '../stores/record.js';
import type { Store, StoreEvent, StoreUser } from '../stores/store.js';
import { onAbort } from '../values/abort.js';
import { collect } from '../values/bytes.js';
import { codeOf } from '../values/check.js';
import { ignore } from '../values/queue.js';
import { MAX_VARIANTS, slotOf, type Address, type Fits, type Held, type OnFault } from './held.js';
import { fromRecord, toRecord } from './records.js';

/** What one slot holds. */
export type Slot =
  | { kind: 'entry'; held: Held }
  | { kind: 'empty' }
  /** A record of another format version, which is left alone. */
  | { kind: 'foreign' }
  | { kind: 'unusable'; reason: string }
  /** The store itself failed, so other slots would too. */
  | { kind: 'fault' };

export interface LowerTierOptions {
  store: Store;
  serializer: Serializer;
  /** Change nothing at all. */
  readOnly: boolean;
  /** Delete nothing on read. */
  isOffline: boolean;
  clock: () => number;
  onFault: OnFault;
  onEvent: (event: StoreEvent) => void;
}

export const INVALIDATED = 'invalidated';

const MAX_PENDING_INVALIDATIONS = 10_000;
/** The longest wait for another process's fetch. */
const MAX_LEASE_WAIT_MS = 30_000;

/** A store with its serializer. It reports their faults and carries on: none of its methods rejects for one. */
export class LowerTier {
  readonly serializer: Serializer;
  readonly readOnly: boolean;

  readonly #store: Store;
  readonly #user: StoreUser;
  readonly #repairs: boolean;
  readonly #onFault: OnFault;
  /** The groups, with their namespaces, that the store couldn't be told to invalidate. It isn't trusted for them. */
  readonly #uninvalidated = new LRUCache<string, string>({
    maxSize: MAX_PENDING_INVALIDATIONS,
    sizeCalculation: () => 1,
  });
  #isAttached = false;

  constructor({ store, serializer, readOnly, isOffline, clock, onFault, onEvent }: LowerTierOptions) {
    this.serializer = serializer;
    this.readOnly = readOnly;
    this.#store = store;
    this.#user = { clock, onEvent };
    this.#repairs = !readOnly && !isOffline;
    this.#onFault = onFault;
  }

  get store(): Store {
    if (!this.#isAttached) this.#store.attach(this.#user);
    this.#isAttached = true;
    return this.#store;
  }

  async read(slot: string, group: string, onFault = this.#onFault): Promise<Slot> {
    let hasRecord = false;
    try {
      const { record, epoch } = await this.store.lookup(slot, group);
      if (!record) return { kind: 'empty' };
      if (isOtherVersion(record)) return { kind: 'foreign' };
      hasRecord = true;
      const reading = fromRecord(this.serializer, slot, record);
      const { head, body } = reading instanceof Promise ? await reading : reading;
      // A key of the user's own may serve several URLs.
      const current = record.group === group ? epoch : await this.store.epoch(record.group);
      if (record.epoch !== current || this.distrusts(record.group))
        return { kind: 'unusable', reason: INVALIDATED };
      return { kind: 'entry', held: { head, body, slot, source: this.#store.name } };
    } catch (error) {
      onFault('read', error);
      const isDamaged = codeOf(error) === DAMAGED;
      if (isDamaged) await this.#repair(slot);
      return isDamaged || hasRecord
        ? { kind: 'unusable', reason: 'the stored entry is unreadable' }
        : { kind: 'fault' };
    }
  }

  distrusts(group: string): boolean {
    return this.#uninvalidated.size > 0 && this.#uninvalidated.has(group);
  }

  /** A large body as a stream. If it turns out to be damaged, the stream fails and the entry is dropped. */
  async open({ body, slot }: Held<BodyHandle>): Promise<Readable | undefined> {
    const onError = (error: unknown) => {
      this.#onFault('read', error);
      return this.#repair(slot!);
    };
    try {
      const stream = await body.open();
      const destroy = stream._destroy.bind(stream);
      // The reader hears of damage once it is repaired, so that trying again succeeds.
      stream._destroy = (error, done) => {
        const repair = codeOf(error) === DAMAGED ? onError(error) : Promise.resolve();
        void repair.then(() => destroy(error, done));
      };
      return stream.on('error', ignore);
    } catch (error) {
      await onError(error);
      return undefined;
    }
  }

  async load(held: Held<BodyHandle>): Promise<Content | undefined> {
    const stream = await this.open(held);
    const bytes = stream && (await collect(stream, held.head.size).catch(ignore));
    return bytes ? new Content(bytes) : undefined;
  }

  /** The slot for a new entry: that of the variant it supersedes, else a free one, else the oldest. */
  async chooseSlot({ key, group }: Address, head: EntryHead, fits: Fits): Promise<string | undefined> {
    let free: string | undefined;
    let oldest: Held | undefined;
    for (let index = 0, emptyRun = 0; index < MAX_VARIANTS && emptyRun < 2; index++) {
      const slot = slotOf(key, index);
      const found = await this.read(slot, group, ignore);
      emptyRun = found.kind === 'empty' ? emptyRun + 1 : 0;
      if (found.kind === 'foreign') continue;
      // An entry without `Vary` fits every request, so it goes first, where it hides older variants.
      if (head.vary.length === 0 || found.kind === 'fault') return free ?? slot;
      if (found.kind !== 'entry') free ??= slot;
      else if (await fits(found.held.head)) return slot;
      else if (!oldest || found.held.head.receivedAt < oldest.head.receivedAt) oldest = found.held;
    }
    return free ?? oldest?.slot;
  }

  /** `isStoredBody` says that the slot holds this body already. */
  write(slot: string, head: EntryHead, body: Content | BodyHandle, isStoredBody: boolean): Promise<boolean> {
    return this.#writeOrDrop(slot, async () => {
      if (!(body instanceof Content)) {
        const recordHead = this.serializer.serializeHead(head);
        if (recordHead) return this.store.setHead(slot, recordHead, body);
      }
      const content = body instanceof Content ? body : await this.load({ head, body, slot, source: '' });
      if (!content) return false;
      const record = await toRecord(this.serializer, head, content);
      const { body: bytes, ...recordHead } = record;
      return isStoredBody && record.verbatim
        ? this.store.setHead(slot, recordHead, bytes)
        : this.store.set(slot, record);
    });
  }

  canStream(head: EntryHead): boolean {
    return !this.readOnly && this.#store.setStream !== undefined && !!this.serializer.serializeHead(head);
  }

  /** Stores a body as it arrives. If `chunks` or `headFor` throws, that is no fault, and the slot is left as it was. */
  async writeStream(
    slot: string,
    chunks: AsyncIterable<Uint8Array>,
    headFor: (size: number) => EntryHead,
    expectedSize: number | undefined,
  ): Promise<boolean> {
    let isGivenUp = false;
    const giveUp = (error: unknown): never => {
      isGivenUp = true;
      throw error;
    };
    const source = chunks[Symbol.asyncIterator]();
    const watched = { [Symbol.asyncIterator]: () => ({ next: () => source.next().catch(giveUp) }) };
    const recordHeadFor = (size: number) =>
      Promise.resolve(size)
        .then(headFor)
        .then((head) => this.serializer.serializeHead(head)!, giveUp);
    return this.#writeOrDrop(slot, () =>
      this.store.setStream!(slot, watched, recordHeadFor, expectedSize).catch((error: unknown) => {
        if (isGivenUp) return false;
        throw error;
      }),
    );
  }

  async delete(slot: string): Promise<boolean> {
    if (this.readOnly) return false;
    try {
      await this.store.delete(slot);
      this.#store.announce({ type: 'changed', key: slot }, this.#user);
      return true;
    } catch (error) {
      this.#onFault('delete', error);
      return false;
    }
  }

  async invalidate(group: string, namespace: string): Promise<void> {
    try {
      if (this.readOnly) return void this.#uninvalidated.set(group, namespace);
      await this.store.invalidate(group, namespace);
      this.#uninvalidated.delete(group);
      this.#store.announce({ type: 'invalidated', group }, this.#user);
    } catch (error) {
      this.#uninvalidated.set(group, namespace);
      this.#onFault('invalidate', error);
    }
  }

  /** Tries again the invalidations that failed, for the sake of the others who share the store. */
  async retryInvalidations(): Promise<void> {
    for (const [group, namespace] of [...this.#uninvalidated.entries()]) {
      await this.invalidate(group, namespace);
      if (this.distrusts(group)) return;
    }
  }

  /** The epoch for an entry whose request is about to be sent; `undefined` if it can't be stored here. */
  async epochForWrite(group: string): Promise<string | undefined> {
    if (this.readOnly) return undefined;
    if (this.distrusts(group)) await this.invalidate(group, this.#uninvalidated.get(group)!);
    try {
      return this.distrusts(group) ? undefined : await this.store.epochForWrite(group);
    } catch (error) {
      this.#onFault('write', error);
      return undefined;
    }
  }

  get hasLeases(): boolean {
    return !this.readOnly && this.#store.lease !== undefined;
  }

  /** Waits for this process's turn to fetch. It gives a function to call when done. */
  async lease(id: string, signal: AbortSignal, waitMs: number): Promise<(() => void) | undefined> {
    const patience = new AbortController();
    const timer = setTimeout(() => patience.abort(), Math.min(waitMs, MAX_LEASE_WAIT_MS));
    const unsubscribe = onAbort(signal, () => patience.abort());
    try {
      const release = await this.store.lease!(id, patience.signal);
      return () => void release().catch(ignore);
    } catch {
      // The lookup before it and the write after it report the store's fault.
      return undefined;
    } finally {
      clearTimeout(timer);
      unsubscribe();
    }
  }

  async close(): Promise<void> {
    if (!this.#isAttached) return;
    this.#isAttached = false;
    await this.#store.detach(this.#user).catch((error: unknown) => this.#onFault('upkeep', error));
  }

  /** A failed write drops the older record, which the caller has seen superseded. */
  async #writeOrDrop(slot: string, write: () => Promise<unknown>): Promise<boolean> {
    try {
      return (await write()) !== false;
    } catch (error) {
      this.#onFault('write', error);
      await Promise.resolve(slot)
        .then((key) => this.store.delete(key))
        .catch(ignore);
      return false;
    } finally {
      this.#store.announce({ type: 'changed', key: slot }, this.#user);
    }
  }

  async #repair(slot: string): Promise<void> {
    if (this.#repairs)
      await this.store.repair(slot).catch((error: unknown) => this.#onFault('delete', error));
  }
}
