import type { CookieJar } from 'tough-cookie';
import { isNeutralCookie, looksLikeSession } from '../models/cookie-kinds.js';
import { cookiesSetBy, getAllFields, type Fields } from '../models/fields.js';
import type { Awaitable } from '../values/check.js';
import type { CookieFile } from './cookie-file.js';
import { JarTracker } from './jar-tracker.js';
import { cookiesFor, cookiesInMemoryFor } from './lookup.js';
import { cookieOfLine, isTooLarge } from './set-cookie.js';
import type { SignInMarks } from './sign-in-marks.js';
import { NO_COOKIES, viewOf, type Basis, type CookieRules, type CookieView } from './view.js';

/** What set some cookies. A `public` read is one whose response any cache may give to anyone. */
export type CookieSource = 'write' | 'read' | 'public';

/** A session's dealings with its jar. */
export class Cookies {
  readonly #jar: CookieJar;
  readonly #tracker: JarTracker;
  readonly #file: CookieFile | undefined;
  /** One for all the URLs that have no cookies. */
  #emptyView: CookieView | undefined;

  constructor(
    jar: CookieJar,
    readonly rules: CookieRules,
    file?: CookieFile,
  ) {
    this.#jar = jar;
    this.#tracker = JarTracker.of(jar);
    this.#file = file;
    if (rules.match && rules.match !== 'auto') this.#tracker.protect(rules.match);
  }

  get jar(): CookieJar {
    this.#file?.load();
    return this.#jar;
  }

  get marks(): SignInMarks {
    this.#file?.load();
    return this.#tracker.marks;
  }

  /** The same jar under other rules. */
  with(rules: Partial<CookieRules>): Cookies {
    return new Cookies(this.#jar, { ...this.rules, ...rules }, this.#file);
  }

  /** The cookies for a URL. That is `earlier`, a view of the same URL, for as long as it holds. */
  viewFor(url: string, earlier?: CookieView): Awaitable<CookieView> {
    const { jar } = this;
    if (jar.store !== this.#tracker.memoryStore) return this.viewAt(url);
    const { version } = this.#tracker;
    if (earlier?.basis?.version === version && stillHolds(earlier.basis)) return earlier;

    const cookies = cookiesInMemoryFor(jar, url);
    const view = viewOf(url, cookies, this.#tracker, this.rules);
    if (view === NO_COOKIES && this.#emptyView?.basis!.version === version) return this.#emptyView;
    const validUntil = cookies.reduce(
      (time, cookie) => Math.min(time, cookie.expiryTime() ?? Infinity),
      Infinity,
    );
    const values = cookies.map((cookie) => [cookie, cookie.value] as const);
    const based = { basis: { version, validUntil, values }, ...view };
    if (view === NO_COOKIES) this.#emptyView = based;
    return based;
  }

  async viewAt(url: string): Promise<CookieView> {
    return viewOf(url, await cookiesFor(this.jar, url), this.#tracker, this.rules);
  }

  /** Takes a network response's cookies. Those of a write become identity; invalid ones are dropped. */
  async receive(url: string, headers: Fields, source: CookieSource): Promise<void> {
    const lines = getAllFields(headers, 'set-cookie');
    const { jar } = this;
    const endTaking = lines.length > 0 ? this.#tracker.beginTaking(url) : undefined;
    for (const line of lines) {
      const cookie = await cookieOfLine(line, new URL(url), jar);
      if (!cookie) continue;
      if (source !== 'write') {
        if (await isTooLarge(cookie, url, jar)) continue;
        this.#tracker.expectHandedOut(
          cookie,
          source === 'public' && !looksLikeSession([cookie.key, cookie.value]),
        );
      }
      await jar.setCookie(cookie, url, { ignoreError: true });
    }
    // First, so that what a write makes identity is not evicted.
    if (source === 'write') this.#tracker.pin(url);
    endTaking?.();
    await this.saved();
  }

  /** Makes the site's cookies identity as they stand, since a write may have signed someone in. */
  async pin(url: string): Promise<void> {
    this.#tracker.pin(url);
    await this.saved();
  }

  /** Starts a new identity at a URL, even if no cookie changes. Call it before the response's cookies are taken. */
  async changeIdentity(url: string, outcome?: { state: 'in' | 'out'; headers: Fields }): Promise<void> {
    const sent = (await cookiesFor(this.jar, url)).filter(({ key }) => !isNeutralCookie(key));
    // A sign-in by token says nothing about the jar.
    const usesCookies =
      sent.length > 0 || cookiesSetBy(outcome?.headers ?? []).some(([name]) => !isNeutralCookie(name));
    this.#tracker.changeIdentity(url, sent, usesCookies ? outcome?.state : undefined);
    await this.saved();
  }

  /** Whether a sign-in has given the jar a login at a URL. */
  isSignedIn(url: string): boolean {
    this.#file?.load();
    return (this.#tracker.stateOf(url) ?? 'out') !== 'out';
  }

  /** Whether anything says that someone may be signed in at a URL. */
  async hasIdentity(url: string): Promise<boolean> {
    const unnamed = this.with({ match: 'auto', standsIn: undefined });
    return this.isSignedIn(url) || (await unnamed.viewAt(url)).identity !== '';
  }

  beginWrite(url: string): () => void {
    return this.#tracker.beginWrite(url);
  }

  /** Whether a login may have changed, under way, whom the cookies of a request stood for. */
  async mayHaveSignedIn(url: string, sent: CookieView): Promise<boolean> {
    if (sent.looseUntil === 'write' && this.#tracker.hasWriteInFlight(url)) return true;
    return (await this.viewAt(url)).identity !== sent.identity;
  }

  saved(): Promise<void> | undefined {
    return this.#file?.saved();
  }
}

function stillHolds({ validUntil, values }: Basis): boolean {
  for (const pair of values) if (pair[0].value !== pair[1]) return false;
  return validUntil === Infinity || Date.now() < validUntil;
}
