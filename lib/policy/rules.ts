import { CACHE_MODES, type CacheMode } from '../models/call.js';
import { TOKEN } from '../models/fields.js';
import type { CachedResponse } from '../models/response.js';
import { checkBoolean, checkChoice, checkFunction, checkTexts, invalid } from '../values/check.js';
import { parseWindow, type Duration, type Ttl } from '../values/duration.js';
import type { UrlTtl } from './url-rules.js';

/** What is cached, and for how long. */
export interface PolicyOptions {
  /**
   * How long a response stays fresh. Default: one day. With `cacheControl` it has no default, and applies only
   * where the origin states no lifetime.
   */
  ttl?: Ttl;
  /**
   * Lifetimes by URL, such as `{ '*.site.com': 30, 'site.org/static': -1, '*': 0 }`. The first match wins, and
   * beats `ttl` and the origin's headers. A `Map` may have RegExp keys.
   */
  urlTtl?: UrlTtl;
  /** The methods to cache. Default: `['GET', 'HEAD']`. A call's own `ttl` also opts that call in. */
  methods?: readonly string[] | 'all';
  /** The statuses to store. Default: `[200]`, or with `cacheControl` what RFC 9111 allows. */
  statuses?: readonly number[] | 'all';
  /** A further test, on write and on read. A stored response that it rejects is deleted and fetched again. */
  filter?: (response: CachedResponse) => boolean | Promise<boolean>;
  /** Follow the origin's `Cache-Control` and `Expires`, as a private cache under RFC 9111. Default: false. */
  cacheControl?: boolean;
  /**
   * The session serves many end users: it has no jar, stores no `Set-Cookie`, and obeys `private` and `no-store`.
   * Default: false.
   */
  shared?: boolean;
  /**
   * Serve an expired response after a network error, a timeout, 429, 500, 502, 503 or 504: always, or for this long.
   * Default: false.
   */
  staleIfError?: boolean | Duration;
  /** Serve an expired response at once and refresh it in the background: always, or for this long. Default: false. */
  staleWhileRevalidate?: boolean | Duration;
  /** The mode of every call. `'only-if-cached'` is offline mode, which no call can override. Default: `'default'`. */
  cacheMode?: CacheMode;
  /** Never change the lower tier, not even to evict or repair. Default: false. */
  readOnly?: boolean;
  /** Whether a successful uncached POST, PUT, PATCH or DELETE outdates its URL, and its collection. Default: true. */
  invalidateOnWrite?: boolean;
}

export const POLICY_OPTION_NAMES = [
  'ttl',
  'urlTtl',
  'methods',
  'statuses',
  'filter',
  'cacheControl',
  'shared',
  'staleIfError',
  'staleWhileRevalidate',
  'cacheMode',
  'readOnly',
  'invalidateOnWrite',
] as const satisfies readonly (keyof PolicyOptions)[];

/** A policy's options, checked, apart from its lifetimes. */
export interface Rules {
  readonly methods: ReadonlySet<string> | 'all';
  readonly statuses: ReadonlySet<number> | 'all' | undefined;
  readonly filter: PolicyOptions['filter'];
  readonly cacheControl: boolean;
  readonly shared: boolean;
  readonly staleIfErrorMs: number;
  readonly staleWhileRevalidateMs: number;
  readonly cacheMode: CacheMode;
  readonly isOffline: boolean;
  readonly readOnly: boolean;
  readonly invalidateOnWrite: boolean;
}

export function parseRules(options: PolicyOptions): Rules {
  const { methods = ['GET', 'HEAD'], staleIfError = false, staleWhileRevalidate = false } = options;
  const { cacheMode = 'default' } = options;
  return {
    methods: parseMethods(methods),
    statuses: parseStatuses(options.statuses),
    filter: checkFunction('filter', options.filter),
    cacheControl: checkBoolean('cacheControl', options.cacheControl, false),
    shared: checkBoolean('shared', options.shared, false),
    staleIfErrorMs: parseWindow('staleIfError', staleIfError),
    staleWhileRevalidateMs: parseWindow('staleWhileRevalidate', staleWhileRevalidate),
    cacheMode: checkChoice('cacheMode', cacheMode, CACHE_MODES),
    isOffline: cacheMode === 'only-if-cached',
    readOnly: checkBoolean('readOnly', options.readOnly, false),
    invalidateOnWrite: checkBoolean('invalidateOnWrite', options.invalidateOnWrite, true),
  };
}

function parseMethods(value: unknown): Rules['methods'] {
  if (value === 'all') return value;
  const accepted = "'all', or an array such as ['GET', 'POST']";
  const methods = checkTexts('methods', value, accepted);
  if (!methods.every((method) => TOKEN.test(method))) throw invalid('methods', value, accepted);
  return new Set(methods.map((method) => method.toUpperCase()));
}

/** @internal */
export function parseStatuses(value: unknown): Rules['statuses'] {
  if (value === undefined || value === 'all') return value;
  const accepted = "'all', or an array of statuses from 100 to 999, such as [200, 404]";
  if (!Array.isArray(value) || !value.every(Number.isInteger)) throw invalid('statuses', value, accepted);
  const statuses = value as number[];
  if (statuses.some((status) => status < 100 || status > 999)) {
    throw invalid('statuses', value, accepted, RangeError);
  }
  return new Set(statuses);
}
