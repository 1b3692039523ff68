import type { Lifetime } from '../values/duration.js';
import { getField } from './fields.js';
import type { Integrity } from './integrity.js';
import type { CachedRequest } from './request.js';
import type { CachedResponse } from './response.js';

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
  /** Whether the `ttl` is the call's own, which caches it whatever its method. */
  readonly optsIn: boolean;
  readonly filter: ((response: CachedResponse) => boolean | Promise<boolean>) | undefined;
  readonly cacheMode: CacheMode | undefined;
  readonly staleIfErrorMs: number | undefined;
  readonly staleWhileRevalidateMs: number | undefined;
  readonly tags: readonly string[];
  /** A body that fails it is neither served from the cache nor stored. */
  readonly integrity?: Integrity;
}

/** A request with the cache options that it was made with. */
export interface RequestWithOptions {
  readonly request: CachedRequest;
  readonly cacheOptions: CacheOptions;
  /** Whether it is made from inside `signIn`. */
  readonly isSigningIn?: boolean | undefined;
}

/** RFC 9110 §9.2.1. An unknown method counts as unsafe. */
export function isSafeMethod(method: string): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'OPTIONS' || method === 'TRACE';
}

export const METHOD_OVERRIDES = ['x-http-method-override', 'x-http-method', 'x-method-override'];

/** The method that a POST stands for, where a header overrides it. */
export function intendedMethodOf(request: CachedRequest): string {
  const { method, fields } = request;
  const override = method === 'POST' && fields.find(([name]) => METHOD_OVERRIDES.includes(name));
  return override ? getField(fields, override[0])!.toUpperCase() : method;
}

/** RFC 9110 §9.2.2. */
export function isIdempotent(method: string): boolean {
  return isSafeMethod(method) || method === 'PUT' || method === 'DELETE';
}

/** Whether a request may be sent again though the origin may have processed it. */
export function isRepeatable(request: CachedRequest): boolean {
  return isIdempotent(request.method) && !request.hasStreamBody;
}
