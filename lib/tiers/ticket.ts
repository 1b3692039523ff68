import type { EntryHead } from '../models/entry.js';
import { isSameVariant, type Address } from './held.js';

const MAX_VETOES = 100;

/** The right to store a response. A deletion or an invalidation while its request is under way takes it back. */
export class Ticket implements Address {
  readonly key: string;
  readonly group: string;
  /** The lower tier's epoch from before the request was sent; `undefined` if that tier is not to be written. */
  epoch: string | undefined;
  /** Set when someone else changes the key, so that the memory tier must not keep what this ticket stores. */
  isOvertaken = false;

  readonly #vetoes: ((head: EntryHead) => boolean)[] = [];
  readonly #newer: EntryHead[] = [];

  constructor({ key, group }: Address) {
    this.key = key;
    this.group = group;
  }

  /** Whether anything was deleted since it was issued. A new call shouldn't wait for such a request. */
  get isInDoubt(): boolean {
    return this.#vetoes.length > 0;
  }

  veto(matches: (head: EntryHead) => boolean): void {
    // A stream may last for days, so past a point everything is vetoed instead.
    if (this.#vetoes.length < MAX_VETOES) this.#vetoes.push(matches);
    else this.#vetoes[0] = () => true;
  }

  /** Notes that the response to a later request has been stored under this key. */
  noteNewer(head: EntryHead): void {
    if (!this.isSuperseded(head)) this.#newer.push(head);
  }

  isSuperseded(head: EntryHead): boolean {
    return this.#newer.some((newer) => isSameVariant(newer, head));
  }

  allows(head: EntryHead): boolean {
    try {
      return !this.#vetoes.some((matches) => matches(head));
    } catch {
      return false;
    }
  }
}
