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
import { LowerTier } from './lower-tier.js';
import { MemoryTier } from './memory-tier.js';
import { NOT_STORED, Search, type Finding, type Query } from './search.js';
import { Ticket } from './ticket.js';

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

export type Saving =
  | { kind: 'saved'; held: Held }
  /** No tier took it, though calls that are waiting may use it. */
  | { kind: 'unkept'; held: Held | undefined }
  | { kind: 'vetoed' };

const MAX_SEARCHES = 4;
const NONE: readonly Held<Content>[] = [];

/**
 * The memory tier in front of the lower one. Changes to a key are made one at a time, and each outdates the
 * reads that it overlaps, so nothing that was deleted or replaced comes back.
 */
export class Tiers {
  readonly memory: MemoryTier | undefined;
  readonly lower: LowerTier | undefined;

  readonly #options: TiersOptions;
  readonly #changes = new Queues();
  readonly #searches = new Set<Search>();
  readonly #latestSearches = new Map<string, Search>();
  readonly #tickets = new Set<Ticket>();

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
      const search = this.#join(address);
      try {
        let remembered: Held | undefined;
        for (const variant of this.recall(address.key, this.#options.clock())) {
          finding = { reason: 'no stored variant matches' };
          if (!remembered && (await query.fits(variant.head))) remembered = variant;
        }
        if (!search || (remembered && suffices(remembered)))
          return remembered ? { held: remembered } : finding;
        const found = await search.run(query);
        if (search.isOvertaken) continue;
        return this.#reconcile(found, remembered);
      } finally {
        this.#leave(search);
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

  /** Hand it to `returnTicket` when the response has been stored or given up. */
  issueTicket(address: Address): Ticket {
    const ticket = new Ticket(address);
    this.#tickets.add(ticket);
    return ticket;
  }

  /** Call it just before the request is sent. */
  async stamp(ticket: Ticket): Promise<void> {
    ticket.epoch = await this.lower?.epochForWrite(ticket.group);
  }

  returnTicket(ticket: Ticket): void {
    this.#tickets.delete(ticket);
  }

  save(draft: Draft, body: Held['body']): Promise<Saving> {
    const { ticket, head, supersedes } = draft;
    return this.#changes.run(head.key, async () => {
      const slot = await this.#slotFor(draft);
      if (!ticket.allows(head)) return { kind: 'vetoed' };
      ticket.isOvertaken = false;
      const isWritten =
        slot !== undefined && (await this.lower!.write(slot, head, body, body === supersedes?.body));
      return this.#landed(draft, { head, body, slot: isWritten ? slot : undefined, source: 'network' });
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
    this.#forget(head.key);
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
      this.#overtake((other) => other.key === key);
      this.memory?.amend(key, ({ head }) => (isSameResponse(head, held.head) ? change(head) : head));
      return isChanged;
    });
  }

  /** Deletes one variant of a key from both tiers. */
  drop(key: string, slot: string | undefined, head?: EntryHead): Promise<boolean> {
    return this.#changes.run(key, async () => {
      const isDeleted = slot === undefined || (await this.lower!.delete(slot));
      this.#overtake((other) => other.key === key);
      this.memory?.amend(key, (variant) => {
        const isIt = slot === undefined ? isSameResponse(variant.head, head!) : variant.slot === slot;
        return isIt ? undefined : variant.head;
      });
      return isDeleted;
    });
  }

  /** Keeps the responses now under way from being stored if they match, and waits for those being stored. */
  async veto(matches: (head: EntryHead) => boolean): Promise<void> {
    for (const ticket of this.#tickets) ticket.veto(matches);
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

  #join(address: Address): Search | undefined {
    if (!this.lower) return undefined;
    let search = this.#latestSearches.get(address.key);
    if (!search?.isOpen || search.isOvertaken) {
      search = new Search(this.lower, address);
      this.#searches.add(search);
      this.#latestSearches.set(address.key, search);
    }
    search.callers++;
    return search;
  }

  #leave(search: Search | undefined): void {
    if (!search || --search.callers > 0) return;
    this.#searches.delete(search);
    if (this.#latestSearches.get(search.key) === search) this.#latestSearches.delete(search.key);
  }

  /** The newer of what the two tiers hold. The lower tier's is promoted. */
  #reconcile(found: Finding, remembered: Held | undefined): Finding {
    const { held } = found;
    // What the lower tier once had and no longer has was deleted or invalidated there.
    const isGone = !held && remembered?.slot !== undefined && found.reason === 'invalidated';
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

  #landed({ ticket, supersedes }: Draft, held: Held): Saving {
    const { head, slot, body } = held;
    const isOvertaken = ticket.isOvertaken;
    this.#overtake((other) => other.key === head.key);
    if (!ticket.allows(head)) {
      this.memory?.delete(head.key);
      return { kind: 'vetoed' };
    }
    const isRemembered = !isOvertaken && this.#remember(held, supersedes);
    if (slot !== undefined || isRemembered) return { kind: 'saved', held };
    return { kind: 'unkept', held: body instanceof Content ? held : undefined };
  }

  #overtake(isAffected: (address: Address) => boolean): void {
    for (const search of this.#searches) if (isAffected(search)) search.isOvertaken = true;
  }

  #forget(key: string): void {
    this.#overtake((other) => other.key === key);
    this.memory?.delete(key);
  }

  #forgetGroup(group: string): void {
    for (const ticket of this.#tickets) if (ticket.group === group) ticket.veto(() => true);
    this.#overtake((other) => other.group === group);
    this.memory?.deleteGroup(group);
  }

  #onStoreEvent(event: StoreEvent): void {
    switch (event.type) {
      case 'changed': {
        const key = keyOfSlot(event.key);
        for (const ticket of this.#tickets) if (ticket.key === key) ticket.isOvertaken = true;
        return this.#forget(key);
      }
      case 'invalidated':
        return this.#forgetGroup(event.group);
      case 'reset':
        for (const ticket of this.#tickets) ticket.isOvertaken = true;
        this.#overtake(() => true);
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
