import type { Cookie, MemoryCookieStore } from 'tough-cookie';
import { hasSessionName } from '../models/cookie-kinds.js';
import { ignore } from '../values/queue.js';
import { siteOfHost } from './site.js';
import { cookiesInMemory, idOf, isEmpty, isExpired, type CookieName, type StoreWatcher } from './store.js';

/** Chromium's. */
const MAX_PER_SITE = 180;
const MAX_IN_ALL = 3300;

/** The newest cookies stay even if identity has taken all the room, since a form may be waiting on one. */
const SPARED = 30;

/** Keeps a jar to a browser's size, by evicting what was used longest ago. */
export class JarLimits implements StoreWatcher {
  readonly #store: MemoryCookieStore;
  readonly #isIdentity: (cookie: Cookie) => boolean;
  /** Counted when first needed, then kept up to date. */
  #census: { all: Map<string, Cookie>; sites: Map<string, Map<string, Cookie>> } | undefined;

  constructor(store: MemoryCookieStore, isIdentity: (cookie: Cookie) => boolean) {
    this.#store = store;
    this.#isIdentity = isIdentity;
  }

  put(cookie: Cookie): void {
    if (!this.#census) return;
    const { all, sites } = this.#census;
    const [id, site] = [idOf(cookie), siteOfHost(cookie.domain ?? '')];
    all.set(id, cookie);
    sites.set(site, (sites.get(site) ?? new Map<string, Cookie>()).set(id, cookie));
  }

  remove(cookie: CookieName): void {
    const [id, site] = [idOf(cookie), siteOfHost(cookie.domain ?? '')];
    const ofSite = this.#census?.sites.get(site);
    this.#census?.all.delete(id);
    if (ofSite?.delete(id) && ofSite.size === 0) this.#census?.sites.delete(site);
    this.#dropBranchOf(cookie);
  }

  removeMany(): void {
    this.#census = undefined;
  }

  /**
   * Call it before a site's cookies are taken, and its result afterwards. A jar that was over a limit already, as
   * from a file, is only kept from growing.
   */
  beginTaking(site: string): () => void {
    const siteLimit = Math.max(MAX_PER_SITE, this.#cookiesOf(site).size);
    const limit = Math.max(MAX_IN_ALL, this.#counted().all.size);
    const isLoose = (cookie: Cookie) => !this.#isIdentity(cookie);
    const isTrivial = (cookie: Cookie) => isLoose(cookie) && !hasSessionName(cookie.key);
    return () => {
      this.#trim(this.#cookiesOf(site), siteLimit, [isTrivial, isLoose]);
      this.#trim(this.#counted().all, limit, [isLoose]);
    };
  }

  /** Evicts expired cookies, then those that each test allows in turn. */
  #trim(cookies: ReadonlyMap<string, Cookie>, limit: number, tests: ((cookie: Cookie) => boolean)[]): void {
    let excess = cookies.size - limit;
    if (excess <= 0) return;
    const evict = (candidates: Cookie[], mayGo: (cookie: Cookie) => boolean) => {
      for (const cookie of candidates) {
        if (excess === 0) return;
        if (!mayGo(cookie) || !cookies.has(idOf(cookie))) continue;
        this.#store.removeCookie(cookie.domain!, cookie.path!, cookie.key, ignore);
        excess--;
      }
    };
    const nowMs = Date.now();
    const byUse = [...cookies.values()].sort((a, b) => lastUseOf(a) - lastUseOf(b));
    evict(byUse, (cookie) => isExpired(cookie, nowMs));
    for (const mayGo of tests) evict(byUse.slice(0, -SPARED), mayGo);
  }

  #cookiesOf(site: string): ReadonlyMap<string, Cookie> {
    return this.#counted().sites.get(site) ?? new Map();
  }

  #counted() {
    if (!this.#census) {
      this.#census = { all: new Map(), sites: new Map() };
      for (const cookie of cookiesInMemory(this.#store)) this.put(cookie);
    }
    return this.#census;
  }

  /** The store would keep an empty object for every domain and path that it has ever seen. */
  #dropBranchOf({ domain, path, key }: CookieName): void {
    const { idx } = this.#store;
    const paths = idx[domain!];
    const keys = paths?.[path!];
    if (!paths || !keys) return;
    delete keys[key];
    if (isEmpty(keys)) delete paths[path!];
    if (isEmpty(paths)) delete idx[domain!];
  }
}

function lastUseOf({ lastAccessed }: Cookie): number {
  return typeof lastAccessed === 'object' && lastAccessed ? lastAccessed.getTime() : 0;
}
