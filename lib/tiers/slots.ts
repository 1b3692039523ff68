import { because, type Reason } from '../models/reason.js';
import { MAX_VARIANTS, type LookupResult, type Selects, type StoredEntry } from './stored-entry.js';

/** What the lower tier holds under one of its keys. */
export type Slot =
  | { kind: 'entry'; entry: StoredEntry }
  | { kind: 'empty' }
  /** A record of another format version, which is left alone. */
  | { kind: 'foreign' }
  | { kind: 'unusable'; reason: Reason }
  /** The store itself failed, so other slots would too. */
  | { kind: 'fault' };

export type ReadSlot = (slot: string) => Promise<Slot>;

/** Where a response is to be written, and the entry for the same request that is there now. */
export interface Place {
  readonly slot: string | undefined;
  readonly occupant?: StoredEntry | undefined;
}

export const NOT_CACHED = because('not-cached');

/** One empty slot may be a variant that was evicted; this many in a row are taken for the end. */
const EMPTY_RUN = 2;

/** The variants of a key are stored under the key itself, then under `key-1` to `key-15`. */
function slotOf(key: string, index: number): string {
  return index === 0 ? key : `${key}-${index}`;
}

export function keyOfSlot(slot: string): string {
  const dash = slot.indexOf('-');
  return dash < 0 ? slot : slot.slice(0, dash);
}

export async function findVariant(
  key: string,
  read: ReadSlot,
  selects: Selects,
  isExhaustive: boolean,
): Promise<LookupResult> {
  let reason = NOT_CACHED;
  for (let index = 0, empty = 0; index < MAX_VARIANTS && (empty < EMPTY_RUN || isExhaustive); index++) {
    const found = await read(slotOf(key, index));
    empty = found.kind === 'empty' ? empty + 1 : 0;
    if (found.kind === 'fault') return { reason: because('cache-error') };
    if (found.kind === 'foreign') reason = because('other-format');
    if (found.kind === 'unusable') reason = found.reason;
    if (found.kind !== 'entry') continue;
    if (await selects(found.entry.head)) return { entry: found.entry };
    reason = because('vary-mismatch');
  }
  return { reason };
}

/** The slot of the variant that a request selects, else a free one, else the oldest. Without `selects`, the first. */
export async function chooseSlot(key: string, read: ReadSlot, selects: Selects | undefined): Promise<Place> {
  let free: string | undefined;
  let oldest: StoredEntry | undefined;
  for (let index = 0, empty = 0; index < MAX_VARIANTS && empty < EMPTY_RUN; index++) {
    const slot = slotOf(key, index);
    const found = await read(slot);
    empty = found.kind === 'empty' ? empty + 1 : 0;
    if (found.kind === 'entry') {
      if (!selects || (await selects(found.entry.head))) return { slot, occupant: found.entry };
      if (!oldest || found.entry.head.receivedAt < oldest.head.receivedAt) oldest = found.entry;
    } else if (found.kind !== 'foreign') {
      free ??= slot;
      if (!selects || found.kind === 'fault') break;
    }
  }
  return { slot: free ?? oldest?.slot };
}
