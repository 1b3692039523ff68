import { because, type Reason } from '../models/reason.js';
import { MAX_VARIANTS, type LookupResult, type Selects, type StoredEntry } from './stored-entry.js';

/** What the lower tier holds under one of its keys. */
export type Slot =
  | { kind: 'entry'; entry: StoredEntry }
  | { kind: 'empty' }
  /** A record of another format version, which is left alone. */
  | { kind: 'foreign'; reason: Reason }
  | { kind: 'unusable'; reason: Reason }
  /** The store itself failed, so other slots would too. */
  | { kind: 'fault' };

export const NOT_CACHED = because('not-cached');

/** The variants of a key are stored under the key itself, then under `key-1` to `key-15`. */
const SUFFIXES = Array.from({ length: MAX_VARIANTS }, (_, index) => (index === 0 ? '' : `-${index}`));

export function slotsOf(key: string): string[] {
  return SUFFIXES.map((suffix) => key + suffix);
}

export function keyOfSlot(slot: string): string {
  const dash = slot.indexOf('-');
  return dash < 0 ? slot : slot.slice(0, dash);
}

/**
 * The variant that a request selects, and the slot for a new one: that variant's, else a free one, else the oldest.
 * One empty slot may be a variant that was evicted, so it takes `maxEmpty` in a row to end the search.
 */
export async function searchSlots(
  slots: readonly string[],
  read: (slot: string) => Promise<Slot>,
  selects: Selects,
  maxEmpty = 2,
): Promise<LookupResult & { slot?: string | undefined }> {
  let reason = NOT_CACHED;
  let free: string | undefined;
  let oldest: StoredEntry | undefined;
  let empty = 0;
  for (const slot of slots) {
    const found = await read(slot);
    if (found.kind === 'fault') return { reason: because('cache-error'), slot: free ?? slot };
    if (found.kind === 'entry') {
      const { entry } = found;
      if (await selects(entry.head)) return { entry, slot };
      if (!oldest || entry.head.receivedAt < oldest.head.receivedAt) oldest = entry;
      reason = because('vary-mismatch');
    } else {
      if (found.kind !== 'foreign') free ??= slot;
      if (found.kind !== 'empty') reason = found.reason;
    }
    empty = found.kind === 'empty' ? empty + 1 : 0;
    if (empty === maxEmpty) break;
  }
  return { reason, slot: free ?? oldest?.slot };
}
