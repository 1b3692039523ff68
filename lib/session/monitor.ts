import { types } from 'node:util';
import { Publisher } from '../diagnostics/publisher.js';
import type { Answer } from '../models/answer.js';
import { Content } from '../models/content.js';
import { StreamedResponse, type CachedResponse } from '../models/response.js';
import type { CacheOperation, EvictEvent } from '../tiers/stored-entry.js';
import { checkChoice, codeOf, invalid, toError } from '../values/check.js';
import { printable } from '../values/printable.js';

/** What a session has done since it was made. */
export interface Stats {
  /** Fresh responses from either tier. */
  hits: number;
  /** The hits that the memory tier served. */
  memoryHits: number;
  /** Responses that the cache could not give. */
  misses: number;
  /** Stored responses that the origin confirmed with a 304. */
  revalidated: number;
  /** Expired responses that were served. */
  stale: number;
  /** Responses that were shared from another call's request. */
  collapsed: number;
  /** Calls that neither read nor wrote the cache. */
  bypassed: number;
  /** Faults in the cache. */
  cacheErrors: number;
  /** Body bytes that the origin didn't have to send. */
  bytesSaved: number;
  /** The share of responses that came from the cache, from 0 to 1. Bypassed calls don't count. */
  hitRate: number;
}

/** A fault in the cache. The call that met it went on without. */
export interface CacheError extends Error {
  /** What the cache was doing. */
  operation: CacheOperation;
  /**
   * The system's, such as `ENOSPC`; `EINTEGRITY` for damage; `ERR_FOREIGN_FILE` for a SQLite path that holds no cache;
   * `ERR_REDIS_UNAVAILABLE` for an outage with no code of its own; else `ERR_CACHE`.
   */
  code: string;
  cause: unknown;
}

export interface SessionEvents {
  /** Every answered call. For `fetch`, `stream` and `download` it comes at the headers; leave that body alone. */
  response: CachedResponse | StreamedResponse;
  /** A tier dropped an entry to stay within its bounds. */
  evict: EvictEvent;
  /** A fault in the cache. With no listener, the first of each kind is a process warning. */
  cacheError: CacheError;
}

const EVENT_NAMES = ['response', 'evict', 'cacheError'] as const;
const WARNING_TYPE = 'CachedSessionWarning';

type Listeners = { [Name in keyof SessionEvents]: readonly ((event: SessionEvents[Name]) => unknown)[] };

/** A session's counters and events. Those of an extension's calls also reach the session that it extends. */
export class Monitor {
  /** @internal */
  readonly publisher: Publisher;

  readonly #counts = { hit: 0, miss: 0, revalidated: 0, stale: 0, collapsed: 0, bypass: 0 };
  readonly #listeners: Listeners = { response: [], evict: [], cacheError: [] };
  readonly #warned = new Set<string>();
  #memoryHits = 0;
  #cacheErrors = 0;
  #bytesSaved = 0;

  constructor(private readonly parent?: Monitor) {
    this.publisher = new Publisher(parent?.publisher);
  }

  get stats(): Stats {
    const { hit, miss, revalidated, stale, collapsed, bypass } = this.#counts;
    const fromCache = hit + revalidated + stale + collapsed;
    return {
      hits: hit,
      memoryHits: this.#memoryHits,
      misses: miss,
      revalidated,
      stale,
      collapsed,
      bypassed: bypass,
      cacheErrors: this.#root.#cacheErrors,
      bytesSaved: this.#bytesSaved,
      hitRate: fromCache && fromCache / (fromCache + miss),
    };
  }

  get hearsResponses(): boolean {
    return this.#listeners.response.length > 0 || this.parent?.hearsResponses === true;
  }

  /** The tiers are shared, and report to it. */
  get #root(): Monitor {
    return this.parent ? this.parent.#root : this;
  }

  count(answer: Answer): void {
    const { cacheStatus, source, savedBytes = 0 } = answer;
    this.parent?.count(answer);
    this.#counts[cacheStatus]++;
    this.#bytesSaved += savedBytes;
    if (cacheStatus === 'hit' && source === 'memory') this.#memoryHits++;
  }

  /** Counts and emits an answer whose body goes to its caller by another way than a response of ours. */
  report(answer: Answer, clock: () => number, startedAt: number): void {
    this.count(answer);
    if (!this.hearsResponses) return;
    const body = answer.body instanceof Content ? answer.body : Content.empty;
    this.emit('response', new StreamedResponse({ ...answer, body }, clock, performance.now() - startedAt));
  }

  on<Name extends keyof SessionEvents>(name: Name, listener: Listeners[Name][number]): void {
    checkChoice('event', name, EVENT_NAMES);
    if (typeof listener !== 'function') throw invalid('listener', listener, 'a function');
    if (this.parent && name !== 'response') return this.#root.on(name, listener);
    Object.assign(this.#listeners, { [name]: [...this.#listeners[name], listener] });
  }

  off<Name extends keyof SessionEvents>(name: Name, listener: Listeners[Name][number]): void {
    if (this.parent && name !== 'response') return this.#root.off(name, listener);
    const listeners: readonly unknown[] = this.#listeners[checkChoice('event', name, EVENT_NAMES)];
    Object.assign(this.#listeners, { [name]: listeners.filter((other) => other !== listener) });
  }

  /** A listener only watches: if it fails, the call and the other listeners go on. */
  emit<Name extends keyof SessionEvents>(name: Name, event: SessionEvents[Name]): void {
    const warn = (error: unknown) =>
      this.warnOnce(name, `A '${name}' listener failed: ${toError(error).message}`);
    for (const listener of this.#listeners[name]) {
      try {
        const result = listener(event);
        if (types.isPromise(result)) result.catch(warn);
      } catch (error) {
        warn(error);
      }
    }
    this.parent?.emit(name, event);
  }

  fault(operation: CacheOperation, cause: unknown): void {
    this.#cacheErrors++;
    const code = codeOf(cause) ?? 'ERR_CACHE';
    const action = operation === 'cookies' ? 'Saving cookies' : `A cache ${operation}`;
    const message = `${action} failed: ${printable(toError(cause).message)}`;
    this.publisher.fault(operation, code, message);
    const error = Object.assign(new Error(message), { name: 'CacheError', operation, code, cause });
    if (this.#listeners.cacheError.length > 0) this.emit('cacheError', error);
    else this.warnOnce(`${operation} ${code}`, `${message}. Listen for 'cacheError' to see every fault.`);
  }

  warnOnce(kind: string, message: string): void {
    if (!this.#warned.has(kind)) process.emitWarning(message, WARNING_TYPE);
    this.#warned.add(kind);
  }
}
