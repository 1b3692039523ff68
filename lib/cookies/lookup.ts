import {
  cookieCompare,
  domainMatch,
  type Cookie,
  type CookieJar,
  type MemoryCookieStore,
} from 'tough-cookie';
import { coversPath, isPlainPath, unescapePath } from './paths.js';
import { ask, cookiesInMemory, implementsMethod, isEmpty, isExpired } from './store.js';

/** The cookies to send to a URL, in order. */
export async function cookiesFor(jar: CookieJar, url: string): Promise<Cookie[]> {
  const target = new URL(url);
  if (hasTrailingDot(target) && implementsMethod(jar, 'getAllCookies'))
    return select((await ask<Cookie[]>((done) => jar.store.getAllCookies(done))) ?? [], target);
  if (isPlainPath(target.pathname)) return jar.getCookies(url, { sort: true });
  return onPath(await jar.getCookies(url, { sort: true, allPaths: true }), target);
}

/** The same at once, for a jar whose store is tough-cookie's own. */
export function cookiesInMemoryFor(jar: CookieJar, url: string): Cookie[] {
  const store = jar.store as MemoryCookieStore;
  // Asking even an empty jar takes as long as ten memory hits.
  if (isEmpty(store.idx)) return [];
  const target = new URL(url);
  if (hasTrailingDot(target)) return select(cookiesInMemory(store), target);
  if (isPlainPath(target.pathname)) return jar.getCookiesSync(url, { sort: true });
  return onPath(jar.getCookiesSync(url, { sort: true, allPaths: true }), target);
}

/** tough-cookie stores the cookies of such a host with the dot, and looks for them without. */
function hasTrailingDot({ hostname }: URL): boolean {
  return hostname.endsWith('.');
}

function select(all: Cookie[], target: URL): Cookie[] {
  const { hostname, protocol } = target;
  const now = new Date();
  const isSent = (cookie: Cookie) =>
    (cookie.hostOnly ? cookie.domain === hostname : domainMatch(hostname, cookie.domain, false)) &&
    (!cookie.secure || protocol === 'https:') &&
    !isExpired(cookie, now.getTime());
  const cookies = onPath(all.filter(isSent), target).sort(cookieCompare);
  for (const cookie of cookies) cookie.lastAccessed = now;
  return cookies;
}

function onPath(cookies: Cookie[], { pathname }: URL): Cookie[] {
  const path = unescapePath(pathname);
  return cookies.filter((cookie) => coversPath(cookie.path ?? '/', path));
}
