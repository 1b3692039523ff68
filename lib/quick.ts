/**
 * Functions for scripts that should replay everything: every method and status is cached for one day unless a
 * call's `ttl` says otherwise, a write invalidates nothing, and no cookies are kept.
 */
import { LRUCache } from 'lru-cache';
import type { CachedResponse } from './models/response.js';
import type { CacheInfo } from './session/cache.js';
import { CachedSession } from './session/cached-session.js';
import { CALL_OPTION_NAMES, type CallOptions } from './session/options.js';
import { resolveCacheDir } from './stores/disk/disk-store.js';
import { checkOptionNames } from './values/option-names.js';

export interface QuickCacheOptions {
  /** The cache's directory. Default: `$CACHED_SESSION_DIR`, else `.cache/cached-session`. */
  cacheDir?: string | URL;
}

export interface QuickOptions extends CallOptions, QuickCacheOptions {}

type Verb = (url: string | URL, options?: QuickOptions) => Promise<CachedResponse>;

const sessions = new LRUCache<string, CachedSession>({ max: 16, dispose: (session) => void session.close() });

function sessionFor({ cacheDir: given }: QuickCacheOptions): CachedSession {
  const cacheDir = resolveCacheDir(given);
  if (!sessions.has(cacheDir)) {
    const rules = { methods: 'all', statuses: 'all', invalidateOnWrite: false } as const;
    // Without a memory tier: a script sees at once what another did to the directory, or that it was removed.
    sessions.set(
      cacheDir,
      new CachedSession({ ...rules, cacheDir, namespace: 'quick', cookieJar: false, memory: false }),
    );
  }
  return sessions.get(cacheDir)!;
}

/** A call with any method. */
export async function request(
  method: string,
  url: string | URL,
  options: QuickOptions = {},
): Promise<CachedResponse> {
  checkOptionNames('a call', options, [...CALL_OPTION_NAMES, 'cacheDir']);
  const { cacheDir, ...call } = options;
  return sessionFor({ cacheDir }).request(method, url, call);
}

/** `request` with the method GET. */
export const get: Verb = (url, settings) => request('GET', url, settings);
/** `request` with the method HEAD. */
export const head: Verb = (url, settings) => request('HEAD', url, settings);
/** `request` with the method POST. */
export const post: Verb = (url, settings) => request('POST', url, settings);
/** `request` with the method PUT. */
export const put: Verb = (url, settings) => request('PUT', url, settings);
/** `request` with the method PATCH. */
export const patch: Verb = (url, settings) => request('PATCH', url, settings);
/** `request` with the method DELETE. */
export const del: Verb = (url, settings) => request('DELETE', url, settings);
/** `request` with the method OPTIONS. */
export const options: Verb = (url, settings) => request('OPTIONS', url, settings);
export { del as delete };

/** Counts what these functions have stored. */
export async function getCacheInfo(settings: QuickCacheOptions = {}): Promise<CacheInfo> {
  checkOptionNames('getCacheInfo', settings, ['cacheDir']);
  return sessionFor(settings).cache.info();
}

/** Deletes what these functions have stored, and gives the number of entries. */
export async function clearCache(settings: QuickCacheOptions = {}): Promise<number> {
  checkOptionNames('clearCache', settings, ['cacheDir']);
  return sessionFor(settings).cache.clear();
}

export default { get, head, post, put, patch, delete: del, del, options, request, getCacheInfo, clearCache };
