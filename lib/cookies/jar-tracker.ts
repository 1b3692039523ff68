import { LRUCache } from 'lru-cache';
import { getPublicSuffix, type Cookie, type CookieJar } from 'tough-cookie';
import { remember } from '../values/remember.js';

/** A cookie's value as a plain GET set it, and the value that still stands for identity, if there was one. */
type Note = [handedOut: string, pinned: string | null];

/** The notes of each site, as plain data. */
export type SavedNotes = [site: string, notes: [cookie: string, note: Note][]][];

/** A cookie whose note is forgotten counts as identity, which costs hits but is safe. */
const MAX_SITES = 50_000;
const MAX_NOTES_PER_SITE = 500;

type Change = 'putCookie' | 'updateCookie' | 'removeCookie' | 'removeCookies' | 'removeAllCookies';

function siteOf(host: string): string {
  return (
    getPublicSuffix(host, { allowSpecialUseDomain: true, ignoreError: true }) ?? host.replace(/[[\]]/g, '')
  );
}

function idOf({ domain, path, key }: Pick<Cookie, 'domain' | 'path' | 'key'>): string {
  return `${domain};${path};${key}`;
}

/** Watches a jar: when it changes, and which of its cookies plain GETs merely handed out or renewed. */
export class JarTracker {
  /** The one tracker of a jar, whichever sessions share it. */
  static readonly of = remember((jar: CookieJar) => new JarTracker(jar));

  /** Grows with every change. */
  version = 0;

  readonly #listeners = new Set<WeakRef<() => void>>();
  readonly #notes = new LRUCache<string, Map<string, Note>>({ maxSize: MAX_SITES, sizeCalculation: () => 1 });
  readonly #handedOut = new WeakMap<Cookie, 'arriving' | 'noted'>();
  readonly #writesInFlight = new Map<string, number>();

  private constructor(jar: CookieJar) {
    const store = jar.store as unknown as Record<Change, ((...args: unknown[]) => unknown) | undefined>;
    const watch = (method: Change, before?: (...args: never[]) => void) => {
      const change = store[method]?.bind(store);
      if (!change) return;
      const value = (...args: unknown[]) => {
        before?.(...(args as never[]));
        this.#changed();
        return change(...args);
      };
      Object.defineProperty(store, method, { value, configurable: true, writable: true });
    };
    watch('putCookie', (cookie: Cookie) => this.#note(undefined, cookie));
    watch('updateCookie', (old: Cookie, cookie: Cookie) => this.#note(old, cookie));
    watch('removeCookie', (domain: string, path: string, key: string) => this.#forget({ domain, path, key }));
    watch('removeCookies');
    watch('removeAllCookies', () => this.#notes.clear());
  }

  /** Calls `listener` at each change, for as long as something else keeps it: a jar may outlive its sessions. */
  listen(listener: () => void): void {
    for (const earlier of this.#listeners) if (!earlier.deref()) this.#listeners.delete(earlier);
    this.#listeners.add(new WeakRef(listener));
  }

  /** Marks a cookie from a plain GET, before it goes into the jar. */
  expectHandedOut(cookie: Cookie): void {
    this.#handedOut.set(cookie, 'arriving');
  }

  /** The value with which a cookie tells users apart; `null` if it doesn't. */
  identityOf(cookie: Cookie): string | null {
    const note = this.#notes.get(siteOf(cookie.domain ?? ''))?.get(idOf(cookie));
    return note?.[0] === cookie.value ? note[1] : cookie.value;
  }

  /** Makes all of a site's cookies identity, as they stand. */
  pin(url: string): void {
    if (this.#notes.size > 0 && this.#notes.delete(siteOf(new URL(url).hostname))) this.#changed();
  }

  /** Counts an unsafe request as in flight, until the returned function is called. */
  beginWrite(url: string): () => void {
    const site = siteOf(new URL(url).hostname);
    const count = (step: number) => {
      const total = (this.#writesInFlight.get(site) ?? 0) + step;
      if (total === 0) this.#writesInFlight.delete(site);
      else this.#writesInFlight.set(site, total);
    };
    count(1);
    return () => count(-1);
  }

  hasWriteInFlight(url: string): boolean {
    return this.#writesInFlight.size > 0 && this.#writesInFlight.has(siteOf(new URL(url).hostname));
  }

  saveNotes(): SavedNotes {
    return [...this.#notes.entries()].map(([site, notes]) => [site, [...notes]]);
  }

  loadNotes(saved: SavedNotes): void {
    for (const [site, notes] of saved) this.#notes.set(site, new Map(notes));
    this.#changed();
  }

  #note(old: Cookie | undefined, cookie: Cookie): void {
    const state = this.#handedOut.get(cookie);
    if (state === undefined) return this.#forget(cookie);
    // A store's `updateCookie` may call its `putCookie`.
    if (state === 'noted') return;
    this.#handedOut.set(cookie, 'noted');

    const pinned = old && (old.expiryTime() ?? Infinity) > Date.now() ? this.identityOf(old) : null;
    const site = siteOf(cookie.domain ?? '');
    const notes = this.#notes.get(site) ?? new Map<string, Note>();
    notes.set(idOf(cookie), [cookie.value, pinned]);
    if (notes.size > MAX_NOTES_PER_SITE) notes.delete(notes.keys().next().value!);
    this.#notes.set(site, notes);
  }

  #forget(cookie: Pick<Cookie, 'domain' | 'path' | 'key'>): void {
    this.#notes.peek(siteOf(cookie.domain ?? ''))?.delete(idOf(cookie));
  }

  #changed(): void {
    this.version++;
    for (const listener of this.#listeners) listener.deref()?.();
  }
}
