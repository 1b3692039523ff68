import type { Cookie } from 'tough-cookie';
import { isNeutralCookie } from '../models/cookie-kinds.js';
import { getField, mergeFields, type Fields } from '../models/fields.js';
import type { JarTracker } from './jar-tracker.js';

/** The jar's cookies for one URL, at one moment. */
export interface CookieView {
  /** What is sent. */
  readonly header: string;
  /** The part of it that counts for `Vary: Cookie`. */
  readonly varied: string;
  /** The part of it that tells users apart. */
  readonly identity: string;
  /** The same by the rules of 0.1.0; `undefined` once they are known to be wrong. */
  readonly legacyIdentity: string | undefined;
  /** The least that could turn more of its cookies into identity. */
  readonly looseUntil?: 'write' | 'sign-in' | undefined;
  /** Whether the identity is that of a sign-in by this run, which the next run won't have. */
  readonly isNewSignIn?: boolean;
  readonly basis?: Basis;
}

/** The state of the jar that a view was made from. */
export interface Basis {
  readonly version: number;
  readonly validUntil: number;
  /** The jar hands out its own objects, and a caller may set `value` on one without its knowing. */
  readonly values: readonly (readonly [Cookie, string])[];
}

/** Which cookies tell users apart. */
export interface CookieRules {
  readonly match: 'auto' | boolean | readonly string[];
  /** A `user` stands in for the jar: always if the session can sign in again, and otherwise until it signs out. */
  readonly standsIn?: 'always' | 'until-sign-out' | undefined;
}

export const NO_COOKIES: CookieView = { header: '', varied: '', identity: '', legacyIdentity: '' };

/** For `credentials: 'omit'`. It is not the view of an empty jar, whose entries jars with loose cookies share. */
export const OMITTED_COOKIES: CookieView = { ...NO_COOKIES, identity: 'omitted' };

const COOKIE_OVERHEAD_BYTES = 500;

export function viewOf(url: string, cookies: Cookie[], tracker: JarTracker, rules: CookieRules): CookieView {
  const { match, standsIn } = rules;
  const state = tracker.stateOf(url);
  if (state === 'out' && standsIn === 'until-sign-out') {
    const view = viewOf(url, cookies, tracker, { match });
    return { ...view, identity: `signed out\n${view.identity}` };
  }
  if (cookies.length === 0) return NO_COOKIES;

  const header = headerOf(cookies);
  const isNamed = ({ key }: Cookie) => (typeof match === 'object' ? match.includes(key) : match === true);
  const marked = (cookie: Cookie) => tracker.markedValueOf(cookie);
  if (standsIn) {
    const identity = identityOf(match === true ? [] : cookies.filter(isNamed), ({ value }) => value);
    return { header, varied: '', identity, legacyIdentity: undefined };
  }

  const isAuto = match === 'auto';
  const own = isAuto ? cookies.filter(({ key }) => !isNeutralCookie(key)) : cookies;
  const valueOf = isAuto ? (cookie: Cookie) => tracker.identityOf(cookie) : marked;
  const identity = identityOf(isAuto ? own : own.filter(isNamed), valueOf);
  const isWhole = own.length === cookies.length;
  const notes = isAuto
    ? own.map((cookie) => tracker.noteOn(cookie)).filter((note) => note !== undefined)
    : [];
  const loose = notes.filter(([handedOut, pinned]) => pinned?.split('\0', 1)[0] !== handedOut);
  const hasSignedIn = state !== undefined && own.length > 0;
  return {
    header,
    varied: isWhole ? header : headerOf(own),
    identity,
    legacyIdentity: hasSignedIn ? undefined : isWhole ? identity : identityOf(cookies, valueOf),
    looseUntil:
      loose.length === 0 ? undefined : loose.every(([, , isPublic]) => isPublic) ? 'sign-in' : 'write',
    isNewSignIn: state === 'in' && identity !== '',
  };
}

function headerOf(cookies: Cookie[]): string {
  return cookies.map((cookie) => cookie.cookieString()).join('; ');
}

function identityOf(cookies: Cookie[], valueOf: (cookie: Cookie) => string | null): string {
  const pairs = cookies.map((cookie) => [cookie.key, valueOf(cookie)]).filter(([, value]) => value !== null);
  return pairs
    .map((pair) => pair.join('='))
    .sort()
    .join('\n');
}

/** The most memory that a view keeps alive, once the jar has let go of its cookies. */
export function viewBytes({ header, varied, identity, basis }: CookieView): number {
  const copies = varied === header ? 3 : 5;
  return copies * header.length + identity.length + COOKIE_OVERHEAD_BYTES * (basis?.values.length ?? 0);
}

/** A request's fields with cookies from the jar. A cookie that the caller set by hand wins over its namesake. */
export function withCookies(fields: Fields, header: string): Fields {
  if (header === '') return fields;
  const own = getField(fields, 'cookie');
  if (own === undefined) return [...fields, ['cookie', header]];
  const nameOf = (pair: string) => pair.split('=', 1)[0]!.trim();
  const ownNames = own.split(';').map(nameOf);
  const others = header.split('; ').filter((pair) => !ownNames.includes(nameOf(pair)));
  return mergeFields(fields, [['cookie', [own, ...others].join('; ')]]);
}
