import { Readable } from 'node:stream';
import { LRUCache } from 'lru-cache';
import { Content } from '../models/content.js';
import type { EntryHead } from '../models/entry.js';
import { because } from '../models/reason.js';
import type { Serializer } from '../serializers/serializer.js';
import { DAMAGED, isOtherVersion, type BodyHandle } from '../stores/record.js';
import {
  END_WRITE,
  LOOKUP_HEAD,
  STARTS_BLANK,
  type Store,
  type StoreEvent,
  type StoreUser,
} from '../stores/store.js';
import { weakUser } from '../stores/weak-user.js';
import { codeOf, type Awaitable } from '../values/check.js';
import { groupsOf, isLegacy } from '../values/envelope.js';
import { ignore } from '../values/queue.js';
import { fromRecord, toRecord } from './records.js';
import { searchSlots, slotsOf, type Slot } from './slots.js';
import { StagedBody, type HeadFor } from './staging.js';
import type { Address, CacheOperation, OnFault, StoredEntry } from './stored-entry.js';

export interface LowerTierOptions {
  store: Store;
  serializer: Serializer;
  /** Change nothing at all. */
  readOnly: boolean;
  /** Delete nothing on read. */
  isOffline: boolean;
}

type Body = StoredEntry['body'];
type Epochs = { epoch?: string | undefined; pathEpoch?: string | undefined };

const NO_HEAD = new Error('The body was given up');
const MAX_UNSENT_INVALIDATIONS = 10_000;

/** A store with its serializer. It reports their faults and carries on: none of its methods rejects for one. */
export class LowerTier {
  readonly serializer: Serializer;
  readonly readOnly: boolean;
  /** Whether a read may drop what it finds damaged. */
  readonly repairs: boolean;

  readonly #store: Store;
  readonly #standIn: StoreUser;
  /** The groups, with their namespaces, that the store couldn't be told to invalidate. It isn't trusted for them. */
  readonly #unsent = new LRUCache<string, string>({
    maxSize: MAX_UNSENT_INVALIDATIONS,
    sizeCalculation: () => 1,
  });
  readonly #loads = new Map<BodyHandle, Promise<Content | undefined>>();
  #isAttached = false;

  constructor(
    { store, serializer, readOnly, isOffline }: LowerTierOptions,
    private readonly user: StoreUser,
    private readonly onFault: OnFault,
  ) {
    this.serializer = serializer;
    this.readOnly = readOnly;
    this.#store = store;
    this.#standIn = weakUser(store, user);
    this.repairs = !readOnly && !isOffline;
  }

  get store(): Store {
    if (!this.#isAttached) this.#store.attach(this.#standIn);
    this.#isAttached = true;
    return this.#store;
  }

  /** A read that comes before a write needs no body, and leaves it to the write to report a fault. */
  async read(slot: string, { group, pathGroup }: Address, isBeforeWrite = false): Promise<Slot> {
    let hasRecord = false;
    try {
      const { store } = this;
      const lookup = store[isBeforeWrite ? LOOKUP_HEAD : 'lookup'](slot, group);
      // Together, so that a remote store, as one with leases is, answers both in one round trip.
      const [{ record, epoch }, pathEpoch] =
        pathGroup !== undefined && store.lease
          ? await Promise.all([lookup, this.#epochOf(pathGroup)])
          : [await lookup];
      if (!record) return { kind: 'empty' };
      if (isOtherVersion(record)) return { kind: 'foreign', reason: because('other-format') };
      hasRecord = true;
      const reading = fromRecord(this.serializer, slot, record);
      const { head: stored, body } = reading instanceof Promise ? await reading : reading;
      // 0.1.0 noted no path, so its entry dates from before the path's first invalidation.
      const isOnPath = pathGroup !== undefined && isLegacy(stored) && store[STARTS_BLANK];
      const head = isOnPath ? { ...stored, path: { group: pathGroup, epoch: '' } } : stored;
      for (const own of groupsOf(head)) {
        // A key of the user's own may serve several URLs.
        const known = own.group === group ? epoch : own.group === pathGroup ? pathEpoch : undefined;
        if (own.epoch !== (known ?? (await store.epoch(own.group))) || this.distrusts(own.group))
          return { kind: 'unusable', reason: because('invalidated') };
      }
      return { kind: 'entry', entry: { head, body, slot, source: this.#store.name } };
    } catch (error) {
      if (!isBeforeWrite) this.onFault('read', error);
      const isDamaged = codeOf(error) === DAMAGED;
      if (isDamaged) await this.#repair(slot);
      return isDamaged || hasRecord ? { kind: 'unusable', reason: because('unreadable') } : { kind: 'fault' };
    }
  }

  /** Every variant of a key. Each record names its own groups, so any will do to ask with. */
  async readAll(key: string): Promise<StoredEntry[]> {
    const found: StoredEntry[] = [];
    const read = async (name: string) => {
      const slot = await this.read(name, { key, group: '0' });
      if (slot.kind === 'entry') found.push(slot.entry);
      return slot;
    };
    await searchSlots(slotsOf(key), read, ({ vary }) => vary.length === 0);
    return found;
  }

  /** A large body as a stream. If it turns out to be damaged, the stream fails and the entry is dropped. */
  async open(slot: string, body: BodyHandle): Promise<Readable | undefined> {
    const onError = (error: unknown) => {
      this.onFault('read', error);
      return this.#repair(slot);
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

  /** A body in memory, read once for all the calls that found it together; `undefined` if it is gone. */
  async load({ head, body, slot }: Omit<StoredEntry, 'source'>): Promise<Content | undefined> {
    if (body instanceof Content) return body;
    const read = async () => {
      const stream = await this.open(slot!, body);
      return stream && Content.read(stream, head.size);
    };
    if (!this.#loads.has(body))
      this.#loads.set(
        body,
        read().finally(() => this.#loads.delete(body)),
      );
    return this.#loads.get(body);
  }

  /** `isStoredBody` says that the slot holds this body already. */
  write(slot: string, head: EntryHead, body: Body | StagedBody, isStoredBody: boolean): Promise<boolean> {
    if (body instanceof StagedBody) return body.finish(head);
    return this.#writeOrDrop(slot, async () => {
      if (!(body instanceof Content)) {
        const recordHead = this.serializer.serializeHead(head);
        if (recordHead) return this.store.setHead(slot, recordHead, body);
      }
      const content = await this.load({ head, body, slot });
      if (!content) return false;
      const record = await toRecord(this.serializer, head, content);
      if (!isStoredBody || !record.verbatim) return this.store.set(slot, record);
      const { body: bytes, ...recordHead } = record;
      return this.store.setHead(slot, recordHead, bytes);
    });
  }

  canStream(head: EntryHead): boolean {
    return this.#store.setStream !== undefined && !!this.serializer.serializeHead(head);
  }

  /** Streams a body to the store. It rejects if `chunks` does. That is no fault, and nor is a missing head. */
  async writeStream(
    slot: string,
    chunks: AsyncIterator<Buffer>,
    headFor: HeadFor,
    size?: number,
  ): Promise<boolean> {
    let givenUp: Error | undefined;
    const giveUp = (error: Error) => Promise.reject((givenUp = error));
    const body = { [Symbol.asyncIterator]: () => ({ next: () => chunks.next().catch(giveUp) }) };
    const recordHeadFor = async (finalSize: number) => {
      const head = await headFor(finalSize);
      return head ? this.serializer.serializeHead(head)! : giveUp(NO_HEAD);
    };
    const unlessGivenUp = (error: unknown) => (givenUp ? false : Promise.reject(error));
    const write = () => this.store.setStream!(slot, body, recordHeadFor, size).catch(unlessGivenUp);
    const isWritten = await this.#writeOrDrop(slot, write);
    if (givenUp && givenUp !== NO_HEAD) throw givenUp;
    return isWritten;
  }

  /** Tries again as a stream, since a full store waits longer to make room for one. */
  async writePatiently(slot: string, head: EntryHead, bytes: Buffer): Promise<boolean> {
    const isWritten = await this.write(slot, head, new Content(bytes), false);
    if (isWritten || !this.canStream(head)) return isWritten;
    const chunks = Readable.from([bytes])[Symbol.asyncIterator]() as AsyncIterator<Buffer>;
    return this.writeStream(slot, chunks, () => head, bytes.length);
  }

  async delete(slot: string): Promise<boolean> {
    if (this.readOnly || !(await this.#attempt('delete', () => this.store.delete(slot)))) return false;
    this.#announce({ type: 'changed', key: slot });
    return true;
  }

  async invalidate(group: string, namespace: string): Promise<void> {
    const isSent =
      !this.readOnly && (await this.#attempt('invalidate', () => this.store.invalidate(group, namespace)));
    if (!isSent) return void this.#unsent.set(group, namespace);
    this.#unsent.delete(group);
    this.#announce({ type: 'invalidated', group });
  }

  distrusts(group: string): boolean {
    return this.#unsent.size > 0 && this.#unsent.has(group);
  }

  /** Tries again the invalidations that failed, for the sake of the others who share the store. */
  async retryInvalidations(): Promise<void> {
    for (const [group, namespace] of [...this.#unsent.entries()]) {
      if (this.#isAttached) await this.invalidate(group, namespace);
      if (this.distrusts(group)) return;
    }
  }

  /** The epochs for an entry whose request is about to be sent; none if it can't be stored here. */
  async beginWrite({ group, pathGroup }: Address): Promise<Epochs> {
    if (pathGroup === undefined) return { epoch: await this.#epochForWrite(group) };
    const [epoch, pathEpoch] = await Promise.all([
      this.#epochForWrite(group),
      this.#epochForWrite(pathGroup),
    ]);
    if (epoch !== undefined && pathEpoch !== undefined) return { epoch, pathEpoch };
    this.endWrite({ epoch, pathEpoch });
    return {};
  }

  endWrite({ epoch, pathEpoch }: Epochs): void {
    for (const any of [epoch, pathEpoch]) if (any !== undefined) this.#store[END_WRITE]?.();
  }

  /** Whether a group has been invalidated since the entry's request began. A fault is left for the write to report. */
  async isInvalidated(head: EntryHead): Promise<boolean> {
    const changes = groupsOf(head).map(({ group, epoch }) =>
      this.#attempt('write', async () => (await this.store.epoch(group)) !== epoch, ignore),
    );
    return (await Promise.all(changes)).some((change) => change?.value);
  }

  async close(): Promise<void> {
    if (!this.#isAttached) return;
    this.#isAttached = false;
    // From now on, others' changes go unseen.
    this.user.onEvent({ type: 'reset' });
    await this.#attempt('upkeep', () => this.#store.detach(this.#standIn));
  }

  async #epochForWrite(group: string): Promise<string | undefined> {
    if (this.readOnly) return undefined;
    if (this.distrusts(group)) await this.invalidate(group, this.#unsent.get(group)!);
    if (this.distrusts(group)) return undefined;
    return (await this.#attempt('write', () => this.store.epochForWrite(group)))?.value;
  }

  /** It rejects where a store would throw. */
  async #epochOf(group: string): Promise<string> {
    return this.store.epoch(group);
  }

  /** A failed write drops the older record, which the caller has seen superseded. */
  async #writeOrDrop(slot: string, write: () => Promise<unknown>): Promise<boolean> {
    const written = await this.#attempt('write', write);
    if (!written) await this.#attempt('delete', () => this.store.delete(slot), ignore);
    this.#announce({ type: 'changed', key: slot });
    return written !== undefined && written.value !== false;
  }

  /** What the store gives, or `undefined` after a fault. */
  async #attempt<T>(operation: CacheOperation, work: () => Awaitable<T>, onFault = this.onFault) {
    try {
      return { value: await work() };
    } catch (error) {
      return void onFault(operation, error);
    }
  }

  #announce(event: StoreEvent): void {
    this.#store.announce(event, this.#standIn);
  }

  async #repair(slot: string): Promise<void> {
    if (this.repairs) await this.#attempt('delete', () => this.store.repair(slot));
  }
}
