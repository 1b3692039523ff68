/** Dealings with the store under a jar. They go by callback, which every version and every store takes. */
import type { Cookie, CookieJar, MemoryCookieStore, Store } from 'tough-cookie';
import { classesOf } from './classes.js';

/** What tells a cookie from the others in its store. */
export type CookieName = Pick<Cookie, 'domain' | 'path' | 'key'>;

/** Told of each change to a store, just before it is made. */
export interface StoreWatcher {
  put(cookie: Cookie, old: Cookie | undefined): void;
  remove(cookie: CookieName): void;
  removeMany(isAll: boolean): void;
}

type Methods = Record<string, ((...args: unknown[]) => unknown) | undefined>;

export function idOf({ domain, path, key }: CookieName): string {
  return `${domain};${path};${key}`;
}

/** Whether a store has a method of its own, rather than the base class's, which throws. */
export function implementsMethod(jar: CookieJar, method: keyof Store): boolean {
  const base = Object.getPrototypeOf(classesOf(jar).MemoryCookieStore.prototype) as Methods;
  const own = (jar.store as unknown as Methods)[method];
  return own !== undefined && own !== base[method];
}

export function watchStore(jar: CookieJar, watcher: StoreWatcher): void {
  const watch = (method: keyof Store, before: (...args: never[]) => void) => {
    if (!implementsMethod(jar, method)) return;
    const change = (jar.store as unknown as Methods)[method]!.bind(jar.store);
    const value = (...args: unknown[]) => {
      before(...(args as never[]));
      return change(...args);
    };
    Object.defineProperty(jar.store, method, { value, configurable: true, writable: true });
  };
  watch('putCookie', (cookie: Cookie) => watcher.put(cookie, undefined));
  watch('updateCookie', (old: Cookie, cookie: Cookie) => watcher.put(cookie, old));
  watch('removeCookie', (domain: string, path: string, key: string) => watcher.remove({ domain, path, key }));
  watch('removeCookies', () => watcher.removeMany(false));
  watch('removeAllCookies', () => watcher.removeMany(true));
}

/** The jar's store, if it is tough-cookie's own. Any other may be changed from outside. */
export function memoryStoreOf(jar: CookieJar): MemoryCookieStore | undefined {
  const isOwn = jar.store.constructor === classesOf(jar).MemoryCookieStore;
  return isOwn ? jar.store : undefined;
}

export function cookiesInMemory({ idx }: MemoryCookieStore): Cookie[] {
  return Object.values(idx).flatMap((paths) => Object.values(paths).flatMap((keys) => Object.values(keys)));
}

/** Calls a store's method, and gives its answer. */
export function ask<T>(
  call: (done: (error: Error | null, answer?: T) => void) => void,
): Promise<T | undefined> {
  return new Promise((resolve, reject) => call((error, answer) => (error ? reject(error) : resolve(answer))));
}

export function isEmpty(index: object): boolean {
  for (const _ in index) return false;
  return true;
}

export function isExpired(cookie: Cookie, nowMs: number): boolean {
  return (cookie.expiryTime() ?? Infinity) <= nowMs;
}
