import { basename } from 'node:path';
import { inspect } from 'node:util';
import type { CookieJar } from 'tough-cookie';
import { isObserved } from '../diagnostics/channel.js';
import type { KeyBuilder } from '../keys/key-builder.js';
import type { Answer } from '../models/answer.js';
import type { Content } from '../models/content.js';
import type { CachedRequest } from '../models/request.js';
import { CachedResponse, StreamedResponse } from '../models/response.js';
import type { Policy } from '../policy/policy.js';
import { onAbort } from '../values/abort.js';
import { checkFunction, checkPath, invalid, isPlainObject } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';
import type { SessionCache } from './cache.js';
import { NO_OPTIONS } from './calls.js';
import { saveToFile } from './download.js';
import { fetchThrough, type FetchInput } from './fetch/fetch.js';
import type { SessionEvents, Stats } from './monitor.js';
import { observeAnswer } from './observed-call.js';
import { CALL_OPTION_NAMES, FILE_NAME, type SHARED_OPTION_NAMES } from './options.js';
import type { Auth, BaseOptions, CallOptions, DownloadOptions } from './options.js';
import type { FetchInit, ScopeOptions, StreamOptions } from './options.js';
import { checkExtendOptions } from './parts.js';
import { Setup } from './setup.js';

export interface SessionOptions extends BaseOptions {
  /**
   * Signs `user` in, when the network is first needed and again when the login has expired. Its calls skip the cache.
   * It may return `{ bearer }` or `{ username, password }` to send from then on, or the response to its last call.
   */
  signIn?: (session: CachedSession) => unknown;
}

/** The options with a jar of another version of tough-cookie, whose class doesn't fit the type of ours. */
type WithOtherJar<Options> = Omit<Options, 'cookieJar'> & {
  cookieJar: { getCookies: unknown; store?: unknown };
};

/** What `extend` takes: a session's options, but for its storage and connections. */
export type ExtendOptions = Omit<SessionOptions, (typeof SHARED_OPTION_NAMES)[number]> &
  Pick<CallOptions, 'cookies'>;

/** Among the constructor's options, the setup of the session that is being extended. */
const EXTENDS = Symbol('extends');

/** @internal A session's parts; `undefined` for anything else. */
export let setupOf: (session: object) => Setup | undefined;

/**
 * An HTTP session with default headers, a cookie jar and a two-tier cache.
 *
 * Each call resolves to a response whatever its status. A fault in the cache never fails a call.
 */
export class CachedSession implements AsyncDisposable {
  /** Looks into, and changes, what is stored. */
  readonly cache: SessionCache;
  /** The one that was given, or that the options made. */
  readonly policy: Policy;
  /** The one that was given, or that the options made. */
  readonly keyBuilder: KeyBuilder;

  readonly #setup: Setup;

  static {
    setupOf = (session) => (#setup in session ? session.#setup : undefined);
  }

  /** It does no I/O. An unknown option or a bad value throws. */
  constructor(given: SessionOptions | WithOtherJar<SessionOptions> = {}) {
    const options = given as SessionOptions;
    const parent = (options as { [EXTENDS]?: Setup } | null)?.[EXTENDS];
    const signIn = checkFunction('signIn', options?.signIn);
    const hasOwnKeys = () => this.cacheKey !== CachedSession.prototype.cacheKey;
    const describe = (request: CachedRequest) => this.cacheKey(request);
    this.#setup = new Setup(
      options,
      { describe, hasOwnKeys, signIn: signIn && (() => signIn(this)) },
      parent,
    );
    this.#setup.monitor.publisher.session = this;
    ({ policy: this.policy, keyBuilder: this.keyBuilder, cache: this.cache } = this.#setup);
  }

  /** The default headers. A change applies from the next call. */
  get headers(): Headers {
    return this.#setup.current.requests.defaults.headers;
  }

  /** The credentials that are sent, which may be those that `signIn` returned. A change applies from the next call. */
  get auth(): Auth | undefined {
    return this.#setup.auth;
  }

  set auth(auth: Auth | null | undefined) {
    const setup = this.#setup;
    // A subclass that was written for 0.1.0 may keep its own data under this name, which must not be sent.
    if (this.constructor === CachedSession || setup.calls.user !== undefined) {
      setup.auth = auth;
      return;
    }
    Object.defineProperty(this, 'auth', {
      value: auth,
      writable: true,
      enumerable: true,
      configurable: true,
    });
    if (isPlainObject(auth) && ('bearer' in auth || 'username' in auth)) {
      const advice = "Give it a `user`, or call headers.set('authorization', …).";
      setup.monitor.warnOnce(
        'auth',
        `Assigning \`auth\` on a subclass of CachedSession sends nothing. ${advice}`,
      );
    }
  }

  /** The jar; `undefined` with `shared` or `cookieJar: false`. Only responses from the network change it. */
  get cookies(): CookieJar | undefined {
    return this.#setup.current.caller.cookies?.jar;
  }

  /** The counters as of now. */
  get stats(): Stats {
    return this.#setup.monitor.stats;
  }

  /**
   * A session with these options on top. It shares the cache, the connections, the rate limit and, unless `user`
   * differs, the jar. It is cheap enough to make for each incoming request, and needs no `close()`.
   */
  extend(options: ExtendOptions | WithOtherJar<ExtendOptions> = {}): CachedSession {
    checkExtendOptions(options as ExtendOptions);
    return new CachedSession({ ...(options as ExtendOptions), [EXTENDS]: this.#setup } as SessionOptions);
  }

  /** Runs `work`, and applies the options to every call that it makes on this session, through any SDK. */
  withOptions<Result>(options: ScopeOptions, work: () => Result): Result {
    if (typeof work !== 'function') throw invalid('fn', work, 'a function, after the options');
    return this.#setup.withOptions(options, work);
  }

  /** `request` with the method GET. */
  get(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return this.request('GET', url, options);
  }

  /** `request` with the method HEAD. */
  head(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return this.request('HEAD', url, options);
  }

  /** `request` with the method POST. */
  post(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return this.request('POST', url, options);
  }

  /** `request` with the method PUT. */
  put(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return this.request('PUT', url, options);
  }

  /** `request` with the method PATCH. */
  patch(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return this.request('PATCH', url, options);
  }

  /** `request` with the method DELETE. */
  delete(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return this.request('DELETE', url, options);
  }

  /** `request` with the method OPTIONS. */
  options(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return this.request('OPTIONS', url, options);
  }

  /** A call with any method. When it resolves, a response that is cached is in the lower tier. */
  async request(method: string, url: string | URL, options = NO_OPTIONS): Promise<CachedResponse> {
    const startedAt = performance.now();
    const { calls, exchange, monitor, clock } = this.#setup;
    const call = calls.make(method, url, options, false);
    // A memory hit awaits nothing.
    const pending = isObserved() ? observeAnswer(this.#setup, { method, url, call }) : exchange.answer(call);
    const answer = (pending instanceof Promise ? await pending : pending) as Answer<Content>;
    const response = new CachedResponse(answer, clock, performance.now() - startedAt);
    monitor.count(answer);
    if (monitor.hearsResponses) monitor.emit('response', response);
    return calls.conclude(response, options);
  }

  /** Resolves at the headers, with a `body` to read. It is stored as it is read, and kept if it ends cleanly. */
  async stream(url: string | URL, options: StreamOptions = {}): Promise<StreamedResponse> {
    const startedAt = performance.now();
    checkOptionNames('stream', options, [...CALL_OPTION_NAMES, 'method']);
    const { method = 'GET', ...rest } = options;
    const { calls, exchange, monitor, clock } = this.#setup;
    const call = calls.make(method, url, rest, true);
    const answer = await (isObserved()
      ? observeAnswer(this.#setup, { method, url, call })
      : exchange.answer(call));
    const response = new StreamedResponse(answer, clock, performance.now() - startedAt);
    abortWith((await call).signal, response);
    monitor.count(answer);
    monitor.emit('response', response);
    if (response.status < 400 || !calls.throwsHttpErrors(options)) return response;
    response.body.destroy();
    return response.raiseForStatus();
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
    const response = await this.stream(url, { ...rest, [FILE_NAME]: basename(target) });
    await saveToFile(response, target, onProgress);
    return response;
  }

  /** The global `fetch`, through this session's cache, defaults and jar. It is bound: hand it to any SDK. */
  readonly fetch = (input: FetchInput, init?: FetchInit): Promise<Response> =>
    fetchThrough(this.#setup, input, init);

  /** Adds a listener for one of the `SessionEvents`. */
  on<Name extends keyof SessionEvents>(event: Name, listener: (event: SessionEvents[Name]) => unknown): this {
    this.#setup.monitor.on(event, listener);
    return this;
  }

  /** Removes a listener. */
  off<Name extends keyof SessionEvents>(
    event: Name,
    listener: (event: SessionEvents[Name]) => unknown,
  ): this {
    this.#setup.monitor.off(event, listener);
    return this;
  }

  /**
   * Gives background refreshes `closeTimeout` to end, cancels the rest, and frees sockets. Calls under way go on.
   * A script needn't call it, and a later call reopens the session.
   * On an extension it closes nothing.
   */
  async close(): Promise<void> {
    await this.#setup.close();
  }

  /** `close()`, for `await using`. */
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
