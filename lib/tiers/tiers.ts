import { Content } from '../models/content.js';
import { withTags, type EntryHead } from '../models/entry.js';
import { because, type Reason } from '../models/reason.js';
import type { StoreEvent } from '../stores/store.js';
import { Queues } from '../values/queue.js';
import { LowerTier, type LowerTierOptions } from './lower-tier.js';
import { isPartKey } from './manifest.js';
import type { MemoryEntry, MemoryTier } from './memory-tier.js';
import { PendingList, type Pending } from './pending.js';
import { keyOfSlot, NOT_CACHED, searchSlots, slotsOf, type Slot } from './slots.js';
import { stage, StagedBody } from './staging.js';
import { isSameResponse, overlaps, type Address, type EvictEvent } from './stored-entry.js';
import type { ListedEntry, LookupResult, OnFault, Selects, StoredEntry } from './stored-entry.js';

export { LARGE_BODY_BYTES } from '../stores/record.js';

export interface Query {
  readonly selects: Selects;
  /** Whether an entry in memory is good enough, so that the lower tier needn't be asked for a newer one. */
  readonly suffices: (head: EntryHead) => boolean;
  /** A large body up to this size is read whole. */
  readonly loadBytes: number;
  /** Look in every slot, where a miss can't be mended by a fetch. */
  readonly isExhaustive: boolean;
}

/** A response to commit. */
export interface Write {
  readonly pending: Pending;
  readonly head: EntryHead;
  readonly selects: Selects;
  /** The entry that its request found, if any. */
  readonly found: StoredEntry | undefined;
}

/** What became of a response. `entry` is there if the calls that waited for it can be served from it. */
export type WriteResult =
  | { kind: 'stored'; head: EntryHead; entry: StoredEntry | undefined }
  | { kind: 'skipped'; reason: Reason; entry?: StoredEntry | undefined };

export const DELETED: WriteResult = { kind: 'skipped', reason: because('deleted-meanwhile') };
export const NOT_KEPT: WriteResult = { kind: 'skipped', reason: because('not-kept') };
const MAX_READS = 4;

/**
 * The memory tier in front of the lower one. Changes to a key are made one at a time, and each outdates the
 * reads and requests that it overlaps, so nothing that was deleted or replaced comes back.
 */
export class Tiers {
  readonly lower: LowerTier | undefined;
  readonly pending = new PendingList();

  readonly #changes = new Queues();
  /** The slots being read, for concurrent lookups to share. Any change ends the sharing. */
  readonly #reads = new Map<string, Promise<Slot>>();

  constructor(
    readonly memory: MemoryTier | undefined,
    lower: LowerTierOptions | undefined,
    private readonly clock: () => number,
    private readonly onFault: OnFault,
    private readonly onEvict: (event: EvictEvent) => void,
  ) {
    this.lower = lower && new LowerTier(lower, { clock, onEvent: (event) => this.#onEvent(event) }, onFault);
  }

  /** The variants of a key that the memory tier can vouch for. */
  inMemory(key: string, nowMs: number): readonly MemoryEntry[] {
    return this.memory && this.lower?.store.isInSync !== false ? this.memory.get(key, nowMs) : [];
  }

  /** The newest entry that a request selects. One from the lower tier is copied into memory. */
  async find(address: Address, query: Query): Promise<LookupResult> {
    for (let count = 0; count < MAX_READS; count++) {
      const read = this.pending.begin('read', address);
      try {
        const variants = this.inMemory(address.key, this.clock());
        let above: StoredEntry | undefined;
        for (const variant of variants) if (!above && (await query.selects(variant.head))) above = variant;
        if (above && (!this.lower || query.suffices(above.head))) return { entry: above };
        if (!this.lower) return { reason: variants.length > 0 ? because('vary-mismatch') : NOT_CACHED };

        const below = await this.#findBelow(address, query);
        const { entry, reason } = below;
        if (read.isKeyChanged || [above, entry].some((any) => any && read.isDeleted(any.head))) continue;
        const isGone = reason?.code === 'invalidated' && above?.slot !== undefined;
        if (above && !isGone && (!entry || entry.head.receivedAt < above.head.receivedAt))
          return { entry: above };
        if (!entry) return below;
        const known = entry.body instanceof Content && this.memory?.contentLike(address.key, entry.body);
        const current = known ? { ...entry, body: known } : entry;
        this.#replaceInMemory([entry.head, above?.head], current);
        return { entry: current };
      } finally {
        this.pending.end(read);
      }
    }
    return { reason: because('changed-while-read') };
  }

  /** The entries under a key, whichever requests they answer. Those in memory stand for the rest. */
  async variantsOf(key: string): Promise<readonly StoredEntry[]> {
    const above = this.inMemory(key, this.clock());
    return above.length > 0 || !this.lower ? above : this.lower.readAll(key);
  }

  /** Notes that an entry was served, so that eviction spares it. */
  touch({ slot }: StoredEntry): void {
    if (slot !== undefined && !this.lower!.readOnly) this.lower!.store.touch?.(slot);
  }

  /** Call it just before the request is sent. */
  async captureEpoch(pending: Pending): Promise<void> {
    if (this.lower) Object.assign(pending, await this.lower.beginWrite(pending.address));
  }

  endWrite(pending: Pending): void {
    this.pending.end(pending);
    this.lower?.endWrite(pending);
  }

  /** Runs a write that has no request of its own. */
  async writing<T>(address: Address, write: (pending: Pending) => Promise<T>): Promise<T> {
    const pending = this.pending.begin('write', address);
    try {
      await this.captureEpoch(pending);
      return await write(pending);
    } finally {
      this.endWrite(pending);
    }
  }

  /** Streams a large body to the lower tier, ready for `commit`. */
  async stage(write: Write, chunks: AsyncIterator<Buffer>, size?: number): Promise<StagedBody | undefined> {
    const { slot } = await this.#placeOf(write, true);
    if (slot === undefined) return undefined;
    const { pending, head } = write;
    const lateHead = (size: number) => {
      if (pending.isDeleted(head) || pending.isSuperseded(head)) return undefined;
      this.pending.noteCommit(pending, head);
      return { ...head, size };
    };
    return stage(slot, (headFor) => this.lower!.writeStream(slot, chunks, headFor, size), lateHead);
  }

  /**
   * Every new response is stored here. It replaces what is stored for its request, unless that was deleted since the
   * request began or a later request has been answered. Without a body, it only withdraws what is stored.
   */
  commit(write: Write, body: StoredEntry['body'] | StagedBody | undefined): Promise<WriteResult> {
    const { pending, found } = write;
    const { key } = write.head;
    return this.#changes.run(key, async () => {
      pending.isKeyChanged = false;
      const [{ slot, entry: current }, isInvalidated] = await Promise.all([
        this.#placeOf(write, body !== undefined, body instanceof StagedBody ? body.slot : found?.slot),
        pending.epoch !== undefined && this.lower!.isInvalidated(write.head),
      ]);
      const replaced =
        current ?? this.inMemory(key, this.clock()).find(({ head }) => overlaps(head, write.head));
      const head = withTags(write.head, replaced?.head.tags ?? []);
      let entry: StoredEntry | undefined;
      if (body instanceof Content) entry = { head, body, slot: undefined, source: 'network' };

      const isOvertaken = current !== undefined && this.#isNewer(current.head, write);
      if (isInvalidated || isOvertaken) this.#forgetKey(key);
      const isGone = isInvalidated || pending.isDeleted(head);
      if (isGone || isOvertaken || pending.isSuperseded(head)) {
        if (body instanceof StagedBody && (await body.finish())) await this.lower!.delete(body.slot);
        return isGone ? DELETED : { kind: 'skipped', reason: because('superseded'), entry };
      }

      if (!body && slot && (current || slot === found?.slot)) await this.lower!.delete(slot);
      const isWritten = body && slot && (await this.lower!.write(slot, head, body, body === found?.body));
      if (isWritten && !(body instanceof StagedBody)) entry = { head, body, slot, source: 'network' };

      // A deletion, or another session's write, may have come while the lower tier was being written.
      const isDeleted = pending.isDeleted(head);
      const isCurrent = !isDeleted && !pending.isKeyChanged;
      const isInMemory = this.#replaceInMemory([body && head, found?.head], isCurrent ? entry : undefined);
      this.#noteChange(key);
      this.pending.noteCommit(pending, head);
      if (isDeleted) return DELETED;
      return isWritten || isInMemory ? { kind: 'stored', head, entry } : { ...NOT_KEPT, entry };
    });
  }

  /** Changes the head of an entry, in both tiers, unless it has been replaced or deleted since it was read. */
  amend({ head, slot }: ListedEntry, change: (head: EntryHead) => EntryHead): Promise<boolean> {
    return this.#changes.run(head.key, async () => {
      let isChanged = slot === undefined;
      if (slot !== undefined && !this.lower!.readOnly) {
        const found = await this.lower!.read(slot, head);
        if (found.kind === 'entry' && isSameResponse(found.entry.head, head)) {
          isChanged = await this.lower!.write(slot, change(found.entry.head), found.entry.body, true);
        }
      }
      this.#noteChange(head.key);
      this.memory?.amend(head.key, (other) =>
        isSameResponse(other.head, head) ? change(other.head) : other.head,
      );
      return isChanged;
    });
  }

  /** Deletes one variant of a key from both tiers. One that has no slot is known by its head. */
  delete(key: string, slot: string | undefined, head?: EntryHead): Promise<boolean> {
    return this.#changes.run(key, async () => {
      const isDeleted = slot === undefined || (await this.lower!.delete(slot));
      this.#noteChange(key);
      this.memory?.delete(key, (other) =>
        slot === undefined ? isSameResponse(other.head, head!) : other.slot === slot,
      );
      return isDeleted;
    });
  }

  /** Outdates every entry of a group, in both tiers, without a scan. */
  async invalidate(group: string, namespace: string): Promise<void> {
    this.#forgetGroup(group);
    await this.lower?.invalidate(group, namespace);
    this.#forgetGroup(group);
  }

  /** Resolves when the changes that have begun have ended. */
  settled(): Promise<void> {
    return this.#changes.settled();
  }

  async #findBelow(address: Address, query: Query): Promise<LookupResult> {
    const read = (slot: string) => this.#read(slot, address);
    const found = await searchSlots(
      slotsOf(address.key),
      read,
      query.selects,
      query.isExhaustive ? Infinity : undefined,
    );
    const { entry } = found;
    if (!entry || entry.body instanceof Content || entry.head.size > query.loadBytes) return found;
    const body = await this.lower!.load(entry);
    return body ? { entry: { ...entry, body } } : { reason: because('unreadable') };
  }

  #read(slot: string, address: Address): Promise<Slot> {
    const shared = this.#reads.get(slot);
    if (shared) return shared;
    const read = this.lower!.read(slot, address);
    void read.then(() => this.#reads.delete(slot));
    this.#reads.set(slot, read);
    return read;
  }

  /** The slot that a response goes to, and the entry that it would replace there. */
  #placeOf({ pending, head, selects, found }: Write, hasBody: boolean, slot = found?.slot) {
    const slots =
      !this.lower || (hasBody && pending.epoch === undefined)
        ? []
        : slot === undefined
          ? slotsOf(head.key)
          : [slot];
    const read = (name: string) => this.lower!.read(name, head, true);
    // An entry without `Vary` answers every request, so it goes first, where it hides older variants.
    const goesFirst = hasBody && head.vary.length === 0;
    return goesFirst ? searchSlots(slots, read, () => true, 1) : searchSlots(slots, read, selects);
  }

  /** Whether another session has stored the response to a later request. Only the clock can tell. */
  #isNewer(stored: EntryHead, { head, found }: Write): boolean {
    if (found && isSameResponse(stored, found.head)) return false;
    return stored.requestedAt > head.requestedAt && stored.receivedAt <= this.clock();
  }

  /** Removes the variants that overlap these, and gives whether `entry` took their place. */
  #replaceInMemory(heads: (EntryHead | undefined)[], entry: StoredEntry | undefined): boolean {
    for (const head of heads.filter((any) => any !== undefined)) {
      const isInSameSlot = (slot?: string) => slot !== undefined && slot === entry?.slot;
      this.memory?.delete(head.key, (other) => overlaps(other.head, head) || isInSameSlot(other.slot));
    }
    if (!(entry?.body instanceof Content) || this.lower?.store.isInSync === false) return false;
    return this.memory?.add(entry as StoredEntry<Content>, this.clock()) ?? false;
  }

  #noteChange(key?: string): void {
    this.#reads.clear();
    this.pending.noteChange(key);
  }

  #forgetKey(key: string): void {
    this.#noteChange(key);
    this.memory?.delete(key);
  }

  #forgetGroup(group: string): void {
    this.#reads.clear();
    this.pending.noteInvalidation(group);
    this.memory?.deleteGroup(group);
  }

  #onEvent(event: StoreEvent): void {
    switch (event.type) {
      case 'changed':
        return this.#forgetKey(keyOfSlot(event.key));
      case 'invalidated':
        return this.#forgetGroup(event.group);
      case 'reset':
        this.#noteChange();
        this.memory?.clear();
        return void this.lower!.retryInvalidations();
      case 'evicted':
        if (isPartKey(event.key)) return;
        return this.onEvict({
          key: keyOfSlot(event.key),
          source: this.lower!.store.name,
          reason: event.reason,
        });
      case 'fault':
        return this.onFault('upkeep', event.error);
    }
  }
}
