import { LRUCache } from 'lru-cache';
import type { Token } from './tokens.js';

const MAX_SITES = 200;
const MAX_KEYS = 128;
const MAX_COOKIES = 32;
const MAX_TOKENS = 32;

/** The keys of the responses lately served for one site. */
export class SiteLog {
  readonly #keys: string[] = [];
  /** For each key, whether its response is likely to hand out a token. */
  readonly #areLikely: boolean[] = [];
  #count = 0;
  #lastKey: string | undefined;
  /** For each token, how many keys had been noted when it was last looked for. */
  readonly #searched = new Map<string, number>();
  /** For a hash of each cookie, the response that brought it. */
  readonly #sources = new Map<string, string>();

  get isEmpty(): boolean {
    return this.#count === 0;
  }

  /** All that a hit pays. */
  note(key: string, isLikely: boolean): void {
    // A poll takes one place, and so doesn't push out the rest.
    if (key === this.#lastKey) return;
    const at = this.#count++ % MAX_KEYS;
    this.#keys[at] = this.#lastKey = key;
    this.#areLikely[at] = isLikely;
  }

  noteSource(cookie: string, key: string): void {
    setBounded(this.#sources, cookie, key, MAX_COOKIES);
  }

  /** The key of the response that brought a cookie. It is given once. */
  takeSourceOf(cookie: string): string | undefined {
    const key = this.#sources.get(cookie);
    this.#sources.delete(cookie);
    return key;
  }

  likely(): string[] {
    return this.#since(0, true);
  }

  /** The keys that have yet to be searched for one of these tokens, so that a token in every write costs little. */
  takeUnsearched(tokens: readonly Token[]): string[] {
    this.#lastKey = undefined;
    const keys = tokens.flatMap(({ text, kind }) =>
      this.#since(this.#searched.get(text) ?? 0, kind !== 'named'),
    );
    for (const { text } of tokens) setBounded(this.#searched, text, this.#count, MAX_TOKENS);
    return [...new Set(keys)];
  }

  #since(from: number, onlyLikely: boolean): string[] {
    const keys = new Set<string>();
    for (let count = Math.max(from, this.#count - MAX_KEYS); count < this.#count; count++) {
      if (!onlyLikely || this.#areLikely[count % MAX_KEYS]) keys.add(this.#keys[count % MAX_KEYS]!);
    }
    return [...keys];
  }
}

function setBounded<Value>(map: Map<string, Value>, key: string, value: Value, maxSize: number): void {
  map.delete(key);
  map.set(key, value);
  if (map.size > maxSize) map.delete(map.keys().next().value!);
}

/** A short log for each site, which a write looks through for where its tokens and cookies came from. */
export class Served {
  readonly #logs = new LRUCache<string, SiteLog>({ max: MAX_SITES, memoMethod: () => new SiteLog() });
  #lastSite: string | undefined;
  #lastLog: SiteLog | undefined;

  at(site: string): SiteLog {
    if (site !== this.#lastSite) [this.#lastSite, this.#lastLog] = [site, this.#logs.memo(site)];
    return this.#lastLog!;
  }
}
