import { Cookie, MemoryCookieStore, type CookieJar } from 'tough-cookie';
import { getAllFields, getField, mergeFields, type Fields } from '../models/fields.js';
import type { Awaitable } from '../values/check.js';
import type { CookieFile } from './cookie-file.js';
import { JarTracker } from './jar-tracker.js';

/** The jar's cookies for one URL, at one moment. */
export interface CookieView {
  /** What is sent. */
  readonly header: string;
  /** The part of it that tells users apart. */
  readonly identity: string;
  /** Whether it holds cookies that a login could yet turn into identity. */
  readonly isLoose: boolean;
  readonly basis?: Basis;
}

/** The state of the jar that a view was made from. */
interface Basis {
  readonly version: number;
  readonly validUntil: number;
  /** The jar hands out its own objects, and a caller may set `value` on one without its knowing. */
  readonly values: readonly (readonly [Cookie, string])[];
}

export const NO_COOKIES: CookieView = { header: '', identity: '', isLoose: false };

const COOKIE_OVERHEAD_BYTES = 500;

/** RFC 6265bis caps a cookie's life. */
const MAX_COOKIE_AGE_S = 400 * 24 * 60 * 60;

/** A session's dealings with its jar. */
export class Cookies {
  readonly #jar: CookieJar;
  readonly #tracker: JarTracker;
  readonly #match: 'auto' | boolean | readonly string[];
  readonly #file: CookieFile | undefined;

  constructor(jar: CookieJar, match: 'auto' | boolean | readonly string[], file: CookieFile | undefined) {
    this.#jar = jar;
    this.#tracker = JarTracker.of(jar);
    this.#match = match;
    this.#file = file;
  }

  get jar(): CookieJar {
    this.#file?.load();
    return this.#jar;
  }

  /** The cookies for a URL. That is `earlier`, a view of the same URL, for as long as it holds. */
  viewFor(url: string, earlier?: CookieView): Awaitable<CookieView> {
    const { jar } = this;
    // Any other store may be changed from outside.
    if (jar.store.constructor !== MemoryCookieStore) return this.viewAt(url);
    const { version } = this.#tracker;
    if (earlier?.basis?.version === version && stillHolds(earlier.basis)) return earlier;

    const cookies = isEmpty(jar.store) ? [] : jar.getCookiesSync(url, { sort: true });
    const validUntil = Math.min(...cookies.map((cookie) => cookie.expiryTime() ?? Infinity));
    const values = cookies.map((cookie) => [cookie, cookie.value] as const);
    return { ...this.#viewOf(cookies), basis: { version, validUntil, values } };
  }

  async viewAt(url: string): Promise<CookieView> {
    return this.#viewOf(await this.jar.getCookies(url, { sort: true }));
  }

  /** Takes a network response's cookies. Those of a write become identity; invalid ones are dropped. */
  async receive(url: string, headers: Fields, isWrite: boolean): Promise<void> {
    for (const line of getAllFields(headers, 'set-cookie')) {
      const cookie = Cookie.parse(line);
      if (!cookie) continue;
      // tough-cookie counts Max-Age from the last use, so that a cookie in use would never expire.
      if (typeof cookie.maxAge === 'number' && cookie.maxAge > 0) {
        cookie.expires = new Date(Date.now() + Math.min(cookie.maxAge, MAX_COOKIE_AGE_S) * 1000);
        cookie.maxAge = null;
      }
      if (!isWrite) this.#tracker.expectHandedOut(cookie);
      await this.jar.setCookie(cookie, url, { ignoreError: true });
    }
    await (isWrite ? this.pin(url) : this.saved());
  }

  /** Makes the site's cookies identity as they stand, since a write may have signed someone in. */
  async pin(url: string): Promise<void> {
    this.#tracker.pin(url);
    await this.saved();
  }

  beginWrite(url: string): () => void {
    return this.#tracker.beginWrite(url);
  }

  /** Whether a login may have changed, under way, whom the cookies of a request stood for. */
  async mayHaveSignedIn(url: string, sent: CookieView): Promise<boolean> {
    if (!sent.isLoose) return false;
    return this.#tracker.hasWriteInFlight(url) || (await this.viewAt(url)).identity !== sent.identity;
  }

  saved(): Promise<void> | undefined {
    return this.#file?.saved();
  }

  #viewOf(cookies: Cookie[]): CookieView {
    if (cookies.length === 0) return NO_COOKIES;
    const values = cookies.map((cookie) => this.#identityOf(cookie));
    const pairs = cookies.flatMap(({ key }, index) =>
      values[index] === null ? [] : [`${key}=${values[index]}`],
    );
    return {
      header: cookies.map((cookie) => cookie.cookieString()).join('; '),
      identity: pairs.sort().join('\n'),
      isLoose: this.#match === 'auto' && cookies.some(({ value }, index) => values[index] !== value),
    };
  }

  #identityOf(cookie: Cookie): string | null {
    const match = this.#match;
    if (match === 'auto') return this.#tracker.identityOf(cookie);
    return match === true || (match !== false && match.includes(cookie.key)) ? cookie.value : null;
  }
}

/** Asking even an empty jar takes as long as ten memory hits. */
function isEmpty({ idx }: MemoryCookieStore): boolean {
  for (const _ in idx) return false;
  return true;
}

function stillHolds({ validUntil, values }: Basis): boolean {
  for (const pair of values) if (pair[0].value !== pair[1]) return false;
  return validUntil === Infinity || Date.now() < validUntil;
}

/** The most memory that a view keeps alive, once the jar has let go of its cookies. */
export function viewBytes({ header, identity, basis }: CookieView): number {
  return 3 * header.length + identity.length + COOKIE_OVERHEAD_BYTES * (basis?.values.length ?? 0);
}

/** A request's fields with the jar's cookies. A cookie that the caller set by hand wins over its namesake. */
export function withCookies(fields: Fields, { header }: CookieView): Fields {
  if (header === '') return fields;
  const own = getField(fields, 'cookie');
  if (own === undefined) return [...fields, ['cookie', header]];
  const nameOf = (pair: string) => pair.split('=', 1)[0]!.trim();
  const ownNames = own.split(';').map(nameOf);
  const others = header.split('; ').filter((pair) => !ownNames.includes(nameOf(pair)));
  return mergeFields(fields, [['cookie', [own, ...others].join('; ')]]);
}
