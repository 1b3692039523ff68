import { withCookies } from '../cookies/view.js';
import {
  getField,
  mergeFields,
  parseHeaders,
  TOKEN,
  type FieldChanges,
  type Fields,
} from '../models/fields.js';
import { basicAuthorization } from '../models/request.js';
import { DIGEST_LOGIN } from '../models/secrets.js';
import { checkChoice, invalid, invalidSecret, isPlainObject } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';
import type { Auth, CallOptions } from './options.js';

const COOKIE_VALUE = /^[\x20-\x3a\x3c-\x7e]*$/;

export function checkUser(user: unknown): string | undefined {
  if (user === undefined || (typeof user === 'string' && user.trim() !== '')) return user;
  throw (typeof user === 'object' ? invalidSecret : invalid)(
    'user',
    user,
    'a name, as a string that is not empty',
  );
}

export function authorizationOf(auth: unknown): string {
  const accepted = '{ username, password } or { bearer }, as strings';
  if (!isPlainObject(auth)) throw invalidSecret('auth', auth, accepted);
  checkOptionNames('auth', auth, ['username', 'password', 'bearer', 'scheme']);
  const { username, password = '', bearer, scheme } = auth;
  if (typeof bearer === 'string' && bearer.trim() !== '' && username === undefined && scheme === undefined) {
    return parseHeaders({ authorization: `Bearer ${bearer.trim()}` })[0]![1]!;
  }
  if ('bearer' in auth && username === undefined && scheme === undefined) {
    throw invalidSecret('auth', bearer, 'its `bearer` to be a string that is not empty');
  }
  if (typeof username !== 'string' || typeof password !== 'string' || bearer !== undefined) {
    throw invalidSecret('auth', auth, accepted);
  }
  const basic = basicAuthorization(username, password);
  const named = typeof scheme === 'string' ? scheme.toLowerCase() : (scheme ?? 'basic');
  if (checkChoice('auth.scheme', named, ['basic', 'digest']) === 'basic') return basic;
  if (/[^ -9;-~\xa0-\u{10ffff}]/u.test(username)) {
    throw invalidSecret('auth.username', username, 'no colon and no control character, for Digest');
  }
  return basic.replace('Basic', DIGEST_LOGIN);
}

/** The `auth` that gives this `Authorization`, if any does. */
export function authOf(authorization = ''): Auth | undefined {
  const [, scheme = '', token = ''] = /^(\w+) +(.+)$/.exec(authorization) ?? [];
  if (scheme.toLowerCase() === 'bearer') return { bearer: token };
  if (scheme.toLowerCase() !== 'basic' && scheme !== DIGEST_LOGIN) return undefined;
  const [username, ...rest] = Buffer.from(token, 'base64').toString().split(':');
  return {
    username: username!,
    password: rest.join(':'),
    ...(scheme === DIGEST_LOGIN && { scheme: 'digest' }),
  };
}

/** What `headers`, `auth` and `cookies` change in the default fields. `login` is from a URL's user info. */
export function changesOf(
  { headers, auth, cookies }: CallOptions,
  login: Fields,
  defaults: Fields,
): FieldChanges {
  let changes: FieldChanges = login;
  const add = (more: FieldChanges) =>
    (changes = [...changes.filter(([name]) => !more.some(([other]) => other === name)), ...more]);
  if (headers !== undefined) add(parseHeaders(headers));
  if (auth !== undefined) add([['authorization', auth === null ? null : authorizationOf(auth)]]);
  const own = cookies === undefined ? '' : cookieHeaderOf(cookies);
  if (own !== '')
    add(withCookies([['cookie', own]], getField(mergeFields(defaults, changes), 'cookie') ?? ''));
  return changes;
}

function cookieHeaderOf(cookies: unknown): string {
  if (!isPlainObject(cookies)) throw invalidSecret('cookies', cookies, "an object such as { theme: 'dark' }");
  const pairs = Object.entries(cookies).flatMap(([name, value]) => {
    if (value === undefined) return [];
    if (!TOKEN.test(name)) throw invalid('cookies', name, 'a valid cookie name');
    if (typeof value === 'string' && COOKIE_VALUE.test(value)) return `${name}=${value}`;
    throw invalidSecret(`cookies.${name}`, value, 'ASCII text without `;`; percent-encode anything else');
  });
  return pairs.join('; ');
}
