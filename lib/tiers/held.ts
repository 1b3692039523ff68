import type { Content } from '../models/content.js';
import type { EntryHead } from '../models/entry.js';
import type { BodyHandle } from '../stores/record.js';
import type { Awaitable } from '../values/check.js';

/** Where a request's entries are kept. */
export interface Address {
  readonly key: string;
  readonly group: string;
}

/** An entry as a tier holds it. */
export interface Held<Body = Content | BodyHandle> {
  readonly head: EntryHead;
  readonly body: Body;
  /** Its key in the lower tier, if it is there. */
  readonly slot: string | undefined;
  /** The tier that it was read from. */
  readonly source: string;
}

/** Whether an entry is the variant that a request selects. */
export type Fits = (head: EntryHead) => Awaitable<boolean>;

/** What the session was doing when the cache failed. */
export type CacheOperation = 'read' | 'write' | 'delete' | 'invalidate' | 'upkeep' | 'cookies';

export type OnFault = (operation: CacheOperation, error: unknown) => void;

/** An entry that a tier dropped to stay within its bounds. */
export interface EvictEvent {
  key: string;
  /** `'memory'`, `'disk'` or another store's name. */
  source: string;
  /** `'dead'` if it was of no more use anyway. */
  reason: 'size' | 'dead';
}

export const MAX_VARIANTS = 16;

/** The variants of a key are stored under the key itself, then under `key-1` to `key-15`. */
export function slotOf(key: string, index: number): string {
  return index === 0 ? key : `${key}-${index}`;
}

export function keyOfSlot(slot: string): string {
  const dash = slot.indexOf('-');
  return dash < 0 ? slot : slot.slice(0, dash);
}

/** Whether two heads are of the same response, though one may have been amended since. */
export function isSameResponse(a: EntryHead, b: EntryHead): boolean {
  return a.receivedAt === b.receivedAt && a.size === b.size && isSameVariant(a, b);
}

export function isSameVariant(a: EntryHead, b: EntryHead): boolean {
  return String(a.vary) === String(b.vary);
}
