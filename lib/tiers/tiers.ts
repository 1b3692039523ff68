import type { Readable } from 'node:stream';
import { Content } from '../models/content.js';
import type { EntryHead } from '../models/entry.js';
import type { Serializer } from '../serializers/serializer.js';
import type { MemoryLimits } from '../stores/memory-store.js';
import type { BodyHandle } from '../stores/record.js';
import type { Store, StoreEvent } from '../stores/store.js';
import { Queues } from '../values/queue.js';
import { isSameResponse, keyOfSlot } from './held.js';
import type { Address, EvictEvent, Fits, Held, OnFault } from './held.js';
import { INVALIDATED, LowerTier } from './lower-tier.js';
import { MemoryTier } from './memory-tier.js';
import { NOT_STORED, type Finding, type Query } from './search.js';
import type { Ticket } from './ticket.js';
import { UnderWay } from './under-way.js';

export { LARGE_BODY_BYTES } from '../stores/record.js';

export interface TiersOptions {
  memory: MemoryLimits | undefined;
  store: Store | undefined;
  serializer: Serializer;
  readOnly: boolean;
  isOffline: boolean;
  clock: () => number;
  onFault: OnFault;
  onEvict: (event: EvictEvent) => void;
}

/** A response to store. */
export interface Draft {
  readonly ticket: Ticket;
  readonly head: EntryHead;
  readonly fits: Fits;
  /** The entry that the request found, if any. */
  readonly supersedes: Held | undefined;
}

/** What became of a response. `held` is there if calls that waited for it may use it, kept or not. */
export type Keeping =
  { isKept: true; held: Held } | { isKept: false; held?: Held | undefined; reason: string };

const VETOED: Keeping = { isKept: false, reason: 'deleted while it was being fetched' };
const MAX_SEARCHES = 4;
const NONE: readonly Held<Content>[] = [];

/**
 * The memory tier in front of the lower one. Changes to a key are made one at a time, and each outdates the
 * reads that it overlaps, so nothing that was deleted or replaced comes back.
 */
export class Tiers {
  readonly memory: MemoryTier | undefined;
  readonly lower: LowerTier | undefined;
  readonly underWay = new UnderWay();

  readonly #options: TiersOptions;
  readonly #changes = new Queues();

  constructor(options: TiersOptions) {
    const { memory, store, onEvict } = options;
    this.#options = options;
    this.lower = store && new LowerTier({ ...options, store, onEvent: (event) => this.#onStoreEvent(event) });
    // With nothing below, there is nothing to read again.
    const limits = memory && (store ? memory : { ...memory, maxAgeMs: Infinity });
    this.memory =
      limits && new MemoryTier(limits, (key) => onEvict({ key, source: 'memory', reason: 'size' }));
  }

  /** The variants of a key that the memory tier can vouch for. */
  recall(key: string, nowMs: number): readonly Held<Content>[] {
    const { memory } = this;
    const variants = memory?.get(key);
    if (!memory || !variants || this.lower?.store.isInSync === false) return NONE;
    if (variants.length === 1) return memory.isTrusted(variants[0]!, nowMs) ? variants : NONE;
    return variants.filter((variant) => memory.isTrusted(variant, nowMs));
  }

  /** The entry that a request selects. The lower tier is asked unless memory has one that `suffices`. */
  async find(address: Address, query: Query, suffices: (held: Held) => boolean): Promise<Finding> {
    let finding: Finding = { reason: NOT_STORED };
    for (let attempt = 0; attempt < MAX_SEARCHES; attempt++) {
      const search = this.lower && this.underWay.join(this.lower, address);
      try {
        let remembered: Held | undefined;
        for (const variant of this.recall(address.key, this.#options.clock())) {
          finding = { reason: 'no stored variant matches' };
          if (!remembered && (await query.fits(variant.head))) remembered = variant;
        }
        if (!search || (remembered && suffices(remembered)))
          return remembered ? { held: remembered } : finding;
        const found = await search.run(query);
        const groups = [address.group, found.held?.head.group, remembered?.head.group];
        if (search.isOvertaken || search.invalidated.some((group) => groups.includes(group))) continue;
        return this.#reconcile(found, remembered);
      } finally {
        if (search) this.underWay.leave(search);
      }
    }
    return { reason: 'changed while it was being read' };
  }

  /** Notes that an entry was served, so that eviction spares it. */
  use({ slot }: Held): void {
    if (slot !== undefined && !this.#options.readOnly) this.lower!.store.touch?.(slot);
  }

  open(held: Held<BodyHandle>): Promise<Readable | undefined> {
    return this.lower!.open(held);
  }

  /** Call it just before the request is sent. */
  async stamp(ticket: Ticket): Promise<void> {
    ticket.epoch = await this.lower?.epochForWrite(ticket.group);
  }

  save(draft: Draft, body: Held['body']): Promise<Keeping> {
    const { ticket, head, supersedes } = draft;
    return this.#changes.run(head.key, async () => {
      const slot = await this.#slotFor(draft);
      if (!ticket.allows(head)) return VETOED;
      const held = { head, body, slot: undefined, source: 'network' };
      if (ticket.isSuperseded(head)) return unkept(held, 'a newer response is stored');
      ticket.isOvertaken = false;
      const isWritten =
        slot !== undefined && (await this.lower!.write(slot, head, body, body === supersedes?.body));
      return this.#landed(draft, isWritten ? { ...held, slot } : held);
    });
  }

  /** Stores a large body in the lower tier alone, as it arrives. `draft.head` gets its size at the end. */
  async saveStream(
    draft: Draft,
    chunks: AsyncIterable<Uint8Array>,
    expectedSize: number | undefined,
  ): Promise<void> {
    const slot = await this.#slotFor(draft);
    if (slot === undefined) return;
    let { head } = draft;
    const headFor = (size: number) => {
      if (!draft.ticket.allows((head = { ...head, size })))
        throw new Error('Deleted while it was being stored');
      return head;
    };
    const isWritten = await this.lower!.writeStream(slot, chunks, headFor, expectedSize);
    if (isWritten && !draft.ticket.allows(head)) await this.lower!.delete(slot);
    this.underWay.noteChange(head.key);
    this.memory?.delete(head.key);
  }

  /** Changes the head of an entry, in both tiers, unless it has been replaced or deleted since it was read. */
  amend(held: Pick<Held, 'head' | 'slot'>, change: (head: EntryHead) => EntryHead): Promise<boolean> {
    const { key, group } = held.head;
    return this.#changes.run(key, async () => {
      let isChanged = held.slot === undefined;
      if (held.slot !== undefined && !this.#options.readOnly) {
        const found = await this.lower!.read(held.slot, group);
        if (found.kind === 'entry' && isSameResponse(found.held.head, held.head)) {
          isChanged = await this.lower!.write(held.slot, change(found.held.head), found.held.body, true);
        }
      }
      this.underWay.noteChange(key);
      this.memory?.amend(key, ({ head }) => (isSameResponse(head, held.head) ? change(head) : head));
      return isChanged;
    });
  }

  /** Deletes one variant of a key from both tiers. */
  drop(key: string, slot: string | undefined, head?: EntryHead): Promise<boolean> {
    return this.#changes.run(key, async () => {
      const isDeleted = slot === undefined || (await this.lower!.delete(slot));
      this.underWay.noteChange(key);
      this.memory?.amend(key, (variant) => {
        const isIt = slot === undefined ? isSameResponse(variant.head, head!) : variant.slot === slot;
        return isIt ? undefined : variant.head;
      });
      return isDeleted;
    });
  }

  /** Keeps the responses now under way from being stored if they match, and waits for those being stored. */
  async veto(matches: (head: EntryHead) => boolean): Promise<void> {
    this.underWay.noteDeletion(matches);
    await this.#changes.settled();
  }

  /** Outdates every entry of a group, in both tiers, without a scan. */
  async invalidate(group: string, namespace: string): Promise<void> {
    this.#forgetGroup(group);
    await this.lower?.invalidate(group, namespace);
    this.#forgetGroup(group);
  }

  async close(): Promise<void> {
    await this.#changes.settled();
    await this.lower?.close();
  }

  /** The newer of what the two tiers hold. The lower tier's is promoted. */
  #reconcile(found: Finding, remembered: Held | undefined): Finding {
    const { held } = found;
    const isGone = found.reason === INVALIDATED && remembered?.slot !== undefined;
    if (remembered && !isGone && (!held || held.head.receivedAt < remembered.head.receivedAt))
      return { held: remembered };
    if (held) this.#remember(held, remembered);
    return found;
  }

  #remember(held: Held, supersedes: Held | undefined): boolean {
    if (held.body instanceof Content && this.lower?.store.isInSync !== false) {
      return this.memory?.put(held as Held<Content>, this.#options.clock(), supersedes?.head) ?? false;
    }
    this.memory?.delete(held.head.key);
    return false;
  }

  async #slotFor({ ticket, head, fits, supersedes }: Draft): Promise<string | undefined> {
    if (ticket.epoch === undefined) return undefined;
    return supersedes?.slot ?? this.lower!.chooseSlot(ticket, head, fits);
  }

  #landed({ ticket, supersedes }: Draft, held: Held): Keeping {
    const { head, slot } = held;
    this.underWay.noteChange(head.key);
    if (!ticket.allows(head)) {
      this.memory?.delete(head.key);
      return VETOED;
    }
    this.underWay.noteStored(ticket, head);
    const isRemembered = !ticket.isOvertaken && this.#remember(held, supersedes);
    if (slot !== undefined || isRemembered) return { isKept: true, held };
    return unkept(held, 'no tier could keep it');
  }

  #forgetGroup(group: string): void {
    this.underWay.noteInvalidation(group);
    this.memory?.deleteGroup(group);
  }

  #onStoreEvent(event: StoreEvent): void {
    switch (event.type) {
      case 'changed': {
        const key = keyOfSlot(event.key);
        this.underWay.noteOutsideChange(key);
        return this.memory?.delete(key);
      }
      case 'invalidated':
        return this.#forgetGroup(event.group);
      case 'reset':
        this.underWay.noteOutsideChange();
        this.memory?.clear();
        return void this.lower!.retryInvalidations();
      case 'evicted':
        return this.#options.onEvict({
          key: keyOfSlot(event.key),
          source: this.lower!.store.name,
          reason: event.reason,
        });
      case 'fault':
        return this.#options.onFault('upkeep', event.error);
    }
  }
}

function unkept(held: Held, reason: string): Keeping {
  return { isKept: false, held: held.body instanceof Content ? held : undefined, reason };
}
