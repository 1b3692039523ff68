import type { RememberedRequests } from '../exchange/remembered-requests.js';
import { DEFAULT_TIMEOUT_MS, type Call, type SendSettings } from '../exchange/transaction.js';
import { CACHE_MODES, type CacheOptions } from '../models/call.js';
import { MAX_TAGS } from '../models/entry.js';
import { CachedRequest } from '../models/request.js';
import { CachedResponse } from '../models/response.js';
import type { Secrets } from '../models/secrets.js';
import { parseRetry } from '../transport/retry.js';
import { parseTls, withoutClientCertificate } from '../transport/tls.js';
import { unlessAborted } from '../values/abort.js';
import {
  checkBoolean,
  checkChoice,
  checkCount,
  checkTexts,
  invalid,
  type Awaitable,
} from '../values/check.js';
import { parseTimeout, parseTtl, parseWindow } from '../values/duration.js';
import { checkOptionNames } from '../values/option-names.js';
import { CALL_OPTION_NAMES } from './options.js';
import type {
  AfterResponseHook,
  BeforeRequestHook,
  CallOptions,
  SendOptions,
  SessionOptions,
} from './options.js';
import { Requests } from './requests.js';

export const NO_OPTIONS: CallOptions = Object.freeze({});

const NO_CACHE_OPTIONS: CacheOptions = {
  ttl: undefined,
  cacheMode: undefined,
  staleIfErrorMs: undefined,
  staleWhileRevalidateMs: undefined,
  tags: [],
};

const DEFAULT_MAX_REDIRECTS = 10;
const FETCH_MAX_REDIRECTS = 20;

/** Checks a call's options, applies the session's defaults, and runs its hooks. */
export class Calls {
  readonly requests: Requests;
  /** How `fetch` sends: with the standard's defaults where the session sets nothing. */
  readonly fetchSettings: SendSettings;

  readonly #settings: SendSettings;
  readonly #beforeRequest: readonly BeforeRequestHook[];
  readonly #afterResponse: readonly AfterResponseHook[];

  constructor(options: SessionOptions, secrets: Secrets, remembered: RememberedRequests) {
    const { hooks = {}, maxRedirects = DEFAULT_MAX_REDIRECTS } = options;
    checkOptionNames('hooks', hooks, ['beforeRequest', 'afterResponse']);
    this.#beforeRequest = hookList('hooks.beforeRequest', hooks.beforeRequest);
    this.#afterResponse = hookList('hooks.afterResponse', hooks.afterResponse);
    this.requests = new Requests(options, secrets, remembered);
    this.#settings = settingsOf(options, {
      timeoutMs: DEFAULT_TIMEOUT_MS,
      retry: undefined,
      tls: parseTls(),
      followsRedirects: true,
      maxRedirects: checkCount('maxRedirects', maxRedirects),
      usesCookies: true,
      keepsPublicCookies: true,
      answersOutages: false,
      wireFields: [],
    });
    this.fetchSettings = {
      ...this.#settings,
      timeoutMs: options.timeout === undefined ? Infinity : this.#settings.timeoutMs,
      maxRedirects: options.maxRedirects ?? FETCH_MAX_REDIRECTS,
      answersOutages: true,
    };
  }

  get hasAfterResponse(): boolean {
    return this.#afterResponse.length > 0;
  }

  make(
    method: string,
    url: string | URL,
    options: CallOptions,
    isStreamed: boolean,
    defaults = this.#settings,
  ): Awaitable<Call> {
    const terms = this.terms(options, defaults);
    const request = this.requests.make(method, url, options);
    if (request instanceof Promise || this.#beforeRequest.length > 0) {
      const hooked = unlessAborted(this.#runBeforeRequest(request), terms.signal);
      return hooked.then((ready) => this.forRequest(ready, terms, isStreamed));
    }
    return this.forRequest(request, terms, isStreamed);
  }

  /** All of a call but its request. */
  terms(options: CallOptions, defaults = this.#settings): Pick<Call, 'cacheOptions' | 'settings' | 'signal'> {
    if (options === NO_OPTIONS)
      return { cacheOptions: NO_CACHE_OPTIONS, settings: defaults, signal: undefined };
    checkOptionNames('a call', options, CALL_OPTION_NAMES);
    const signal = options.signal ?? undefined;
    if (signal !== undefined && typeof signal.throwIfAborted !== 'function') {
      throw invalid('signal', signal, 'an AbortSignal');
    }
    return { cacheOptions: cacheOptionsOf(options), settings: settingsOf(options, defaults), signal };
  }

  forRequest(request: CachedRequest, terms: ReturnType<Calls['terms']>, isStreamed: boolean): Call {
    const { cacheOptions, signal } = terms;
    let { settings } = terms;
    const { client } = this.#settings.tls;
    // A call's own certificate goes wherever the call says.
    const hasSessionCertificate = client !== undefined && settings.tls.client === client;
    if (hasSessionCertificate && !this.requests.isTrusted(request.url)) {
      settings = { ...settings, tls: withoutClientCertificate(settings.tls) };
    }
    return { request, cacheOptions, settings, signal, isStreamed };
  }

  async runAfterResponse(first: CachedResponse): Promise<CachedResponse> {
    let response = first;
    for (const hook of this.#afterResponse) {
      const result = await hook(response);
      if (result instanceof CachedResponse) response = result;
    }
    return response;
  }

  async #runBeforeRequest(first: Awaitable<CachedRequest>): Promise<CachedRequest> {
    let request = await first;
    for (const hook of this.#beforeRequest) {
      const result = await hook(request);
      if (result instanceof CachedRequest && result !== request)
        request = result.with({ secrets: request.secrets });
    }
    return request;
  }
}

function hookList<Hook>(name: string, given: Hook | readonly Hook[] = []): Hook[] {
  const hooks = [given].flat() as Hook[];
  if (hooks.some((hook) => typeof hook !== 'function'))
    throw invalid(name, given, 'a function, or an array of them');
  return hooks;
}

function cacheOptionsOf({
  ttl,
  cacheMode,
  staleIfError,
  staleWhileRevalidate,
  tags,
}: CallOptions): CacheOptions {
  const isPlain =
    ttl === undefined &&
    cacheMode === undefined &&
    staleIfError === undefined &&
    staleWhileRevalidate === undefined &&
    tags === undefined;
  if (isPlain) return NO_CACHE_OPTIONS;
  const checkedTags = checkTexts('tags', tags);
  if (checkedTags.length > MAX_TAGS) throw invalid('tags', tags, `at most ${MAX_TAGS} tags`, RangeError);
  return {
    ttl: ttl === undefined ? undefined : parseTtl('ttl', ttl),
    cacheMode: cacheMode === undefined ? undefined : checkChoice('cacheMode', cacheMode, CACHE_MODES),
    staleIfErrorMs: staleIfError === undefined ? undefined : parseWindow('staleIfError', staleIfError),
    staleWhileRevalidateMs:
      staleWhileRevalidate === undefined
        ? undefined
        : parseWindow('staleWhileRevalidate', staleWhileRevalidate),
    tags: checkedTags,
  };
}

function settingsOf(
  { timeout, retry, followRedirects, https }: SendOptions,
  defaults: SendSettings,
): SendSettings {
  if (timeout === undefined && retry === undefined && followRedirects === undefined && https === undefined) {
    return defaults;
  }
  const ownRetry = retry === undefined ? defaults.retry : parseRetry(retry, defaults.retry);
  return {
    ...defaults,
    timeoutMs: timeout === undefined ? defaults.timeoutMs : parseTimeout('timeout', timeout),
    retry: ownRetry?.limit === 0 ? undefined : ownRetry,
    followsRedirects: checkBoolean('followRedirects', followRedirects, defaults.followsRedirects),
    tls: https === undefined ? defaults.tls : parseTls(https, defaults.tls.options),
  };
}
