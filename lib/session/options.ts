import type { CookieJar } from 'tough-cookie';
import type { KeyBuilder, KeyOptions } from '../keys/key-builder.js';
import type { CacheMode } from '../models/call.js';
import type { HeadersInput } from '../models/fields.js';
import type { CachedRequest } from '../models/request.js';
import type { CachedResponse } from '../models/response.js';
import type { Policy } from '../policy/policy.js';
import type { PolicyOptions } from '../policy/rules.js';
import type { Serializer } from '../serializers/serializer.js';
import type { DiskOptions } from '../stores/disk/disk-store.js';
import type { MemoryOptions } from '../stores/memory-store.js';
import type { Store } from '../stores/store.js';
import type { AgentOptions } from '../transport/agents.js';
import type { RateLimitOptions } from '../transport/rate-limiter.js';
import type { RetryOptions } from '../transport/retry.js';
import type { HttpsOptions } from '../transport/tls.js';
import type { Duration, Ttl } from '../values/duration.js';
import type { Size } from '../values/size.js';

type Scalar = string | number | boolean | bigint | Date;

/** Query or form fields. An array repeats its name, and `null` removes a default. */
export type Params =
  | string
  | Record<string, Scalar | readonly Scalar[] | null | undefined>
  | Iterable<readonly [string, Scalar | null | undefined]>;

/** Basic or Bearer credentials. */
export type Auth = { username: string; password?: string } | { bearer: string };

/** A stream is sent as it comes, and bypasses the cache. */
export type RequestBody =
  | string
  | ArrayBuffer
  | ArrayBufferView
  | URLSearchParams
  | FormData
  | Blob
  | AsyncIterable<Uint8Array | string>;

/** It may return a changed request, made with `request.copy(…)`. */
export type BeforeRequestHook = (
  request: CachedRequest,
) => CachedRequest | void | Promise<CachedRequest | void>;

/** It may return another response. The cache has already stored the original. */
export type AfterResponseHook = (
  response: CachedResponse,
) => CachedResponse | void | Promise<CachedResponse | void>;

export interface Hooks {
  /** Runs on every call, before the key is built. */
  beforeRequest?: BeforeRequestHook | readonly BeforeRequestHook[];
  /** Runs on every buffered response, hits included; not for `fetch`, `stream` and `download`. */
  afterResponse?: AfterResponseHook | readonly AfterResponseHook[];
}

/** What a session has as a default, and a call may set for itself. */
export interface SendOptions {
  /** Header names are case-insensitive, and `null` removes a default. */
  headers?: HeadersInput;
  /** Added to the URL's query. */
  params?: Params;
  /** Sets `Authorization`. In a call, `null` removes the session's. */
  auth?: Auth | null;
  /** The longest time without progress: milliseconds, or words such as `'5s'`. Default: 30 s; none for `fetch`. */
  timeout?: number | string;
  /** How often to try again after a network error or a status such as 503, or got's options. Default: never. */
  retry?: number | RetryOptions;
  /** Default: true. */
  followRedirects?: boolean;
  /** TLS options. A call's are merged into the session's. */
  https?: HttpsOptions;
}

export interface SessionOptions extends PolicyOptions, KeyOptions, SendOptions {
  /** Default: `$CACHED_SESSION_DIR`, else `.cache/cached-session`. It is created by the first write. */
  cacheDir?: string | URL;
  /** The memory tier's limits, or `false` for none. Default: `{ maxSize: '64MB', maxAge: '1m' }`. */
  memory?: MemoryOptions | boolean;
  /** The disk tier's limits, or `false` for none. Default: `{ maxSize: '2GB' }`. */
  disk?: DiskOptions | boolean;
  /** The most that a buffered call reads, counted after decompression. Default: `'256MB'`. */
  maxBodySize?: Size;
  /** How long `close()` lets background refreshes run before it cancels them: milliseconds, or words. Default: 2 s. */
  closeTimeout?: number | string;
  /** The only source of time for freshness, in ms since 1970. Default: `Date.now`. */
  clock?: () => number;

  /** Replaces `ttl`, `urlTtl` and the other options of `Policy`. */
  policy?: Policy;
  /** Replaces `ignoredParams`, `namespace` and the other options of `KeyBuilder`. */
  keyBuilder?: KeyBuilder;
  /** How entries are stored, for instance a `CompressedSerializer`. */
  serializer?: Serializer;
  /** Replaces the disk tier. The memory tier stays in front. */
  store?: Store;

  /** What relative URLs are appended to. The session's credentials then go to this origin only. */
  baseUrl?: string | URL;
  /** A tough-cookie jar, or `false` to keep no cookies. Default: a new jar. */
  cookieJar?: CookieJar | false;
  /** A file that keeps the jar across restarts, readable by its owner only. */
  cookieFile?: string | URL;
  /** Default: 10, and 20 for `fetch`. */
  maxRedirects?: number;
  /** Your own connection pools. Default: keep-alive pools that `close()` frees. */
  agent?: AgentOptions;
  /** A proxy's URL, or `'env'` for `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY`. Default: none. */
  proxy?: string | URL;
  /** Paces the requests to each origin, and pauses one whose 429 has a `Retry-After`. Hits are free. */
  rateLimit?: RateLimitOptions;
  /** Functions that see, and may replace, each request and response. */
  hooks?: Hooks;
}

export interface CallOptions extends SendOptions {
  /** A value to send as JSON. */
  json?: unknown;
  /** Fields to send as `application/x-www-form-urlencoded`. */
  form?: Params;
  /** A raw body, or a `FormData` to send as multipart. */
  body?: RequestBody | null;
  /** Aborts this call alone, which then rejects with the signal's reason. */
  signal?: AbortSignal | null;
  /** Labels for the entry, to select it by later. At most 64. */
  tags?: readonly string[];
  /** This call's lifetime. It beats every other, caps what is already stored, and opts any method in. */
  ttl?: Ttl;
  /** This call's mode, unless the session is offline. */
  cacheMode?: CacheMode;
  /** Serve an expired response if the origin fails: always, or for this long. */
  staleIfError?: boolean | Duration;
  /** Serve an expired response at once and refresh it in the background: always, or for this long. */
  staleWhileRevalidate?: boolean | Duration;
}

export interface StreamOptions extends CallOptions {
  /** Default: `'GET'`. */
  method?: string;
}

export interface DownloadProgress {
  /** Bytes so far. */
  transferred: number;
  /** `undefined` where the length isn't known. */
  total: number | undefined;
  /** From 0 to 1. It stays 0 until the end where the length isn't known. */
  percent: number;
}

export interface DownloadOptions extends StreamOptions {
  /** Called for each chunk, and at the end. */
  onProgress?: (progress: DownloadProgress) => void;
}

const SEND_NAMES = ['headers', 'params', 'auth', 'timeout', 'retry', 'followRedirects', 'https'];

/** @internal */
export const CALL_OPTION_NAMES = [
  ...SEND_NAMES,
  ...'json form body signal tags ttl cacheMode staleIfError staleWhileRevalidate'.split(' '),
];

/** @internal Those of a session that are neither `Policy`'s nor `KeyBuilder`'s. */
export const SESSION_OPTION_NAMES = [
  ...SEND_NAMES,
  ...'cacheDir memory disk maxBodySize closeTimeout clock policy keyBuilder serializer store'.split(' '),
  ...'baseUrl cookieJar cookieFile maxRedirects agent proxy rateLimit hooks'.split(' '),
];
