import type { EntryHead } from '../models/entry.js';
import { groupsOf } from '../values/envelope.js';
import { overlaps, type Address } from './stored-entry.js';

export type Matches = (head: EntryHead) => boolean;

const MAX_DELETIONS = 100;

/** A read of a key, or a request whose response is to be written to it, and what has happened since it began. */
export class Pending {
  /** For a write, the lower tier's epoch from before the request left; `undefined` if that tier is not to be written. */
  epoch: string | undefined;
  pathEpoch: string | undefined;
  isKeyChanged = false;

  readonly #invalidated: string[] = [];
  readonly #deletions: Matches[] = [];
  readonly #newer: EntryHead[] = [];

  constructor(
    readonly kind: 'read' | 'write',
    readonly address: Address,
  ) {}

  get hasSeenDeletion(): boolean {
    return this.#deletions.length + this.#invalidated.length > 0;
  }

  noteDeletion(matches: Matches): void {
    // A stream may last for days, so past a point everything counts as deleted.
    if (this.#deletions.length < MAX_DELETIONS) this.#deletions.push(matches);
    else this.#deletions[0] = () => true;
  }

  noteInvalidation(group: string): void {
    // Under a key of the user's own, a read may find another URL's entry.
    if (this.kind === 'read') this.#invalidated.push(group);
    else if (group === this.address.group || group === this.address.pathGroup) this.#invalidated[0] = group;
  }

  isDeleted(head: EntryHead): boolean {
    try {
      const isInvalidated = groupsOf(head).some(({ group }) => this.#invalidated.includes(group));
      return isInvalidated || this.#deletions.some((matches) => matches(head));
    } catch {
      return true;
    }
  }

  noteNewer(head: EntryHead): void {
    if (!this.#newer.some(({ vary }) => String(vary) === String(head.vary))) this.#newer.push(head);
  }

  /** Whether the response to a later request has taken this one's place. */
  isSuperseded(head: EntryHead): boolean {
    return this.#newer.some((newer) => overlaps(newer, head));
  }
}

/** All that is pending, in the order that it began, so that a change can outdate what it overlaps. */
export class PendingList {
  readonly #all = new Set<Pending>();

  begin(kind: Pending['kind'], address: Address): Pending {
    const pending = new Pending(kind, address);
    this.#all.add(pending);
    return pending;
  }

  end(pending: Pending): void {
    this.#all.delete(pending);
  }

  /** Without a key, any may have changed. */
  noteChange(key?: string): void {
    for (const pending of this.#all) {
      if (key === undefined || pending.address.key === key) pending.isKeyChanged = true;
    }
  }

  noteCommit(write: Pending, head: EntryHead): void {
    for (const earlier of this.#all) {
      if (earlier === write) return;
      if (earlier.address.key === head.key) earlier.noteNewer(head);
    }
  }

  noteDeletion(matches: Matches): void {
    for (const pending of this.#all) pending.noteDeletion(matches);
  }

  noteInvalidation(group: string): void {
    for (const pending of this.#all) pending.noteInvalidation(group);
  }
}
