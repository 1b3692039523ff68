import { LRUCache } from 'lru-cache';
import { viewBytes } from '../cookies/view.js';
import { bodyFieldsOf } from '../models/request-fields.js';
import type { CachedRequest } from '../models/request.js';
import type { Account, MemoryBudget } from '../tiers/memory-budget.js';
import type { CacheKey } from './transaction.js';

/** What a request and its key take beside their text, as measured on V8. */
const OVERHEAD_BYTES = 1100;
const FIELD_BYTES = 150;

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
    const memo = request.derive(newMemo);
    memo.id = id;
    memo.table = this.#table;
  }

  keyOf(request: CachedRequest): CacheKey | undefined {
    return request.derive(newMemo).cacheKey;
  }

  keep(request: CachedRequest, cacheKey: CacheKey): void {
    if (cacheKey.isOffered) return;
    cacheKey.isOffered = true;
    const memo = request.derive(newMemo);
    if (memo.table !== this.#table) return;
    const size = bytesOf(memo.id!, request, cacheKey);
    if (!memo.cacheKey && !this.budget.admitsRequest(size)) return;
    // A copy, since a caller's URL may be a slice that pins a whole page.
    const id = (memo.id = memo.id === request.url ? request.url : structuredClone(memo.id!));
    memo.cacheKey = cacheKey;
    // Deleted first, since setting the same value leaves its size as it was.
    this.#table.delete(id);
    this.#table.set(id, request, { size });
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

function bytesOf(id: string, request: CachedRequest, { what, who, cookies }: CacheKey): number {
  const { url, fields, payload } = request;
  const texts = (id === url ? 0 : 3 * id.length + FIELD_BYTES * fields.length) + 2 * (url.length + what.length + who.length);
  // The policy has read a body's fields, which keep its text.
  const body = Buffer.isBuffer(payload) ? 3 * payload.length + FIELD_BYTES * (3 + request.derive(bodyFieldsOf).length) : 0;
  return OVERHEAD_BYTES + texts + body + viewBytes(cookies);
}
