import { DEFAULT_TIMEOUT_MS, type Call, type SendSettings } from '../exchange/transaction.js';
import { CACHE_MODES, type CacheOptions } from '../models/call.js';
import { MAX_TAGS } from '../models/entry.js';
import { parseProxySetting } from '../transport/proxy.js';
import { parseRetry } from '../transport/retry.js';
import { DEFAULT_MAX_HEADER_BYTES } from '../transport/settings.js';
import { parseTls } from '../transport/tls.js';
import {
  checkBoolean,
  checkChoice,
  checkCount,
  checkFunction,
  checkTexts,
  invalid,
} from '../values/check.js';
import { parseTimeout, parseTtl, parseWindow } from '../values/duration.js';
import { parseSize } from '../values/size.js';
import type { Defaults } from './options.js';

/** How a call is cached and sent. */
export type Terms = Pick<Call, 'cacheOptions' | 'settings' | 'signal'>;

/** The terms of a session that sets nothing. `fetch` has the standard's. */
export function builtInTerms(isFetch: boolean): Terms {
  return {
    cacheOptions: {
      ttl: undefined,
      optsIn: false,
      filter: undefined,
      cacheMode: undefined,
      staleIfErrorMs: undefined,
      staleWhileRevalidateMs: undefined,
      tags: [],
    },
    settings: {
      timeoutMs: isFetch ? Infinity : DEFAULT_TIMEOUT_MS,
      retry: undefined,
      tls: parseTls(),
      proxy: undefined,
      http2: false,
      maxHeaderBytes: DEFAULT_MAX_HEADER_BYTES,
      insecureHTTPParser: false,
      followsRedirects: true,
      maxRedirects: isFetch ? 20 : 10,
      usesCookies: true,
      answersOutages: isFetch,
      warnsOfRedirects: !isFetch,
      wireFields: [],
      onRedirect: undefined,
    },
    signal: undefined,
  };
}

/** Terms with some options on top. Only a call's own `ttl` caches it whatever its method. */
export function withOptions(terms: Terms, options: Defaults, isCall: boolean): Terms {
  const own = options.signal ?? undefined;
  if (own !== undefined && typeof own.throwIfAborted !== 'function')
    throw invalid('signal', own, 'an AbortSignal');
  return {
    cacheOptions: cacheOptionsOf(options, terms.cacheOptions, isCall),
    settings: settingsOf(options, terms.settings),
    signal: own && terms.signal ? AbortSignal.any([own, terms.signal]) : (own ?? terms.signal),
  };
}

function cacheOptionsOf(options: Defaults, defaults: CacheOptions, isCall: boolean): CacheOptions {
  const { ttl, filter, cacheMode, staleIfError, staleWhileRevalidate, tags } = options;
  const isPlain =
    ttl === undefined &&
    filter === undefined &&
    cacheMode === undefined &&
    staleIfError === undefined &&
    staleWhileRevalidate === undefined &&
    tags === undefined;
  if (isPlain) return defaults;
  const allTags = [...defaults.tags, ...checkTexts('tags', tags)];
  if (allTags.length > MAX_TAGS) throw invalid('tags', tags, `at most ${MAX_TAGS} tags`, RangeError);
  return {
    ttl: ttl === undefined ? defaults.ttl : parseTtl('ttl', ttl),
    optsIn: isCall && ttl !== undefined,
    filter: checkFunction('filter', filter) ?? defaults.filter,
    cacheMode:
      cacheMode === undefined ? defaults.cacheMode : checkChoice('cacheMode', cacheMode, CACHE_MODES),
    staleIfErrorMs:
      staleIfError === undefined ? defaults.staleIfErrorMs : parseWindow('staleIfError', staleIfError),
    staleWhileRevalidateMs:
      staleWhileRevalidate === undefined
        ? defaults.staleWhileRevalidateMs
        : parseWindow('staleWhileRevalidate', staleWhileRevalidate),
    tags: allTags,
  };
}

function settingsOf(options: Defaults, defaults: SendSettings): SendSettings {
  const { timeout, retry, followRedirects, maxRedirects } = options;
  const { https, proxy, http2, maxHeaderSize, insecureHTTPParser } = options;
  const isPlain =
    timeout === undefined &&
    retry === undefined &&
    followRedirects === undefined &&
    maxRedirects === undefined &&
    https === undefined &&
    proxy === undefined &&
    http2 === undefined &&
    maxHeaderSize === undefined &&
    insecureHTTPParser === undefined;
  if (isPlain) return defaults;
  const ownRetry = retry === undefined ? defaults.retry : parseRetry(retry, defaults.retry);
  return {
    ...defaults,
    timeoutMs: timeout === undefined ? defaults.timeoutMs : parseTimeout('timeout', timeout),
    retry: ownRetry?.limit === 0 ? undefined : ownRetry,
    followsRedirects: checkBoolean('followRedirects', followRedirects, defaults.followsRedirects),
    maxRedirects:
      maxRedirects === undefined ? defaults.maxRedirects : checkCount('maxRedirects', maxRedirects),
    tls: https === undefined ? defaults.tls : parseTls(https, defaults.tls.options),
    proxy: proxy === undefined ? defaults.proxy : parseProxySetting(proxy),
    http2: checkBoolean('http2', http2, defaults.http2),
    maxHeaderBytes:
      maxHeaderSize === undefined
        ? defaults.maxHeaderBytes
        : Math.min(parseSize('maxHeaderSize', maxHeaderSize), 2 ** 31 - 1),
    insecureHTTPParser: checkBoolean('insecureHTTPParser', insecureHTTPParser, defaults.insecureHTTPParser),
  };
}
