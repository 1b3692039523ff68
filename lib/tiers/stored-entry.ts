import type { Content } from '../models/content.js';
import type { EntryHead } from '../models/entry.js';
import type { Reason } from '../models/reason.js';
import type { BodyHandle } from '../stores/record.js';
import type { Awaitable } from '../values/check.js';

/** Where a request's entries are kept. */
export interface Address {
  readonly key: string;
  readonly group: string;
  /** The group of its path, unless its URL is a bare path. */
  readonly pathGroup?: string | undefined;
}

export interface StoredEntry<Body = Content | BodyHandle> {
  readonly head: EntryHead;
  readonly body: Body;
  /** Its key in the lower tier, if it is there. */
  readonly slot: string | undefined;
  /** The tier that it was read from. */
  readonly source: string;
}

export type ListedEntry = Pick<StoredEntry, 'head' | 'slot'>;

/** The entry that a lookup found, or why it found none. */
export type LookupResult = { entry: StoredEntry; reason?: undefined } | { entry?: undefined; reason: Reason };

/** Whether an entry is the variant that a request selects. */
export type Selects = (head: EntryHead) => Awaitable<boolean>;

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

/** Whether two heads are of the same response, though one may have been amended since. */
export function isSameResponse(a: EntryHead, b: EntryHead): boolean {
  return a.receivedAt === b.receivedAt && a.size === b.size && String(a.vary) === String(b.vary);
}

/** Whether two entries of a key answer the same requests. One without `Vary` answers them all. */
export function overlaps(a: EntryHead, b: EntryHead): boolean {
  return a.vary.length === 0 || b.vary.length === 0 || String(a.vary) === String(b.vary);
}
