import { inspect } from 'node:util';
import type { CookieJar } from 'tough-cookie';
import type { Cookies } from '../cookies/cookies.js';
import type { Exchange } from '../exchange/exchange.js';
import type { Lifecycle } from '../exchange/lifecycle.js';
import type { KeyBuilder } from '../keys/key-builder.js';
import type { Answer } from '../models/answer.js';
import { Content } from '../models/content.js';
import type { CachedRequest } from '../models/request.js';
import { CachedResponse, StreamedResponse } from '../models/response.js';
import type { Policy } from '../policy/policy.js';
import type { Tiers } from '../tiers/tiers.js';
import { onAbort } from '../values/abort.js';
import { checkFunction, checkPath } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';
import { SessionCache } from './cache.js';
import { Calls, NO_OPTIONS } from './calls.js';
import { coreOf } from './core.js';
import { saveToFile } from './download.js';
import { isLocalUrl, platformFetch, toFetchCall } from './fetch-request.js';
import { toFetchError, toFetchResponse } from './fetch-response.js';
import { Monitor, type SessionEvents, type Stats } from './monitor.js';
import { CALL_OPTION_NAMES } from './options.js';
import type { CallOptions, DownloadOptions, SessionOptions, StreamOptions } from './options.js';
import { checkSessionOptions, clockOf, cookiesOf, keyBuilderOf, policyOf, tiersOf } from './parts.js';

/**
 * An HTTP session with default headers, a cookie jar and a two-tier cache.
 *
 * Each call resolves to a response whatever its status. A fault in the cache never fails a call.
 */
export class CachedSession implements AsyncDisposable {
  /** Looks into, and changes, what is stored. */
  readonly cache: SessionCache;
  readonly policy: Policy;
  readonly keyBuilder: KeyBuilder;

  readonly #monitor = new Monitor();
  readonly #clock: () => number;
  readonly #calls: Calls;
  readonly #cookies: Cookies | undefined;
  readonly #tiers: Tiers;
  readonly #lifecycle: Lifecycle;
  readonly #exchange: Exchange;

  /** It does no I/O. An unknown option or a bad value throws. */
  constructor(options: SessionOptions = {}) {
    checkSessionOptions(options);
    const policy = (this.policy = policyOf(options));
    const keyBuilder = (this.keyBuilder = keyBuilderOf(options));
    const clock = (this.#clock = clockOf(options));
    const { tiers, budget } = tiersOf(options, policy, clock, this.#monitor);
    const cookies = (this.#cookies = cookiesOf(options, policy, keyBuilder, this.#monitor));
    const describe = (request: CachedRequest) => this.cacheKey(request);
    const core = coreOf(options, { policy, keyBuilder, describe, tiers, budget, cookies, clock });
    const calls = (this.#calls = new Calls(options, keyBuilder.secrets, core.remembered));
    this.#tiers = tiers;
    this.#exchange = core.exchange;
    this.#lifecycle = core.lifecycle;
    this.cache = new SessionCache({
      tiers,
      calls,
      keyBuilder,
      clock,
      entries: core.entries,
      lifecycle: core.lifecycle,
    });
  }

  /** The default headers. A change applies from the next call. */
  get headers(): Headers {
    return this.#calls.requests.headers;
  }

  /** The jar; `undefined` with `shared` or `cookieJar: false`. Only responses from the network change it. */
  get cookies(): CookieJar | undefined {
    return this.#cookies?.jar;
  }

  /** The counters as of now. */
  get stats(): Stats {
    return this.#monitor.stats;
  }

  get(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return this.request('GET', url, options);
  }

  head(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return this.request('HEAD', url, options);
  }

  post(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return this.request('POST', url, options);
  }

  put(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return this.request('PUT', url, options);
  }

  patch(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return this.request('PATCH', url, options);
  }

  delete(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return this.request('DELETE', url, options);
  }

  options(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return this.request('OPTIONS', url, options);
  }

  /** A call with any method. When it resolves, a response that is cached is in the lower tier. */
  async request(method: string, url: string | URL, options = NO_OPTIONS): Promise<CachedResponse> {
    const startedAt = performance.now();
    // A memory hit awaits nothing.
    const call = this.#calls.make(method, url, options, false);
    const pending = this.#exchange.answer(call);
    const answer = (pending instanceof Promise ? await pending : pending) as Answer<Content>;
    const response = new CachedResponse(answer, this.#clock, performance.now() - startedAt);
    this.#monitor.count(answer);
    if (this.#monitor.hearsResponses) this.#monitor.emit('response', response);
    return this.#calls.hasAfterResponse ? this.#calls.runAfterResponse(response) : response;
  }

  /** Resolves at the headers, with a `body` to read. It is stored as it is read, and kept if it ends cleanly. */
  async stream(url: string | URL, options: StreamOptions = {}): Promise<StreamedResponse> {
    const startedAt = performance.now();
    checkOptionNames('stream', options, [...CALL_OPTION_NAMES, 'method']);
    const { method = 'GET', ...rest } = options;
    const answer = await this.#exchange.answer(this.#calls.make(method, url, rest, true));
    const response = new StreamedResponse(answer, this.#clock, performance.now() - startedAt);
    abortWith(options.signal, response);
    this.#monitor.count(answer);
    this.#monitor.emit('response', response);
    return response;
  }

  /** Streams into a file, which appears only when whole. A status outside 200 to 299 rejects with `HTTPError`. */
  async download(
    url: string | URL,
    path: string | URL,
    options: DownloadOptions = {},
  ): Promise<StreamedResponse> {
    checkOptionNames('download', options, [...CALL_OPTION_NAMES, 'method', 'onProgress']);
    const { onProgress, ...rest } = options;
    checkFunction('onProgress', onProgress);
    const target = checkPath('path', path);
    const response = await this.stream(url, rest);
    await saveToFile(response, target, onProgress);
    return response;
  }

  /** The global `fetch`, through this session's cache, defaults and jar. It is bound: hand it to any SDK. */
  readonly fetch: typeof globalThis.fetch = async (input, init) => {
    if (isLocalUrl(input)) return platformFetch(input, init);
    const startedAt = performance.now();
    try {
      const parsing = toFetchCall(input, init, this.#calls.requests, this.#calls.fetchSettings);
      const answer = await this.#exchange.answer(
        parsing.then(({ method, url, options, settings }) =>
          this.#calls.make(method, url, options, true, settings),
        ),
      );
      this.#monitor.count(answer);
      if (this.#monitor.hearsResponses) {
        const body = answer.body instanceof Content ? answer.body : Content.empty;
        this.#monitor.emit(
          'response',
          new StreamedResponse({ ...answer, body }, this.#clock, performance.now() - startedAt),
        );
      }
      return await toFetchResponse(answer, await parsing, this.#clock());
    } catch (error) {
      throw toFetchError(error);
    }
  };

  on<Name extends keyof SessionEvents>(event: Name, listener: (event: SessionEvents[Name]) => unknown): this {
    this.#monitor.on(event, listener);
    return this;
  }

  off<Name extends keyof SessionEvents>(
    event: Name,
    listener: (event: SessionEvents[Name]) => unknown,
  ): this {
    this.#monitor.off(event, listener);
    return this;
  }

  /**
   * Gives background refreshes `closeTimeout` to end, cancels the rest, and frees sockets. Calls under way go on.
   * A script needn't call it, and a later call reopens the session.
   */
  async close(): Promise<void> {
    this.#lifecycle.finishInBackground(() =>
      Promise.all([this.#tiers.settled(), this.#tiers.lower?.retryInvalidations()]),
    );
    await this.#lifecycle.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Any string that stands for what is asked. The method and the identity are part of the key whatever it is. */
  protected cacheKey(request: CachedRequest): string {
    return this.keyBuilder.build(request);
  }

  /** @internal */
  [inspect.custom](): string {
    return `${this.constructor.name} ${inspect(this.stats, { breakLength: Infinity, compact: true })}`;
  }
}

/** A signal also ends a stream that comes from the cache, or has been read ahead. */
function abortWith(signal: AbortSignal | null | undefined, { body }: StreamedResponse): void {
  if (!signal) return;
  const abort = () => body.on('error', () => undefined).destroy(signal.reason as Error);
  if (signal.aborted) abort();
  else if (!body.destroyed) body.once('close', onAbort(signal, abort));
}
