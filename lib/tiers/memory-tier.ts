import { LRUCache } from 'lru-cache';
import type { Content, Holder } from '../models/content.js';
import type { EntryHead } from '../models/entry.js';
import { groupsOf } from '../values/envelope.js';
import { turnIfBusy } from '../values/event-loop.js';
import { CompactHeads } from './compact-heads.js';
import { KeyIndex } from './key-index.js';
import type { Account, MemoryBudget } from './memory-budget.js';
import { MAX_VARIANTS, type StoredEntry } from './stored-entry.js';

/** Text and parsed JSON only save time, so they give way to entries, down to this share of the budget. */
const SPARE_SHARE = 1 / 4;

/** What a key takes in a list, as measured on V8. */
const LISTING_BYTES = 80;

export interface MemoryEntry extends StoredEntry<Content> {
  readonly sinceMs: number;
  readonly headBytes: number;
  /** What its body took when that was last counted, and the part of it that could be dropped. */
  readonly bodyBytes: number;
  readonly spareBytes: number;
}

const NONE: readonly MemoryEntry[] = [];

/** Entries ready to serve, bounded in bytes. The variants of a key stay and go together. */
export class MemoryTier implements Account, Holder {
  #variants: LRUCache<string, readonly MemoryEntry[]>;
  #spareBytes = 0;
  /** The keys that have spare bytes, oldest first. */
  #spareKeys = newKeyList();
  readonly #self = new WeakRef<Holder>(this);
  readonly #index = new KeyIndex();
  readonly #heads = new CompactHeads();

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

  /** The content that a key has with these bytes, however old, so that what was decoded from them is not lost. */
  contentLike(key: string, { bytes }: Content): Content | undefined {
    return this.#variants.peek(key)?.find(({ body }) => body.bytes.equals(bytes))?.body;
  }

  /** Keeps an entry, unless it is too large. */
  add({ head, body, slot }: StoredEntry<Content>, nowMs: number): boolean {
    if (body.bytes.length > this.budget.maxBytes / 4) return false;
    const entry = this.#entryOf(head, body, slot, nowMs);
    if (totalBytes([entry]) > this.budget.maxBytes) return false;
    this.#set(head.key, [entry].concat(this.#variants.peek(head.key) ?? NONE));
    return this.#variants.has(head.key);
  }

  /** Changes the head of each variant of a key, or with `undefined` removes the variant. */
  amend(key: string, change: (variant: MemoryEntry) => EntryHead | undefined): void {
    const variants = this.#variants.peek(key);
    if (!variants) return;
    const changed = variants.flatMap((variant) => {
      const head = change(variant);
      if (head === undefined) return [];
      return head === variant.head
        ? variant
        : this.#entryOf(head, variant.body, variant.slot, variant.sinceMs);
    });
    if (variants.some((variant, index) => variant !== changed[index])) this.#set(key, changed);
  }

  delete(key: string, matches: (variant: MemoryEntry) => boolean = () => true): void {
    this.amend(key, (variant) => (matches(variant) ? undefined : variant.head));
  }

  deleteGroup(group: string): void {
    for (const key of this.#index.keysOf(group)) this.#variants.delete(key);
  }

  /** It starts anew, since emptying a large cache would hold the event loop. */
  clear(): void {
    this.#variants = this.#newCache();
    this.#spareBytes = 0;
    this.#spareKeys = newKeyList();
    this.#index.clear();
  }

  evictOldest(): void {
    if (this.#spareBytes <= this.budget.maxBytes * SPARE_SHARE) return void this.#variants.pop();
    const key = this.#spareKeys.pop()!;
    const variants = this.#variants.peek(key)!;
    for (const { body } of variants) body.dropSpare();
    this.#put(key, variants.map(recounted));
  }

  hasRoomFor(bytes: number): boolean {
    const { freeBytes, maxBytes } = this.budget;
    return bytes <= freeBytes || this.#spareBytes + bytes <= maxBytes * SPARE_SHARE;
  }

  recount(key: string, content: Content): boolean {
    const variants = this.#variants.peek(key) ?? NONE;
    // It has left, so the memory is its callers' own.
    if (!variants.some(({ body }) => body === content)) return true;
    const counted = variants.map(recounted);
    if (!this.budget.canHoldEntry(totalBytes(counted))) return false;
    this.#set(key, counted);
    return true;
  }

  async *entries(): AsyncIterable<MemoryEntry> {
    for (const group of this.#index.groups()) {
      for (const key of this.#index.keysOf(group)) {
        await turnIfBusy();
        yield* (this.#variants.peek(key) ?? NONE).filter(({ head }) => head.group === group);
      }
    }
  }

  #entryOf(given: EntryHead, content: Content, slot: string | undefined, sinceMs: number): MemoryEntry {
    const { head, bytes } = this.#heads.of(given);
    const body = content.heldBy(this.#self, head.key, head.headers);
    return recounted({ head, body, slot, sinceMs, headBytes: bytes });
  }

  #isRecent({ sinceMs }: MemoryEntry, nowMs: number): boolean {
    return Math.abs(nowMs - sinceMs) < this.maxAgeMs;
  }

  #set(key: string, variants: MemoryEntry[]): void {
    while (variants.length > MAX_VARIANTS || totalBytes(variants) > this.budget.maxBytes) variants.pop();
    if (variants.length === 0) return void this.#variants.delete(key);
    this.#put(key, variants);
    this.budget.enforce();
  }

  #put(key: string, variants: MemoryEntry[]): void {
    this.#variants.set(key, variants);
    for (const { head, spareBytes } of variants) {
      this.#spareBytes += spareBytes;
      if (spareBytes > 0) this.#spareKeys.set(key, key);
      for (const { group } of groupsOf(head)) this.#index.add(group, key);
    }
  }

  #newCache(): LRUCache<string, readonly MemoryEntry[]> {
    return new LRUCache({
      maxSize: Number.MAX_SAFE_INTEGER,
      sizeCalculation: totalBytes,
      dispose: (variants, key) => {
        for (const { head, spareBytes } of variants) {
          this.#spareBytes -= spareBytes;
          if (spareBytes > 0) this.#spareKeys.delete(key);
          for (const { group } of groupsOf(head)) this.#index.delete(group, key);
        }
      },
      disposeAfter: (_, key, reason) => {
        if (reason === 'evict') this.onEvict(key);
      },
    });
  }
}

function newKeyList(): LRUCache<string, string> {
  return new LRUCache({ maxSize: Number.MAX_SAFE_INTEGER, sizeCalculation: () => 1 });
}

function recounted(entry: Omit<MemoryEntry, 'source' | 'bodyBytes' | 'spareBytes'>): MemoryEntry {
  const { head, body, slot, sinceMs, headBytes } = entry;
  const { spareBytes, frozenBytes } = body;
  const bodyBytes = body.bytes.length + spareBytes + frozenBytes + (spareBytes > 0 ? LISTING_BYTES : 0);
  return { head, body, slot, source: 'memory', sinceMs, headBytes, bodyBytes, spareBytes };
}

function totalBytes(variants: readonly MemoryEntry[]): number {
  return variants.reduce((sum, { headBytes, bodyBytes }) => sum + headBytes + bodyBytes, 0);
}
