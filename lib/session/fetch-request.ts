import type { SendSettings } from '../exchange/transaction.js';
import { CACHE_MODES, type CacheMode } from '../models/call.js';
import { getField, type Fields } from '../models/fields.js';
import { checkChoice, invalid } from '../values/check.js';
import { isStream, toReadable } from './body.js';
import type { CallOptions, FetchInit } from './options.js';
import type { Requests } from './requests.js';

export type FetchInput = string | URL | Request;

/** `fetch`'s arguments as a call. */
export interface FetchCall {
  method: string;
  url: string | URL;
  options: CallOptions;
  /** Lays on the session's settings what only `fetch` can set. */
  settingsOf: (defaults: SendSettings) => SendSettings;
  redirect: Request['redirect'];
  integrity: string;
}

/** The Fetch standard also tells the caches on the way what a `cache` mode wants. */
const NO_CACHE_FIELDS: Fields = [
  ['cache-control', 'no-cache'],
  ['pragma', 'no-cache'],
];
const MODE_FIELDS: Partial<Record<CacheMode, Fields>> = {
  'no-store': NO_CACHE_FIELDS,
  reload: NO_CACHE_FIELDS,
  'no-cache': [['cache-control', 'max-age=0']],
};

/** Taken now, since a program may go on to replace the global with a session's. */
export const platformFetch = globalThis.fetch;

/** Whether it is a URL that holds its own content, and so has nothing to do with the network or the cache. */
export function isLocalUrl(input: FetchInput): boolean {
  return /^(data|blob):/i.test(input instanceof Request ? input.url : String(input));
}

export async function toFetchCall(
  input: FetchInput,
  init: FetchInit | null | undefined,
  requests: Requests,
): Promise<FetchCall> {
  const given = input instanceof Request ? input : undefined;
  const url = given ? given.url : requests.resolve(input as string | URL);
  const mode = checkChoice('cache', init?.cache ?? given?.cache ?? 'default', CACHE_MODES);
  const signal = init?.signal === undefined ? given?.signal : init.signal;
  if (signal != null && !(signal instanceof AbortSignal)) throw invalid('signal', signal, 'an AbortSignal');

  // `Request` checks the rest as the standard says. It would refuse user info, and `only-if-cached` without a mode.
  const source = init?.body;
  const stream = isStream(source) ? toReadable(source) : undefined;
  const isGivenStream = source == null && given !== undefined && hasStreamBody(given);
  const request = new Request(given ?? 'http://host', {
    ...init,
    ...(stream && { body: new Uint8Array() }),
    signal: null,
    cache: 'default',
  } as RequestInit);

  const body = stream ?? (isGivenStream ? request.body : request.body && (await request.arrayBuffer()));
  const headers = Object.fromEntries(request.headers);
  const acceptsAnything =
    headers.accept === undefined && getField(requests.defaults.fields, 'accept') === undefined;
  const { ttl, tags, user, staleIfError, staleWhileRevalidate } = init ?? {};
  return {
    method: request.method,
    url,
    options: {
      headers: acceptsAnything ? { ...headers, accept: '*/*' } : headers,
      body,
      signal,
      cacheMode: mode === 'default' ? undefined : mode,
      ttl,
      tags,
      user,
      staleIfError,
      staleWhileRevalidate,
    },
    settingsOf: (defaults) => ({
      ...defaults,
      followsRedirects:
        request.redirect === 'follow' && (defaults.followsRedirects || init?.redirect === 'follow'),
      usesCookies: request.credentials !== 'omit',
      wireFields: MODE_FIELDS[mode] ?? [],
    }),
    redirect: request.redirect,
    integrity: request.integrity,
  };
}

/** Only the standard's own check tells: it refuses a body made from a stream in `no-cors` mode. */
function hasStreamBody(request: Request): boolean {
  if (!request.body || request.bodyUsed) return false;
  const copy = request.clone();
  try {
    const probe = new Request(copy, {
      mode: 'no-cors',
      method: 'POST',
      signal: null,
      cache: 'default',
    } as RequestInit);
    void probe.body?.cancel().catch(() => undefined);
    return false;
  } catch {
    void copy.body?.cancel().catch(() => undefined);
    return true;
  }
}
