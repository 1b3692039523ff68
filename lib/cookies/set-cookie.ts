/** Reads `Set-Cookie` as RFC 6265bis §5.6 and §5.7 do, where tough-cookie differs. */
import { defaultPath, getPublicSuffix, type Cookie, type CookieJar } from 'tough-cookie';
import { trimBlanks } from '../models/fields.js';
import { classesOf } from './classes.js';
import { cookiesFor } from './lookup.js';
import { isPlainPath, jarSpellingOf, unescapePath } from './paths.js';
import { ask } from './store.js';

const MAX_PAIR_BYTES = 4096;
const MAX_ATTRIBUTE_BYTES = 1024;
const MAX_AGE_S = 400 * 24 * 60 * 60;

/** A jar keeps the attributes that it doesn't know, too. */
const MAX_ATTRIBUTES = 32;

const CONTROL = /[^\x20-\x7e\x80-\xff]/;

/** The cookie of a line, ready for the jar's `setCookie`; `undefined` if it is to be ignored. */
export async function cookieOfLine(line: string, url: URL, jar: CookieJar): Promise<Cookie | undefined> {
  const [pair = '', ...attributes] = line.split(';');
  const [key, value] = splitPair(pair);
  if (!key || value === undefined) return undefined;
  if (CONTROL.test(key + value)) return undefined;

  const kept = attributes.filter(isUsable).slice(0, MAX_ATTRIBUTES);
  // With a stand-in for the pair, from whose ends the parser would trim the byte 0xA0.
  const cookie = classesOf(jar).Cookie.parse(['a=b', ...kept].join(';'))!;
  Object.assign(cookie, { key, value });

  // tough-cookie counts Max-Age from the last use, so that a cookie in use would never expire.
  if (Number(cookie.maxAge) > 0) {
    cookie.expires = new Date(Date.now() + Math.min(Number(cookie.maxAge), MAX_AGE_S) * 1000);
    cookie.maxAge = null;
  }
  // A host that is its own public suffix, such as `intranet`, may name itself, but reaches no other.
  if (cookie.domain === url.hostname && !getPublicSuffix(url.hostname, { ignoreError: true })) {
    cookie.domain = null;
  }
  const path = cookie.path ?? defaultPath(url.pathname);
  if (!isPlainPath(path)) {
    if (cookie.path === null) cookie.pathIsDefault = true;
    cookie.path = await spellingOf(path, cookie.domain ?? url.hostname, key, jar);
  }
  return cookie;
}

/** Whether a cookie is past a browser's limit. One that renews a stored cookie isn't, or the old value would stay in use. */
export async function isTooLarge(cookie: Cookie, url: string, jar: CookieJar): Promise<boolean> {
  if (cookie.key.length + cookie.value.length <= MAX_PAIR_BYTES) return false;
  const { origin, pathname } = new URL(url);
  return !(await cookiesFor(jar, origin + (cookie.path ?? pathname))).some(({ key }) => key === cookie.key);
}

function splitPair(pair: string): [name: string, value?: string] {
  const at = pair.indexOf('=');
  return at < 0 ? [trimBlanks(pair)] : [trimBlanks(pair.slice(0, at)), trimBlanks(pair.slice(at + 1))];
}

function isUsable(attribute: string): boolean {
  const [name, value = ''] = splitPair(attribute);
  return name !== '' && Math.max(name.length, value.length) <= MAX_ATTRIBUTE_BYTES;
}

/** That of the cookie which this one replaces, if there is one. */
async function spellingOf(path: string, host: string, key: string, jar: CookieJar): Promise<string> {
  const domain = host.replace(/[[\]]/g, '');
  for (const spelling of new Set([unescapePath(path), path])) {
    if (await ask((done) => jar.store.findCookie(domain, spelling, key, done))) return spelling;
  }
  return jarSpellingOf(path, classesOf(jar));
}
