import { LRUCache } from 'lru-cache';
import type { Content, Holder } from '../models/content.js';
import type { EntryHead } from '../models/entry.js';
import { groupsOf } from '../values/envelope.js';
import { turnIfBusy } from '../values/event-loop.js';
import { CompactHeads } from './compact-heads.js';
import { KeyIndex } from './key-index.js';
import { isPartKey } from './manifest.js';
import type { Account, MemoryBudget } from './memory-budget.js';
import { MAX_VARIANTS, type StoredEntry } from './stored-entry.js';

/** Text and parsed JSON only save time, so they give way to entries, down to this share of the budget. */
const SPARE_SHARE = 1 / 4;

/** What a key takes in a list, as measured on V8. */
const LISTING_BYTES = 80;

export interface MemoryEntry extends StoredEntry<Content> {
  readonly sinceMs: number;
  /** What its head and its bytes take. */
  readonly bytes: number;
  /** What its body's decoded forms took when they were last counted. */
  readonly frozenBytes: number;
  spareBytes: number;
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
    return this.#variants.calculatedSize + this.#spareBytes + LISTING_BYTES * this.#spareKeys.size;
  }

  get maxBodyBytes(): number {
    return this.budget.maxBytes / 4;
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
    if (body.bytes.length > this.maxBodyBytes) return false;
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
    for (const variant of this.#variants.peek(key)!) {
      variant.body.dropSpare();
      this.#countSpare(key, variant);
    }
  }

  hasRoomFor(bytes: number): boolean {
    const { freeBytes, maxBytes } = this.budget;
    return bytes <= freeBytes || this.#spareBytes + bytes <= maxBytes * SPARE_SHARE;
  }

  recount(key: string, content: Content): boolean {
    const variants = this.#variants.peek(key) ?? NONE;
    const holding = variants.filter(({ body }) => body === content);
    const { frozenBytes } = content;
    if (holding.some((variant) => variant.frozenBytes !== frozenBytes)) {
      const grown = variants.map((variant) =>
        variant.body === content ? { ...variant, frozenBytes } : variant,
      );
      if (!this.budget.canHoldEntry(totalBytes(grown))) return false;
      this.#set(key, grown);
    } else {
      // There are none once it has left, and the memory is then its callers' own.
      for (const variant of holding) this.#countSpare(key, variant);
      this.budget.enforce();
    }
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
    const { frozenBytes } = body;
    return {
      head,
      body,
      slot,
      source: 'memory',
      sinceMs,
      bytes: bytes + body.bytes.length,
      frozenBytes,
      spareBytes: 0,
    };
  }

  #isRecent({ sinceMs }: MemoryEntry, nowMs: number): boolean {
    return Math.abs(nowMs - sinceMs) < this.maxAgeMs;
  }

  #set(key: string, variants: MemoryEntry[]): void {
    while (variants.length > MAX_VARIANTS || totalBytes(variants) > this.budget.maxBytes) variants.pop();
    if (variants.length === 0) return void this.#variants.delete(key);
    this.#variants.set(key, variants);
    for (const variant of variants) {
      variant.spareBytes = 0;
      this.#countSpare(key, variant);
      for (const { group } of groupsOf(variant.head)) this.#index.add(group, key);
    }
    this.budget.enforce();
  }

  /** Apart from the cache's own count, since changing that would make the entry the most recently used. */
  #countSpare(key: string, variant: MemoryEntry): void {
    this.#spareBytes += variant.body.spareBytes - variant.spareBytes;
    variant.spareBytes = variant.body.spareBytes;
    if (variant.spareBytes > 0) this.#spareKeys.set(key, key);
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
        if (reason === 'evict' && !isPartKey(key)) this.onEvict(key);
      },
    });
  }
}

function newKeyList(): LRUCache<string, string> {
  return new LRUCache({ maxSize: Number.MAX_SAFE_INTEGER, sizeCalculation: () => 1 });
}

function totalBytes(variants: readonly MemoryEntry[]): number {
  return variants.reduce((sum, { bytes, frozenBytes }) => sum + bytes + frozenBytes, 0);
}
