/** The content of a cookie file: tough-cookie's own format, with fields for which cookies are identity. */
import type { Cookie, CookieJar } from 'tough-cookie';
import { decode, detectEncoding } from '../models/text.js';
import { isPlainObject } from '../values/check.js';
import { classesOf } from './classes.js';
import type { SavedNotes } from './jar-tracker.js';

type Check = (value: unknown) => boolean;

const isText: Check = (value) => typeof value === 'string';
const isScalar: Check = (value) => ['string', 'number', 'boolean'].includes(typeof value);
const isTime: Check = (value) => isScalar(value) && !Number.isNaN(new Date(value as string).getTime());
const optional = (check: Check) => (value: unknown) => value === undefined || value === null || check(value);
const listOf = (check: Check) => (value: unknown) => Array.isArray(value) && value.every(check);
const tupleOf =
  (...checks: Check[]) =>
  (value: unknown) =>
    Array.isArray(value) && checks.every((check, at) => check(value[at]));

const COOKIE_FIELDS = Object.entries<Check>({
  domain: isText,
  path: isText,
  key: optional(isText),
  // Browsers and their drivers save cookies in a similar form. Such a file must not be overwritten.
  name: (value) => value === undefined,
  value: optional(isScalar),
  maxAge: optional(isScalar),
  sameSite: optional(isText),
  extensions: optional(listOf(isText)),
  expires: optional((value) => value === 'Infinity' || isTime(value)),
  creation: optional(isTime),
  lastAccessed: optional(isTime),
});

const isNote = tupleOf(isText, (pinned) => pinned === null || isText(pinned));

const NOTE_FIELDS = Object.entries<Check>({
  handedOut: listOf(tupleOf(isText, listOf(tupleOf(isText, isNote)))),
  marks: listOf(tupleOf(isText, tupleOf(isText, isText))),
  signIns: listOf(tupleOf(isText, (state) => state === 'in' || state === 'restored' || state === 'out')),
});

/** Throws unless all of it is sound. No message quotes the file, which holds credentials. */
export function parseSavedJar(bytes: Buffer, jar: CookieJar): { cookies: Cookie[]; notes: SavedNotes } {
  const text = decode(bytes, detectEncoding(bytes, [['content-type', 'application/json']])).trim();
  const saved = text === '' ? { cookies: [] } : parseJson(text);
  if (!isPlainObject(saved) || !Array.isArray(saved.cookies)) throw notAJar();
  const [wrong] = NOTE_FIELDS.find(([name, check]) => saved[name] !== undefined && !check(saved[name])) ?? [];
  if (wrong) throw notAJar(wrong);
  const cookies = saved.cookies.map((cookie, at) => toCookie(cookie, `cookies[${at}]`, jar));
  return { cookies, notes: saved };
}

function toCookie(saved: unknown, place: string, jar: CookieJar): Cookie {
  if (!isPlainObject(saved)) throw notAJar(place);
  const [wrong] = COOKIE_FIELDS.find(([name, check]) => !check(saved[name])) ?? [];
  if (wrong) throw notAJar(`${place}.${wrong}`);
  // tough-cookie 4 fails on a null, so it is left to its default.
  const given = Object.entries(saved).filter(([, item]) => item !== null);
  const value = String((saved.value as string | number | boolean | null | undefined) ?? '');
  return classesOf(jar).Cookie.fromJSON({ ...Object.fromEntries(given), value })!;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function notAJar(part?: string): Error {
  return new Error(`it is not a cookie jar in JSON${part ? ` (see \`${part}\`)` : ''}`);
}
