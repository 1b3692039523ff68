import { LRUCache } from 'lru-cache';
import { joinOwned } from '../values/bytes.js';
import { parseDuration, type Duration } from '../values/duration.js';
import { checkOptionNames } from '../values/option-names.js';
import { parseSize, type Size } from '../values/size.js';
import type { StoreRecord } from './record.js';
import { CAPACITY, Store, type Capacity } from './store.js';

export interface MemoryOptions {
  /** The most to hold. The least recently used go first. Default: `'64MB'`. */
  maxSize?: Size;
  /**
   * How long an entry is held before it is read from the lower tier again. Default: `'1m'` for a session's
   * memory tier; no limit for a `MemoryStore`, which has no tier below it.
   */
  maxAge?: Duration;
}

export interface MemoryLimits {
  maxBytes: number;
  maxAgeMs: number;
}

export function parseMemoryOptions(options: MemoryOptions, defaultMaxAge: Duration): MemoryLimits {
  checkOptionNames('memory', options, ['maxSize', 'maxAge']);
  const { maxSize = '64MB', maxAge = defaultMaxAge } = options;
  return {
    maxBytes: Math.min(parseSize('memory.maxSize', maxSize), Number.MAX_SAFE_INTEGER),
    maxAgeMs: parseDuration('memory.maxAge', maxAge),
  };
}

const RECORD_OVERHEAD_BYTES = 500;

/** Records in memory, bounded in bytes. */
export class MemoryStore extends Store {
  override readonly name: string = 'memory';

  readonly #limits: MemoryLimits;
  readonly #held: LRUCache<string, { record: StoreRecord; sinceMs: number }>;

  constructor(options: MemoryOptions = {}) {
    super();
    this.#limits = parseMemoryOptions(options, Infinity);
    this.#held = new LRUCache({
      maxSize: this.#limits.maxBytes,
      disposeAfter: (_, key, reason) => {
        if (reason === 'evict') this.announce({ type: 'evicted', key, reason: 'size' });
      },
    });
  }

  get(key: string): Promise<StoreRecord | undefined> {
    return Promise.resolve(this.#copyOut(this.#held.get(key)));
  }

  set(key: string, record: StoreRecord): Promise<boolean> {
    const size = record.body.byteLength + record.meta.length + RECORD_OVERHEAD_BYTES;
    if (size > this.#limits.maxBytes) return this.delete(key).then(() => false);
    this.#held.set(
      key,
      { record: { ...record, body: joinOwned([record.body]) }, sinceMs: this.now() },
      { size },
    );
    return Promise.resolve(true);
  }

  delete(key: string): Promise<void> {
    this.#held.delete(key);
    return Promise.resolve();
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- the contract is an async iterable
  async *entries(): AsyncIterable<[string, StoreRecord]> {
    for (const key of [...this.#held.keys()]) {
      const record = this.#copyOut(this.#held.peek(key));
      if (record) yield [key, record];
    }
  }

  /** @internal */
  override [CAPACITY](): Promise<Capacity> {
    const limitBytes = this.#limits.maxBytes;
    return Promise.resolve({ limitBytes, freeBytes: limitBytes - this.#held.calculatedSize });
  }

  override touch(key: string): void {
    this.#held.get(key);
  }

  #copyOut(held: { record: StoreRecord; sinceMs: number } | undefined): StoreRecord | undefined {
    if (!held || this.now() - held.sinceMs >= this.#limits.maxAgeMs) return undefined;
    return { ...held.record, body: joinOwned([held.record.body]) };
  }
}
