import { LRUCache } from 'lru-cache';
import { viewBytes } from '../cookies/view.js';
import type { CachedRequest } from '../models/request.js';
import type { Account, MemoryBudget } from '../tiers/memory-budget.js';
import type { CacheKey } from './transaction.js';

/** What a request and its key take beside their text, as measured on V8. */
const OVERHEAD_BYTES = 2200;

interface Memo {
  id?: string;
  /** The table that the request was made for. */
  table?: object;
  cacheKey?: CacheKey;
}

const newMemo = (): Memo => ({ id: undefined, table: undefined, cacheKey: undefined });
const newTable = () => new LRUCache<string, CachedRequest>({ maxSize: Number.MAX_SAFE_INTEGER });

/** The requests that were answered from the cache, with their keys, so that the same call again builds neither. */
export class RememberedRequests implements Account {
  #table = newTable();

  constructor(private readonly budget: MemoryBudget) {
    budget.requests = this;
  }

  get bytes(): number {
    return this.#table.calculatedSize;
  }

  /** `id` is a text that differs whenever a call's request would. */
  get(id: string): CachedRequest | undefined {
    return this.#table.get(id);
  }

  /** Names a new request, so that it can be kept. */
  label(request: CachedRequest, id: string): void {
    Object.assign(request.derive(newMemo), { id, table: this.#table });
  }

  keyOf(request: CachedRequest): CacheKey | undefined {
    return request.derive(newMemo).cacheKey;
  }

  keep(request: CachedRequest, cacheKey: CacheKey): void {
    if (cacheKey.isOffered) return;
    cacheKey.isOffered = true;
    const memo = request.derive(newMemo);
    if (memo.table !== this.#table) return;
    // A copy, since a caller's URL may be a slice that pins a whole page.
    const id = (memo.id = structuredClone(memo.id!));
    memo.cacheKey = cacheKey;
    const { what, who, cookies } = cacheKey;
    const texts = 3 * id.length + 2 * (request.url.length + what.length + who.length);
    // Deleted first, since setting the same value leaves its size as it was.
    this.#table.delete(id);
    this.#table.set(id, request, { size: OVERHEAD_BYTES + texts + viewBytes(cookies) });
    this.budget.enforce();
  }

  /** Forgets them all, those under way too. */
  clear(): void {
    this.#table = newTable();
  }

  evictOldest(): void {
    this.#table.pop();
  }
}
