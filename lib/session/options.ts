import type { CookieJar } from 'tough-cookie';
import type { IsSignedOut } from '../identity/caller.js';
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

/** Basic, Digest or Bearer credentials. */
export type Auth = { username: string; password?: string; scheme?: 'basic' | 'digest' } | { bearer: string };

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
  /** With `false`, a redirect is returned as it is. Default: true. */
  followRedirects?: boolean;
  /** TLS options. A call's are merged into the session's. */
  https?: HttpsOptions;
  /**
   * An HTTP or HTTPS proxy's URL, or `'env'` for `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY`. In a call, `null` removes
   * the session's. It is no part of the key. Default: none.
   */
  proxy?: string | URL | null;
  /** `false` keeps a body's `Content-Encoding`, and gives the bytes as they were sent. Default: true. */
  decompress?: boolean;
  /** The most that a response's headers may take. Default: `'256KiB'`. */
  maxHeaderSize?: Size;
  /** Reads responses whose headers are malformed. Use it only for a server that you trust. Default: false. */
  insecureHTTPParser?: boolean;
  /**
   * A stable name for whoever is signed in. In the key it stands in for cookies and credential headers, so new
   * logins and rotating tokens keep their hits. Another name than the session's inherits none of its credentials.
   */
  user?: string;
  /** Reject with an `HTTPError` for a status of 400 or above. It doesn't apply to `fetch`. Default: false. */
  throwHttpErrors?: boolean;
  /** Functions that see, and may replace, each request and response. A call's run after the session's. */
  hooks?: Hooks;
}

/** A session's options, but for `signIn`, whose type names the session. */
export interface BaseOptions extends PolicyOptions, KeyOptions, SendOptions {
  /**
   * Whether a response is the site's answer to someone who is not signed in. It is never stored, and `signIn` runs
   * again. Default: a redirect that ends on a sign-in page and, with `signIn`, a 401.
   */
  isSignedOut?: IsSignedOut;

  /**
   * The disk tier's directory. It is created by the first write.
   * Default: `$CACHED_SESSION_DIR`, else `.cache/cached-session`.
   */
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

  /**
   * What relative URLs are appended to, with or without a leading slash. The session's credentials then go to this
   * origin only.
   */
  baseUrl?: string | URL;
  /** A tough-cookie jar, or `false` to keep no cookies. Default: a new jar. */
  cookieJar?: CookieJar | false;
  /** A file that keeps the jar across restarts, readable by its owner only. */
  cookieFile?: string | URL;
  /** One more is a `TooManyRedirectsError`. Default: 10, and 20 for `fetch`. */
  maxRedirects?: number;
  /**
   * Offers HTTP/2 to `https:` origins, by ALPN, and uses HTTP/1.1 with those that decline. It is no part of the key,
   * and excludes `agent.https`. Default: false.
   */
  http2?: boolean;
  /** Your own connection pools. Default: keep-alive pools that `close()` frees. */
  agent?: AgentOptions;
  /** Paces the requests to each origin, and pauses one whose 429 has a `Retry-After`. Hits are free. */
  rateLimit?: RateLimitOptions;
}

/** @internal A symbol, so that `download` can pass it through a subclass's `stream`. */
export const FILE_NAME = Symbol('file name');

export interface CallOptions extends SendOptions {
  /** @internal */
  [FILE_NAME]?: string;
  /** Cookies for this call only, by name. They beat their namesakes in the jar. */
  cookies?: Record<string, string | undefined>;
  /** Headers to add to the key, beside the session's. */
  matchHeaders?: KeyOptions['matchHeaders'];
  /** Fields whose values leave the key, beside the session's. */
  ignoredParams?: KeyOptions['ignoredParams'];
  /** The statuses to store, in place of the session's. */
  statuses?: PolicyOptions['statuses'];
  /** A further test of the response, in place of the session's. */
  filter?: PolicyOptions['filter'];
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

/** What `withOptions` takes: a call's options without a body. Its `ttl` sets lifetimes, and opts no method in. */
export type ScopeOptions = Omit<CallOptions, 'json' | 'form' | 'body'>;

/** What `session.fetch` takes: the standard's options, and these of a call. */
export interface FetchInit
  extends RequestInit, Pick<CallOptions, 'ttl' | 'tags' | 'user' | 'staleIfError' | 'staleWhileRevalidate'> {
  /** A call's `cacheMode`, under the standard's name. Default: the session's. */
  cache?: CacheMode;
}

/** Defaults for calls, wherever they are given. */
export type Defaults = CallOptions & Pick<BaseOptions, 'baseUrl' | 'maxRedirects' | 'http2'>;

export interface StreamOptions extends CallOptions {
  /** The request's method. Default: `'GET'`. */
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

const SEND_NAMES = [
  ...'headers params auth timeout retry followRedirects https user throwHttpErrors hooks'.split(' '),
  ...'proxy decompress maxHeaderSize insecureHTTPParser'.split(' '),
];

/** @internal */
export const SCOPE_OPTION_NAMES = [
  ...SEND_NAMES,
  ...'signal tags ttl cacheMode staleIfError staleWhileRevalidate'.split(' '),
  ...'cookies matchHeaders ignoredParams statuses filter'.split(' '),
];

/** @internal */
export const CALL_OPTION_NAMES = [...SCOPE_OPTION_NAMES, 'json', 'form', 'body'];

/** @internal The options of a session that are defaults for its calls. */
export const DEFAULTS_NAMES = [...SEND_NAMES, 'baseUrl', 'maxRedirects', 'http2'];

/** What an extension shares with its session, and so can't set. */
// prettier-ignore
export const SHARED_OPTION_NAMES = [
  'cacheDir', 'memory', 'disk', 'maxBodySize', 'closeTimeout', 'clock', 'serializer', 'store', 'agent', 'rateLimit',
] as const;

/** @internal Those of a session that are neither `Policy`'s nor `KeyBuilder`'s. */
export const SESSION_OPTION_NAMES = [
  ...DEFAULTS_NAMES,
  ...SHARED_OPTION_NAMES,
  ...'policy keyBuilder cookieJar cookieFile signIn isSignedOut'.split(' '),
];
