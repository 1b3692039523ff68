import type { Lifetime } from '../values/duration.js';
import type { CachedRequest } from './request.js';

export const CACHE_MODES = [
  'default',
  'no-store',
  'reload',
  'no-cache',
  'force-cache',
  'only-if-cached',
] as const;

/**
 * The Fetch standard's words. `'no-store'`: bypass. `'reload'`: fetch and overwrite. `'no-cache'`: revalidate
 * first. `'force-cache'`: any stored response, else fetch. `'only-if-cached'`: any stored response, else a 504.
 */
export type CacheMode = (typeof CACHE_MODES)[number];

/** A call's own cache options, checked. Where one is `undefined`, the session's applies. */
export interface CacheOptions {
  readonly ttl: Lifetime | undefined;
  readonly cacheMode: CacheMode | undefined;
  readonly staleIfErrorMs: number | undefined;
  readonly staleWhileRevalidateMs: number | undefined;
  readonly tags: readonly string[];
}

/** A request with the cache options that it was made with. */
export interface RequestWithOptions {
  readonly request: CachedRequest;
  readonly cacheOptions: CacheOptions;
}

/** RFC 9110 §9.2.1. An unknown method counts as unsafe. */
export function isSafeMethod(method: string): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'OPTIONS' || method === 'TRACE';
}

/** RFC 9110 §9.2.2. */
export function isIdempotent(method: string): boolean {
  return isSafeMethod(method) || method === 'PUT' || method === 'DELETE';
}
