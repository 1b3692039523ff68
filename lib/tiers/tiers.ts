import { Content } from '../models/content.js';
import { withTags, type EntryHead } from '../models/entry.js';
import { because, type Reason } from '../models/reason.js';
import type { StoreEvent } from '../stores/store.js';
import { ignore, Queues } from '../values/queue.js';
import { LowerTier, StagedBody, type LowerTierOptions } from './lower-tier.js';
import type { MemoryEntry, MemoryTier } from './memory-tier.js';
import { PendingList, type Matches, type Pending } from './pending.js';
import { chooseSlot, findVariant, keyOfSlot, NOT_CACHED, type Place, type Slot } from './slots.js';
import { isSameResponse, overlaps } from './stored-entry.js';
import type { Address, EvictEvent, LookupResult, OnFault, Selects, StoredEntry } from './stored-entry.js';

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

const DELETED: WriteResult = { kind: 'skipped', reason: because('deleted-meanwhile') };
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
        if (entry) this.#replaceInMemory(entry.head, entry, above);
        return below;
      } finally {
        this.pending.end(read);
      }
    }
    return { reason: because('changed-while-read') };
  }

  /** Notes that an entry was served, so that eviction spares it. */
  touch({ slot }: StoredEntry): void {
    if (slot !== undefined && !this.lower!.readOnly) this.lower!.store.touch?.(slot);
  }

  /** Call it just before the request is sent. */
  async stamp(pending: Pending): Promise<void> {
    pending.epoch = await this.lower?.epochForWrite(pending.address.group);
  }

  /** Streams a large body to the lower tier, ready for `commit`. */
  async stage(write: Write, chunks: AsyncIterator<Buffer>, size?: number): Promise<StagedBody | undefined> {
    const { slot } = await this.#placeOf(write, write.found?.slot, true);
    return slot === undefined ? undefined : this.lower!.stage(slot, chunks, size);
  }

  /**
   * The one way in: a response replaces what is stored for its request, unless that was deleted since the request
   * began or a later request has been answered. Without a body, it replaces it with nothing.
   */
  commit(write: Write, body: StoredEntry['body'] | StagedBody | undefined): Promise<WriteResult> {
    const { pending, found } = write;
    const staged = body instanceof StagedBody ? body : undefined;
    const committed = this.#changes.run(write.head.key, async (): Promise<WriteResult> => {
      pending.isKeyChanged = false;
      const [{ slot, occupant }, isOutdated] = await Promise.all([
        this.#placeOf(write, staged?.slot ?? found?.slot, body !== undefined),
        pending.epoch !== undefined && this.lower!.isOutdated(write.head),
      ]);
      const former = occupant ?? this.inMemory(write.head.key, this.clock()).find(overlapping(write.head));
      const head = withTags(write.head, former?.head.tags ?? []);
      const unstored =
        body instanceof Content ? { head, body, slot: undefined, source: 'network' } : undefined;

      if (isOutdated) this.#forgetKey(head.key);
      if (isOutdated || pending.isDeleted(head)) return DELETED;
      if (pending.isSuperseded(head) || this.#isNewer(occupant, write)) {
        if (occupant) this.#forgetKey(head.key);
        return { kind: 'skipped', reason: because('superseded'), entry: unstored };
      }

      let isWritten = false;
      if (body instanceof StagedBody) isWritten = await body.finish(head);
      else if (body && slot !== undefined)
        isWritten = await this.lower!.write(slot, head, body, body === found?.body);
      else if (occupant) await this.lower!.delete(slot!);

      const isDeleted = pending.isDeleted(head);
      const entry =
        isWritten && !staged ? ({ head, body, slot, source: 'network' } as StoredEntry) : unstored;
      const isInMemory = this.#replaceInMemory(
        head,
        isDeleted || pending.isKeyChanged ? undefined : entry,
        found,
      );
      this.#noteChange(head.key);
      this.pending.noteCommit(pending, head);
      if (isDeleted) return DELETED;
      if (isWritten || isInMemory) return { kind: 'stored', head, entry };
      return { kind: 'skipped', reason: because('not-kept'), entry };
    });
    return staged ? committed.finally(() => staged.finish()) : committed;
  }

  /** Changes the head of an entry, in both tiers, unless it has been replaced or deleted since it was read. */
  amend(
    { head, slot }: Pick<StoredEntry, 'head' | 'slot'>,
    change: (head: EntryHead) => EntryHead,
  ): Promise<boolean> {
    return this.#changes.run(head.key, async () => {
      let isChanged = slot === undefined;
      if (slot !== undefined && !this.lower!.readOnly) {
        const found = await this.lower!.read(slot, head.group);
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

  /** Keeps the responses now under way from being stored if they match, and waits for those being stored. */
  beginDeletion(matches: Matches): Promise<void> {
    this.pending.noteDeletion(matches);
    return this.settled();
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

  async #findBelow({ key, group }: Address, query: Query): Promise<LookupResult> {
    const found = await findVariant(
      key,
      (slot) => this.#read(slot, group),
      query.selects,
      query.isExhaustive,
    );
    const { entry } = found;
    if (!entry || entry.body instanceof Content || entry.head.size > query.loadBytes) return found;
    const body = await this.lower!.load(entry);
    return body ? { entry: { ...entry, body } } : { reason: because('unreadable') };
  }

  #read(slot: string, group: string): Promise<Slot> {
    const shared = this.#reads.get(slot);
    if (shared) return shared;
    const read = this.lower!.read(slot, group).finally(() => this.#reads.delete(slot));
    this.#reads.set(slot, read);
    return read;
  }

  async #placeOf(
    { pending, head, selects }: Write,
    slot: string | undefined,
    hasBody: boolean,
  ): Promise<Place> {
    if (pending.epoch === undefined) return { slot: undefined };
    const read = (name: string) => this.lower!.read(name, head.group, ignore);
    // An entry without `Vary` answers every request, so it goes first, where it hides older variants.
    if (slot === undefined)
      return chooseSlot(head.key, read, hasBody && head.vary.length === 0 ? undefined : selects);
    const found = await read(slot);
    return {
      slot,
      occupant: found.kind === 'entry' && (await selects(found.entry.head)) ? found.entry : undefined,
    };
  }

  /** Whether another session has stored the response to a later request. Only the clock can tell. */
  #isNewer(stored: StoredEntry | undefined, { head, found }: Write): boolean {
    if (!stored || (found && isSameResponse(stored.head, found.head))) return false;
    return stored.head.requestedAt > head.requestedAt && stored.head.receivedAt <= this.clock();
  }

  /** Removes the variants that `head` stands in for, and gives whether `entry` took their place. */
  #replaceInMemory(head: EntryHead, entry: StoredEntry | undefined, found: StoredEntry | undefined): boolean {
    const isInSameSlot = ({ slot }: StoredEntry) => slot !== undefined && slot === entry?.slot;
    this.memory?.delete(
      head.key,
      (other) =>
        overlaps(other.head, head) || overlaps(other.head, found?.head ?? head) || isInSameSlot(other),
    );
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

function overlapping(head: EntryHead): (other: StoredEntry) => boolean {
  return (other) => overlaps(other.head, head);
}
