import { Cookie, CookieJar, MemoryCookieStore } from 'tough-cookie';
import { remember } from '../values/remember.js';

/** The classes of one copy of tough-cookie. A jar drops, in silence, the cookies of any other copy. */
export interface CookieClasses {
  readonly Cookie: typeof Cookie;
  readonly CookieJar: typeof CookieJar;
  readonly MemoryCookieStore: typeof MemoryCookieStore;
}

/** The classes that a jar was made with. For an object that only looks like a jar, they are ours. */
export function classesOf(jar: CookieJar): CookieClasses {
  // The base class, since a subclass's constructor may need arguments or open a database.
  let base: typeof CookieJar | undefined;
  for (let at: unknown = jar.constructor; typeof at === 'function'; at = Object.getPrototypeOf(at)) {
    if ('deserializeSync' in at) base = at as typeof CookieJar;
  }
  return base ? classesBehind(base) : { Cookie, CookieJar, MemoryCookieStore };
}

const classesBehind = remember((base: typeof CookieJar): CookieClasses => {
  const probe = new base();
  return {
    Cookie: probe.setCookieSync('a=b', 'http://localhost/')!.constructor as typeof Cookie,
    CookieJar: base,
    MemoryCookieStore: probe.store.constructor as typeof MemoryCookieStore,
  };
});
