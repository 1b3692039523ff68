import type { EntryHead } from '../models/entry.js';
import type { Address } from './held.js';
import type { LowerTier } from './lower-tier.js';
import { Search } from './search.js';
import { Ticket } from './ticket.js';

/** The reads and the requests that are under way, so that a change can outdate those that it overlaps. */
export class UnderWay {
  readonly #searches = new Set<Search>();
  readonly #latestSearches = new Map<string, Search>();
  /** In the order of their issue. */
  readonly #tickets = new Set<Ticket>();

  /** The search of this key that has only just begun, or a new one. Hand it to `leave` afterwards. */
  join(lower: LowerTier, address: Address): Search {
    let search = this.#latestSearches.get(address.key);
    if (!search?.isOpen || search.isOvertaken || search.invalidated.length > 0) {
      search = new Search(lower, address);
      this.#searches.add(search);
      this.#latestSearches.set(address.key, search);
    }
    search.callers++;
    return search;
  }

  leave(search: Search): void {
    if (--search.callers > 0) return;
    this.#searches.delete(search);
    if (this.#latestSearches.get(search.key) === search) this.#latestSearches.delete(search.key);
  }

  /** Hand it to `returnTicket` when the response has been stored or given up. */
  issueTicket(address: Address): Ticket {
    const ticket = new Ticket(address);
    this.#tickets.add(ticket);
    return ticket;
  }

  returnTicket(ticket: Ticket): void {
    this.#tickets.delete(ticket);
  }

  /** This session changed a key. */
  noteChange(key: string): void {
    for (const search of this.#searches) if (search.key === key) search.isOvertaken = true;
  }

  /** This session stored a response, which those of earlier requests must not replace. */
  noteStored(ticket: Ticket, head: EntryHead): void {
    for (const earlier of this.#tickets) {
      if (earlier === ticket) return;
      if (earlier.key === ticket.key) earlier.noteNewer(head);
    }
  }

  /** Someone else changed a key; without one, any key may have changed. */
  noteOutsideChange(key?: string): void {
    for (const work of [...this.#searches, ...this.#tickets]) {
      if (key === undefined || work.key === key) work.isOvertaken = true;
    }
  }

  noteInvalidation(group: string): void {
    for (const search of this.#searches) search.invalidated.push(group);
    for (const ticket of this.#tickets) if (ticket.group === group) ticket.veto(() => true);
  }

  noteDeletion(matches: (head: EntryHead) => boolean): void {
    for (const ticket of this.#tickets) ticket.veto(matches);
  }
}
