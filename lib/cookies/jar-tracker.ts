import { LRUCache } from 'lru-cache';
import type { Cookie, CookieJar, MemoryCookieStore } from 'tough-cookie';
import { remember } from '../values/remember.js';
import { JarLimits } from './limits.js';
import { SignInMarks, type SavedMarks } from './sign-in-marks.js';
import { siteOf, siteOfHost } from './site.js';
import { idOf, isExpired, memoryStoreOf, watchStore, type CookieName } from './store.js';

/** A cookie's value as a plain GET set it, and the value that still stands for identity, if there was one. */
type Note = [handedOut: string, pinned: string | null, isPublic?: true];

/** How a site's last sign-in or sign-out left it. `'restored'` is signed in by an earlier run. */
export type SiteState = 'in' | 'restored' | 'out';

/** What a cookie file holds beside the cookies. 0.1.0 knows only `handedOut`. */
export interface SavedNotes {
  handedOut?: [site: string, notes: [cookie: string, note: Note][]][];
  marks?: SavedMarks;
  signIns?: [site: string, state: SiteState][];
}

/** A cookie whose note is forgotten counts as identity, which costs hits but is safe. */
const MAX_SITES = 50_000;
const MAX_NOTES_PER_SITE = 500;

/** Watches a jar: when it changes, which of its cookies plain GETs merely handed out, and who signs in with it. */
export class JarTracker {
  /** The one tracker of a jar, whichever sessions share it. */
  static readonly of = remember((jar: CookieJar) => new JarTracker(jar));

  /** Grows with every change. */
  version = 0;
  readonly marks = new SignInMarks();
  /** The jar's store, if `version` tells of every change to it. */
  readonly memoryStore: MemoryCookieStore | undefined;

  readonly #listeners = new Set<WeakRef<() => void>>();
  readonly #notes = new LRUCache<string, Map<string, Note>>({ maxSize: MAX_SITES, sizeCalculation: () => 1 });
  readonly #handedOut = new WeakMap<Cookie, 'private' | 'public' | 'noted'>();
  readonly #states = new LRUCache<string, SiteState>({ maxSize: MAX_SITES, sizeCalculation: () => 1 });
  readonly #writesInFlight = new Map<string, number>();
  /** What any session on the jar counts as identity by `matchCookies`. */
  #matched: Set<string> | 'all' = new Set();
  /** Another store's size is its owner's business. */
  readonly #limits: JarLimits | undefined;

  private constructor(jar: CookieJar) {
    const store = (this.memoryStore = memoryStoreOf(jar));
    this.#limits = store && new JarLimits(store, (cookie) => this.#isIdentity(cookie));
    if (this.#limits) watchStore(jar, this.#limits);
    watchStore(jar, {
      put: (cookie, old) => {
        this.#note(old, cookie);
        this.#changed();
      },
      remove: (cookie) => {
        this.#forget(cookie);
        this.#changed();
      },
      removeMany: (isAll) => {
        if (isAll) this.#notes.clear();
        this.#changed();
      },
    });
  }

  /** Keeps the cookies of these names, or all cookies, from being evicted. */
  protect(names: readonly string[] | true): void {
    if (names === true) this.#matched = 'all';
    else if (this.#matched !== 'all') for (const name of names) this.#matched.add(name);
  }

  /** Call it before a response's cookies are taken, and its result afterwards, to keep the jar within its limits. */
  beginTaking(url: string): () => void {
    const site = siteOf(url);
    const trim = this.#limits?.beginTaking(site);
    return () => {
      trim?.();
      // Only now, since a cookie without its note can't be evicted.
      const notes = this.#notes.peek(site);
      while (notes && notes.size > MAX_NOTES_PER_SITE) {
        notes.delete(notes.keys().next().value!);
        this.#changed();
      }
    };
  }

  /** Calls `listener` at each change, for as long as something else keeps it: a jar may outlive its sessions. */
  listen(listener: () => void): void {
    for (const earlier of this.#listeners) if (!earlier.deref()) this.#listeners.delete(earlier);
    this.#listeners.add(new WeakRef(listener));
  }

  /** Marks a cookie from a plain GET, before it goes into the jar. A public one stays so until someone signs in. */
  expectHandedOut(cookie: Cookie, isPublic: boolean): void {
    this.#handedOut.set(cookie, isPublic ? 'public' : 'private');
  }

  /** The note on a cookie, if a plain GET gave it the value that it has. */
  noteOn(cookie: Cookie): Note | undefined {
    const note = this.#notes.get(siteOfHost(cookie.domain ?? ''))?.get(idOf(cookie));
    return note?.[0] === cookie.value ? note : undefined;
  }

  /** The value with which a cookie tells users apart; `null` if it doesn't. */
  identityOf(cookie: Cookie): string | null {
    const note = this.noteOn(cookie);
    return note ? note[1] : this.markedValueOf(cookie);
  }

  markedValueOf(cookie: Cookie): string {
    return cookie.value + this.marks.of(idOf(cookie), cookie.value);
  }

  /** Makes a site's cookies identity as they stand, but for the public ones. */
  pin(url: string): void {
    const notes = this.#notes.size > 0 ? this.#notes.get(siteOf(url)) : undefined;
    if (!notes) return;
    const { size } = notes;
    for (const [id, [, , isPublic]] of notes) if (!isPublic) notes.delete(id);
    if (notes.size < size) this.#changed();
  }

  /** Makes all of a site's cookies identity, and those that went with a sign-in or sign-out a new one. */
  changeIdentity(url: string, sent: readonly Cookie[], state?: SiteState): void {
    const site = siteOf(url);
    this.#notes.delete(site);
    for (const cookie of sent) this.marks.renew(idOf(cookie), cookie.value);
    if (state) this.#states.set(site, state);
    this.#changed();
  }

  stateOf(url: string): SiteState | undefined {
    return this.#states.size > 0 ? this.#states.get(siteOf(url)) : undefined;
  }

  /** Counts an unsafe request as in flight, until the returned function is called. */
  beginWrite(url: string): () => void {
    const site = siteOf(url);
    const count = (step: number) => {
      const total = (this.#writesInFlight.get(site) ?? 0) + step;
      if (total === 0) this.#writesInFlight.delete(site);
      else this.#writesInFlight.set(site, total);
    };
    count(1);
    return () => count(-1);
  }

  hasWriteInFlight(url: string): boolean {
    return this.#writesInFlight.size > 0 && this.#writesInFlight.has(siteOf(url));
  }

  saveNotes(): SavedNotes {
    const handedOut = [...this.#notes.entries()].map(([site, notes]): [string, [string, Note][]] => [
      site,
      [...notes],
    ]);
    return { handedOut, marks: this.marks.save(), signIns: [...this.#states.entries()] };
  }

  loadNotes({ handedOut = [], marks = [], signIns = [] }: SavedNotes): void {
    for (const [site, notes] of handedOut) this.#notes.set(site, new Map(notes));
    for (const [site, state] of signIns) this.#states.set(site, state === 'in' ? 'restored' : state);
    this.marks.load(marks);
    this.#changed();
  }

  #note(old: Cookie | undefined, cookie: Cookie): void {
    const state = this.#handedOut.get(cookie);
    if (state === undefined) return this.#forget(cookie);
    // A store's `updateCookie` may call its `putCookie`.
    if (state === 'noted') return;
    this.#handedOut.set(cookie, 'noted');

    const pinned = old && !isExpired(old, Date.now()) ? this.identityOf(old) : null;
    const site = siteOfHost(cookie.domain ?? '');
    const notes = this.#notes.get(site) ?? new Map<string, Note>();
    notes.set(idOf(cookie), state === 'public' ? [cookie.value, pinned, true] : [cookie.value, pinned]);
    this.#notes.set(site, notes);
  }

  #forget(cookie: CookieName): void {
    const site = siteOfHost(cookie.domain ?? '');
    const notes = this.#notes.peek(site);
    if (notes?.delete(idOf(cookie)) && notes.size === 0) this.#notes.delete(site);
  }

  #isIdentity(cookie: Cookie): boolean {
    return this.#matched === 'all' || this.#matched.has(cookie.key) || this.identityOf(cookie) !== null;
  }

  #changed(): void {
    this.version++;
    for (const listener of this.#listeners) listener.deref()?.();
  }
}
