import type { Call } from '../../exchange/transaction.js';
import type { CacheMode } from '../../models/call.js';
import { getField, type Fields } from '../../models/fields.js';
import { parseIntegrity } from '../../models/integrity.js';
import type { Awaitable } from '../../values/check.js';
import type { Calls } from '../calls.js';
import { CLIENT_REFERRER, type FetchArguments } from './arguments.js';
import { HOP_HEADERS, hopTo, redirectsFrom } from './hops.js';
import { globalOrigin } from './referrer.js';
import type { CallOptions, FetchInit } from '../options.js';
import type { Requests } from '../requests.js';
import type { Terms } from '../terms.js';

/** It asks for nothing, so it needs no place in a key. */
const WIRE_FIELDS: Fields = [['accept-language', '*']];

/** The Fetch standard also tells the caches on the way what a `cache` mode wants. */
const NO_CACHE_FIELDS: Fields = [...WIRE_FIELDS, ['cache-control', 'no-cache'], ['pragma', 'no-cache']];
const MODE_FIELDS: Partial<Record<CacheMode, Fields>> = {
  'no-store': NO_CACHE_FIELDS,
  reload: NO_CACHE_FIELDS,
  'no-cache': [...WIRE_FIELDS, ['cache-control', 'max-age=0']],
};

/** A relative URL is under the session's `baseUrl`, or else relative to the global origin. */
export function resolveUrl(href: string, requests: Requests): URL {
  const page = requests.base ? undefined : globalOrigin();
  return requests.resolve((page && URL.parse(href, page.href)) ?? href);
}

/** `fetch`'s arguments as a call. */
export function toFetchCall(url: URL, given: FetchArguments, init: FetchInit, calls: Calls): Awaitable<Call> {
  const { method, mode, cache, signal, referrer } = given;
  const page = globalOrigin();
  const names = given.headers.map(([name]) => name.toLowerCase());
  const client = { mode, page };
  const isOwnReferrer = referrer !== CLIENT_REFERRER;
  const referer = isOwnReferrer ? referrer || undefined : page?.href;
  const hop = hopTo(url, method, { referer, policy: given.referrerPolicy, hasLeft: false }, client);

  const headers = Object.fromEntries(given.headers);
  const isUnset = (name: string) =>
    !names.includes(name) && getField(calls.requests.defaults.fields, name) === undefined;
  if (isUnset('accept')) headers.accept = '*/*';
  for (const name of HOP_HEADERS) {
    const beatsDefault = name === 'referer' && isOwnReferrer && !names.includes(name);
    if (hop[name] !== undefined && (beatsDefault || isUnset(name))) headers[name] = hop[name];
  }

  const integrity = given.integrity === '' ? undefined : parseIntegrity(given.integrity);
  const { redirect, ttl, tags, user, staleIfError, staleWhileRevalidate } = init;
  const byFetch = ({ cacheOptions, settings, signal }: Terms): Terms => ({
    cacheOptions: integrity ? { ...cacheOptions, integrity } : cacheOptions,
    settings: {
      ...settings,
      followsRedirects: given.redirect === 'follow' && (settings.followsRedirects || redirect === 'follow'),
      usesCookies: given.credentials !== 'omit',
      wireFields: MODE_FIELDS[cache] ?? WIRE_FIELDS,
      onRedirect: redirectsFrom(hop, client),
    },
    signal,
  });
  const cacheMode = cache === 'default' ? undefined : cache;
  const make = (body: CallOptions['body']) => {
    const options = { headers, body, signal, cacheMode, ttl, tags, user, staleIfError, staleWhileRevalidate };
    return calls.make(method, url, options, true, byFetch);
  };
  const { whole, upload } = given;
  if (typeof whole !== 'object') return make(whole ?? upload);
  // Under Jest, the platform's own promise and buffer are not instances of `Promise` and `ArrayBuffer`.
  return Promise.resolve(whole.arrayBuffer()).then((bytes) => make(new Uint8Array(bytes)));
}
