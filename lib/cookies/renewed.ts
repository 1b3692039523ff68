import { Cookie, defaultPath, domainMatch } from 'tough-cookie';
import { cookiesIn, getAllFields, getField, mergeFields, type Fields } from '../models/fields.js';
import type { CachedRequest } from '../models/request.js';
import { coversPath, unescapePath } from './paths.js';

/**
 * The request after a redirect, with what the redirect set in place of the cookies that the caller set by hand.
 * They stay in the header, and so in the key, where the jar's copies might not count as identity.
 */
export function withRenewedCookies(next: CachedRequest, fromUrl: string, headers: Fields): CachedRequest {
  const own = getField(next.fields, 'cookie');
  if (own === undefined) return next;
  const [from, to] = [new URL(fromUrl), new URL(next.url)];
  const applies = ({ domain, path, secure }: Cookie) =>
    (!domain || domainMatch(to.hostname, domain) === true) &&
    coversPath(path ?? defaultPath(from.pathname), unescapePath(to.pathname)) &&
    (!secure || to.protocol === 'https:');
  const set = getAllFields(headers, 'set-cookie')
    .flatMap((line) => Cookie.parse(line) ?? [])
    .filter(applies);

  const pairs = own.split(';').map((pair) => pair.trim());
  const renewed = pairs.flatMap((pair) => {
    const cookie = set.findLast(({ key }) => key === cookiesIn(pair)[0]?.[0]);
    return !cookie ? pair : cookie.TTL() > 0 ? cookie.cookieString() : [];
  });
  if (String(renewed) === String(pairs)) return next;
  return next.with({ fields: mergeFields(next.fields, [['cookie', renewed.join('; ') || null]]) });
}
