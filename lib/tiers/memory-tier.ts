import { LRUCache } from 'lru-cache';
import type { Content } from '../models/content.js';
import type { EntryHead } from '../models/entry.js';
import { groupsOf } from '../values/envelope.js';
import { turnIfBusy } from '../values/event-loop.js';
import type { Account, MemoryBudget } from './memory-budget.js';
import { MAX_VARIANTS, type StoredEntry } from './stored-entry.js';

/** What objects take beside their text and bytes, as measured on V8. */
const ENTRY_OVERHEAD_BYTES = 1500;
const FIELD_OVERHEAD_BYTES = 120;
const PATH_OVERHEAD_BYTES = 350;

export interface MemoryEntry extends StoredEntry<Content> {
  readonly sinceMs: number;
  readonly bytes: number;
}

const NONE: readonly MemoryEntry[] = [];

/** Entries ready to serve, bounded in bytes. The variants of a key stay and go together. */
export class MemoryTier implements Account {
  #variants: LRUCache<string, readonly MemoryEntry[]>;
  readonly #keysByGroup = new Map<string, Set<string>>();

  constructor(
    private readonly budget: MemoryBudget,
    private readonly maxAgeMs: number,
    private readonly onEvict: (key: string) => void,
  ) {
    this.#variants = this.#newCache();
    budget.entries = this;
  }

  get bytes(): number {
    return this.#variants.calculatedSize;
  }

  /** The variants of a key, newest first, but for those past `maxAge`. */
  get(key: string, nowMs: number): readonly MemoryEntry[] {
    const variants = this.#variants.get(key) ?? NONE;
    if (variants.length === 1) return this.#isRecent(variants[0]!, nowMs) ? variants : NONE;
    return variants.filter((variant) => this.#isRecent(variant, nowMs));
  }

  /** Keeps an entry, unless it is too large. */
  add({ head, body, slot }: StoredEntry<Content>, nowMs: number): boolean {
    const bytes = bytesOf(head, body);
    if (body.bytes.length > this.budget.maxBytes / 4 || bytes > this.budget.maxBytes) return false;
    const entry = { head, body: body.owned(), slot, source: 'memory', sinceMs: nowMs, bytes };
    this.#set(head.key, [entry, ...(this.#variants.peek(head.key) ?? NONE)]);
    return this.#variants.has(head.key);
  }

  /** Changes the head of each variant of a key, or with `undefined` removes the variant. */
  amend(key: string, change: (variant: MemoryEntry) => EntryHead | undefined): void {
    const variants = this.#variants.peek(key) ?? NONE;
    const changed = variants.flatMap((variant) => {
      const head = change(variant);
      if (head === undefined) return [];
      return head === variant.head ? variant : { ...variant, head, bytes: bytesOf(head, variant.body) };
    });
    if (variants.some((variant, index) => variant !== changed[index])) this.#set(key, changed);
  }

  delete(key: string, matches: (variant: MemoryEntry) => boolean = () => true): void {
    this.amend(key, (variant) => (matches(variant) ? undefined : variant.head));
  }

  deleteGroup(group: string): void {
    for (const key of [...(this.#keysByGroup.get(group) ?? [])]) this.#variants.delete(key);
  }

  /** It starts anew, since emptying a large cache would hold the event loop. */
  clear(): void {
    this.#variants = this.#newCache();
    this.#keysByGroup.clear();
  }

  evictOldest(): void {
    this.#variants.pop();
  }

  async *entries(): AsyncIterable<MemoryEntry> {
    for (const group of [...this.#keysByGroup.keys()]) {
      for (const key of [...(this.#keysByGroup.get(group) ?? [])]) {
        await turnIfBusy();
        yield* (this.#variants.peek(key) ?? NONE).filter(({ head }) => head.group === group);
      }
    }
  }

  #isRecent({ sinceMs }: MemoryEntry, nowMs: number): boolean {
    return Math.abs(nowMs - sinceMs) < this.maxAgeMs;
  }

  #set(key: string, variants: MemoryEntry[]): void {
    while (variants.length > MAX_VARIANTS || totalBytes(variants) > this.budget.maxBytes) variants.pop();
    if (variants.length === 0) return void this.#variants.delete(key);
    this.#variants.set(key, variants);
    for (const { group } of variants.flatMap(({ head }) => groupsOf(head))) {
      this.#keysByGroup.set(group, (this.#keysByGroup.get(group) ?? new Set<string>()).add(key));
    }
    this.budget.enforce();
  }

  #newCache(): LRUCache<string, readonly MemoryEntry[]> {
    return new LRUCache({
      maxSize: Number.MAX_SAFE_INTEGER,
      sizeCalculation: totalBytes,
      dispose: (variants, key) => {
        for (const { group } of variants.flatMap(({ head }) => groupsOf(head))) {
          const keys = this.#keysByGroup.get(group);
          if (keys?.delete(key) && keys.size === 0) this.#keysByGroup.delete(group);
        }
      },
      disposeAfter: (_, key, reason) => {
        if (reason === 'evict') this.onEvict(key);
      },
    });
  }
}

function totalBytes(variants: readonly MemoryEntry[]): number {
  return variants.reduce((sum, { bytes }) => sum + bytes, 0);
}

function bytesOf(head: EntryHead, body: Content): number {
  const messages = [head, ...head.history];
  const fields = [...messages.flatMap(({ headers }) => headers), ...head.vary, ...(head.secretParams ?? [])];
  const texts = [...messages.flatMap(({ url, statusText }) => [url, statusText]), ...head.tags];
  let bytes = ENTRY_OVERHEAD_BYTES + (head.path ? PATH_OVERHEAD_BYTES : 0) + body.footprint(head.headers);
  for (const [name, value] of fields) bytes += FIELD_OVERHEAD_BYTES + name.length + value.length;
  for (const text of texts) bytes += FIELD_OVERHEAD_BYTES + String(text).length;
  return bytes;
}
