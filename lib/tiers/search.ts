import { Content } from '../models/content.js';
import type { BodyHandle } from '../stores/record.js';
import { MAX_VARIANTS, slotOf, type Address, type Fits, type Held } from './held.js';
import type { LowerTier, Slot } from './lower-tier.js';

export interface Query {
  readonly fits: Fits;
  /** A large body up to this size is read whole. */
  readonly loadBytes: number;
  /** Look in every slot, where a miss can't be mended by a fetch. */
  readonly isExhaustive: boolean;
}

export type Finding = { held: Held; reason?: undefined } | { held?: undefined; reason: string };

export const NOT_STORED = 'not in the cache';

/** One reading of a key's slots, shared by the calls that want it at the same time. */
export class Search implements Address {
  readonly key: string;
  readonly group: string;
  /** Set when the key changes, so that what was read may be out of date. */
  isOvertaken = false;
  /** The groups invalidated meanwhile. Under a key of the user's own, it may find another URL's entry. */
  readonly invalidated: string[] = [];
  /** Once its first read has ended, a new call needs a new search. */
  isOpen = true;
  callers = 0;

  readonly #lower: LowerTier;
  readonly #slots: Promise<Slot>[] = [];
  readonly #loads: Promise<Content | undefined>[] = [];

  constructor(lower: LowerTier, { key, group }: Address) {
    this.#lower = lower;
    this.key = key;
    this.group = group;
  }

  async run({ fits, loadBytes, isExhaustive }: Query): Promise<Finding> {
    let reason = NOT_STORED;
    // One empty slot may be a variant that was evicted; two in a row are taken for the end.
    for (let index = 0, emptyRun = 0; index < MAX_VARIANTS && (emptyRun < 2 || isExhaustive); index++) {
      const slot = await (this.#slots[index] ??= this.#lower.read(slotOf(this.key, index), this.group));
      this.isOpen = false;
      emptyRun = slot.kind === 'empty' ? emptyRun + 1 : 0;
      if (slot.kind === 'fault') return { reason: 'the cache could not be read' };
      if (slot.kind === 'foreign') reason = 'stored in another format version';
      if (slot.kind === 'unusable') reason = slot.reason;
      if (slot.kind !== 'entry') continue;

      const { held } = slot;
      if (!(await fits(held.head))) {
        reason = 'no stored variant matches';
      } else if (held.body instanceof Content || held.head.size > loadBytes) {
        return { held };
      } else {
        const body = await (this.#loads[index] ??= this.#lower.load(held as Held<BodyHandle>));
        return body ? { held: { ...held, body } } : { reason: 'the stored entry is unreadable' };
      }
    }
    return { reason };
  }
}
