import { inspect } from 'node:util';
import { endOf, parseCutoff, parseTtl, type Duration, type Ttl } from '../values/duration.js';
import { printable } from '../values/printable.js';
import { fieldsOf, isFromCache, urlOf, type Answer, type CacheStatus } from './answer.js';
import { cookiesSetBy, toHeaders } from './fields.js';
import { parseLinks, type Link } from './links.js';
import type { CacheReasonCode } from './reason.js';
import { isRedirectStatus, redirectProblemOf, requestsOf } from './redirects.js';
import type { CachedRequest } from './request.js';

/** What buffered and streamed responses have in common: everything but the body. */
export abstract class ResponseHead {
  readonly status: number;
  readonly statusText: string;
  /** How the cache took part. */
  readonly cacheStatus: CacheStatus;
  /** `'memory'`, `'disk'`, another store's name, or `'network'`. */
  readonly source: string;
  /** How long the call took, in milliseconds. */
  readonly elapsed: number;

  readonly #answer: Answer;
  readonly #clock: () => number;
  #headers: Headers | undefined;
  #resetExpiresAt: number | undefined;

  /** @internal */
  constructor(answer: Answer, clock: () => number, elapsed: number) {
    this.status = answer.reply.status;
    this.statusText = answer.reply.statusText;
    this.cacheStatus = answer.cacheStatus;
    this.source = answer.source;
    this.elapsed = elapsed;
    this.#answer = answer;
    this.#clock = clock;
  }

  /** Whether the status is 200 to 299. */
  get ok(): boolean {
    return this.status >= 200 && this.status < 300;
  }

  /** The URL that answered, after any redirects. */
  get url(): string {
    return urlOf(this.#answer);
  }

  /** This response's own copy. */
  get headers(): Headers {
    return (this.#headers ??= toHeaders(fieldsOf(this.#answer)));
  }

  /** The cookies that this response sets, by name. */
  get cookies(): Record<string, string> {
    return Object.fromEntries(cookiesSetBy(this.#answer.reply.headers));
  }

  /** The `Link` header by relation, as in `response.links.next?.url`. */
  get links(): Record<string, Link | undefined> {
    return parseLinks(this.headers.get('link') ?? '', this.url);
  }

  /** The request that the caller made. */
  get request(): CachedRequest {
    return this.#answer.request;
  }

  /** For a redirect that can't be followed, the reason why. */
  get redirectProblem(): string | undefined {
    const { request, reply } = this.#answer;
    if (!isRedirectStatus(reply.status)) return undefined;
    return redirectProblemOf(requestsOf(request, reply).at(-1)!, reply);
  }

  /** True for a hit, a revalidated, a stale and a collapsed response. */
  get fromCache(): boolean {
    return isFromCache(this.#answer);
  }

  /** In a few words, why it missed, wasn't stored or was served stale. */
  get cacheReason(): string | undefined {
    return this.#answer.reason?.words;
  }

  /** The same reason as a stable code, for programs and metrics. */
  get cacheReasonCode(): CacheReasonCode | undefined {
    return this.#answer.reason?.code;
  }

  /** The key of its entry; `undefined` if the cache was bypassed. */
  get cacheKey(): string | undefined {
    return this.#answer.key;
  }

  /** When it came from the origin, or was last revalidated. */
  get createdAt(): Date {
    return new Date(this.#answer.reply.receivedAt);
  }

  /** `null` if it never expires, or is not stored. */
  get expiresAt(): Date | null {
    const { expiresAtMs } = this;
    return expiresAtMs === undefined || expiresAtMs === Infinity ? null : new Date(expiresAtMs);
  }

  /** Seconds until it expires: `Infinity` if never, negative once expired, `null` if it is not stored. */
  get expiresIn(): number | null {
    return this.expiresAtMs === undefined ? null : (this.expiresAtMs - this.#clock()) / 1000;
  }

  /** Whether `expiresAt` has come, as of now. */
  get isExpired(): boolean {
    return this.#clock() >= (this.expiresAtMs ?? Infinity);
  }

  /** Its age in seconds. With `cacheControl`, time spent in other caches counts. */
  get age(): number {
    return Math.max(0, this.#clock() - (this.#answer.bornAt ?? this.#answer.reply.receivedAt)) / 1000;
  }

  /** Whether it was created more than this long ago, or before this date. */
  isOlderThan(age: Duration | Date): boolean {
    return this.#answer.reply.receivedAt < parseCutoff('age', age, this.#clock());
  }

  /** Sets a new lifetime from now, on this object only. `session.cache.save(response)` stores it. */
  resetExpiration(ttl: Ttl): this {
    this.#resetExpiresAt = endOf(parseTtl('ttl', ttl), this.#clock());
    return this;
  }

  /** Throws an `HTTPError` for a status of 400 or above, and otherwise returns the response. */
  abstract raiseForStatus(): this;

  /** @internal */
  get answer(): Answer {
    return this.#answer;
  }

  /** @internal */
  get clock(): () => number {
    return this.#clock;
  }

  /** @internal */
  get expiresAtMs(): number | undefined {
    return this.#resetExpiresAt ?? this.#answer.expiresAt;
  }

  /** @internal */
  [inspect.custom](): string {
    const outcome = this.fromCache ? `${this.cacheStatus} from ${this.source}` : this.cacheStatus;
    const facts = [
      `${this.status} ${this.statusText}`.trim(),
      `${this.request.method} ${this.request.showUrl(this.url)}`,
      this.cacheReason ? `${outcome} (${this.cacheReason})` : outcome,
    ];
    if (this.redirectProblem) facts.push(`not followed: ${this.redirectProblem}`);
    if (this.expiresAtMs !== undefined) facts.push(`expires ${this.expiresAt?.toISOString() ?? 'never'}`);
    return printable(`${this.constructor.name} { ${facts.join(', ')} }`);
  }
}
