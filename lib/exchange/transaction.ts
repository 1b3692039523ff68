import type { CookieView } from '../cookies/cookies.js';
import type { RequestWithOptions } from '../models/call.js';
import type { Fields } from '../models/fields.js';
import type { Reason } from '../models/reason.js';
import type { Plan } from '../policy/plan.js';
import type { VariantMatcher } from '../policy/vary.js';
import type { Address, StoredEntry } from '../tiers/stored-entry.js';
import type { Retry } from '../transport/retry.js';
import type { Tls } from '../transport/tls.js';

export const DEFAULT_TIMEOUT_MS = 30_000;

/** How a request is sent. Calls that change none of it share the session's one object. */
export interface SendSettings {
  readonly timeoutMs: number;
  readonly retry: Retry | undefined;
  readonly tls: Tls;
  readonly followsRedirects: boolean;
  readonly maxRedirects: number;
  readonly usesCookies: boolean;
  /** Whether the jar takes the cookies of a response that, under `cacheControl`, any cache may give to anyone. */
  readonly keepsPublicCookies: boolean;
  /** Whether an outage gives a 504, not an error, where the origin has forbidden the stale response. */
  readonly answersOutages: boolean;
  /** Fields that go on the wire only, where the request has none of that name. */
  readonly wireFields: Fields;
}

/** One call, with its options checked and the session's defaults applied. */
export interface Call extends RequestWithOptions {
  readonly settings: SendSettings;
  readonly signal: AbortSignal | undefined;
  /** Whether it is answered at the headers, with the body to follow. */
  readonly isStreamed: boolean;
  /** Whether an uncached unsafe request redirected here, so that cookies set now may be a login's. */
  readonly followsWrite?: boolean;
}

/** A request's place in the cache, with what it was made from. */
export interface CacheKey extends Address {
  readonly matcher: VariantMatcher;
  readonly cookies: CookieView;
  readonly what: string;
  readonly who: string;
  readonly followsRedirects: boolean;
  readonly tlsIdentity: string;
  /** Set once it has been offered to `RememberedRequests`. */
  isOffered: boolean;
}

/** A call that uses the cache. */
export interface Transaction {
  readonly call: Call;
  readonly plan: Plan;
  readonly cacheKey: CacheKey;
}

/** A transaction that has to go to the origin. */
export interface Forward {
  readonly transaction: Transaction;
  /** The entry that it found but can't serve as it is. */
  readonly entry: StoredEntry | undefined;
  readonly reason: Reason;
  /** Whether it is made for the cache alone, so that nobody will read the response. */
  readonly isBackground?: boolean;
}
