import { LRUCache } from 'lru-cache';
import { keepsText, type Content } from '../models/content.js';
import type { EntryHead } from '../models/entry.js';
import type { MemoryLimits } from '../stores/memory-store.js';
import { isSameVariant, MAX_VARIANTS, type Held } from './held.js';

/** What an entry's objects take beside its text and bytes, as measured on V8. */
const ENTRY_OVERHEAD_BYTES = 1500;
const FIELD_OVERHEAD_BYTES = 120;

export interface Remembered extends Held<Content> {
  readonly sinceMs: number;
  readonly bytes: number;
}

/** Entries ready to serve, bounded in bytes. The variants of a key stay and go together. */
export class MemoryTier {
  readonly #limits: MemoryLimits;
  readonly #variants: LRUCache<string, readonly Remembered[]>;
  readonly #keysByGroup = new Map<string, Set<string>>();

  constructor(limits: MemoryLimits, onEvict: (key: string) => void) {
    this.#limits = limits;
    this.#variants = new LRUCache({
      maxSize: limits.maxBytes,
      sizeCalculation: totalBytes,
      dispose: (variants, key) => {
        for (const { head } of variants) {
          const keys = this.#keysByGroup.get(head.group);
          if (keys?.delete(key) && keys.size === 0) this.#keysByGroup.delete(head.group);
        }
      },
      disposeAfter: (_, key, reason) => {
        if (reason === 'evict') onEvict(key);
      },
    });
  }

  /** The variants of a key, newest first. Check each with `isTrusted`. */
  get(key: string): readonly Remembered[] | undefined {
    return this.#variants.get(key);
  }

  /** Past `maxAge`, an entry is read from the lower tier again. */
  isTrusted({ sinceMs }: Remembered, nowMs: number): boolean {
    return Math.abs(nowMs - sinceMs) < this.#limits.maxAgeMs;
  }

  /** Keeps an entry in place of those that it supersedes. False if it is too large. */
  put({ head, body, slot }: Held<Content>, nowMs: number, supersedes?: EntryHead): boolean {
    const { length } = body.bytes;
    const bytes = headBytes(head) + (keepsText(head.headers) ? 2 * length : length);
    const fits = length <= this.#limits.maxBytes / 4 && bytes <= this.#limits.maxBytes;
    const isKept = (other: Remembered) =>
      head.vary.length > 0 &&
      other.head.vary.length > 0 &&
      (slot === undefined || other.slot !== slot) &&
      !isSameVariant(other.head, supersedes ?? head) &&
      !isSameVariant(other.head, head);

    const variants = (this.#variants.peek(head.key) ?? []).filter(isKept);
    if (fits) variants.unshift({ head, body: body.owned(), slot, source: 'memory', sinceMs: nowMs, bytes });
    while (variants.length > MAX_VARIANTS || totalBytes(variants) > this.#limits.maxBytes) variants.pop();
    this.#replace(head.key, variants);
    return fits;
  }

  /** Changes, or with `undefined` drops, each variant of a key. */
  amend(key: string, change: (variant: Remembered) => EntryHead | undefined): void {
    const variants = this.#variants.peek(key) ?? [];
    const changed = variants.flatMap((variant) => {
      const head = change(variant);
      return head === undefined ? [] : [head === variant.head ? variant : { ...variant, head }];
    });
    if (variants.some((variant, index) => variant !== changed[index])) this.#replace(key, changed);
  }

  delete(key: string): void {
    this.#variants.delete(key);
  }

  deleteGroup(group: string): void {
    for (const key of [...(this.#keysByGroup.get(group) ?? [])]) this.#variants.delete(key);
  }

  clear(): void {
    this.#variants.clear();
  }

  all(): Remembered[] {
    return [...this.#variants.values()].flat();
  }

  #replace(key: string, variants: readonly Remembered[]): void {
    if (variants.length === 0) return this.delete(key);
    this.#variants.set(key, variants);
    for (const { head } of variants) {
      this.#keysByGroup.set(head.group, (this.#keysByGroup.get(head.group) ?? new Set<string>()).add(key));
    }
  }
}

function totalBytes(variants: readonly Remembered[]): number {
  return variants.reduce((sum, { bytes }) => sum + bytes, 0);
}

function headBytes(head: EntryHead): number {
  let bytes = ENTRY_OVERHEAD_BYTES;
  for (const { url, headers } of [head, ...head.history]) {
    bytes += url.length;
    for (const [name, value] of headers) bytes += FIELD_OVERHEAD_BYTES + name.length + value.length;
  }
  return bytes;
}
