/** What the `cached-session` channel carries. No text in it has a credential or a control character. */
import type { CacheStatus } from '../models/answer.js';
import type { CacheReasonCode } from '../models/reason.js';
import type { CacheOperation, EvictEvent } from '../tiers/stored-entry.js';

interface FromSession {
  /**
   * For `start`, `call` and `skip`, the session or extension that was used; otherwise the session that owns the cache.
   * Not enumerable, so that loggers leave it out.
   */
  readonly session: object;
}

interface Target {
  readonly method: string;
  readonly url: string;
}

export interface DiagnosticReason {
  readonly code: CacheReasonCode;
  readonly words: string;
}

/** A description of an error, since the error itself may hold credentials. */
export interface DiagnosticError {
  readonly name: string;
  readonly code: string | undefined;
  readonly message: string;
}

/** What the cache did about one response. */
export interface CacheDecision {
  readonly cacheStatus: CacheStatus;
  readonly source: string;
  readonly key: string | undefined;
  /** Why the request went to the origin, unless it bypassed the cache. */
  readonly forwardedFor: DiagnosticReason | undefined;
  /** The response's `cacheReasonCode` and `cacheReason`. */
  readonly reason: DiagnosticReason | undefined;
  /** What became of a response from the origin. A `write` message follows `'pending'`. */
  readonly write: 'stored' | 'skipped' | 'pending' | undefined;
  /** Body bytes that the origin didn't have to send. */
  readonly savedBytes: number;
}

export interface DiagnosticResponse extends Target {
  readonly status: number;
  /** `undefined` for a redirect in a chain that is cached as one: the last response has the decision. */
  readonly decision: CacheDecision | undefined;
}

/** A call has its request, and is about to use the cache. */
export interface StartMessage extends FromSession, Target {
  readonly type: 'start';
  /** The same in its `call` message. */
  readonly id: number;
}

/** A call has its response, or has failed. For a stream that is at the headers. */
export interface CallMessage extends FromSession, Target {
  readonly type: 'call';
  readonly id: number;
  readonly elapsedMs: number;
  /** The redirects that were followed, oldest first. */
  readonly redirects: readonly DiagnosticResponse[];
  readonly response: (DiagnosticResponse & { readonly decision: CacheDecision }) | undefined;
  /** There may be a response too, as when `fetch` refuses a redirect. */
  readonly error: DiagnosticError | undefined;
  /** Whether the error is the reason of the call's own signal. */
  readonly isAborted: boolean;
}

/** A write has ended that no call waited for: a streamed body's, a background refresh's or a recording's. */
export interface WriteMessage extends FromSession, Target {
  readonly type: 'write';
  readonly key: string;
  readonly isStored: boolean;
  /** Why not, unless there is an `error`. */
  readonly reason: DiagnosticReason | undefined;
  readonly error: DiagnosticError | undefined;
}

/** Whatever was stored for a URL no longer holds. */
export interface InvalidateMessage extends FromSession {
  readonly type: 'invalidate';
  readonly url: string;
  /**
   * `'write'`: an unsafe request changed it. `'collection'`: that also outdated every query on its path and its
   * parent's. `'used-up'`: a write used a token or a cookie of its response. `'manual'`: `cache.invalidate`.
   */
  readonly cause: 'write' | 'collection' | 'used-up' | 'manual';
}

export interface EvictMessage extends FromSession, Readonly<EvictEvent> {
  readonly type: 'evict';
}

/** A `cacheError`. */
export interface FaultMessage extends FromSession {
  readonly type: 'fault';
  readonly operation: CacheOperation;
  readonly code: string;
  readonly message: string;
}

/** `install()` saw a request, and didn't take it through the cache. */
export interface SkipMessage extends FromSession, Target {
  readonly type: 'skip';
  readonly cause: 'left-out' | 'protocol' | 'dispatcher' | 'mocks';
}

export type DiagnosticMessage =
  StartMessage | CallMessage | WriteMessage | InvalidateMessage | EvictMessage | FaultMessage | SkipMessage;
