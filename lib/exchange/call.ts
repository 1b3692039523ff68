import type { CookieView } from '../cookies/cookies.js';
import type { Ask } from '../models/call.js';
import type { Fields } from '../models/fields.js';
import type { Plan } from '../policy/plan.js';
import type { VariantMatcher } from '../policy/vary.js';
import type { Address } from '../tiers/held.js';
import type { Retry } from '../transport/retry.js';
import type { Tls } from '../transport/tls.js';

/** How a request is sent. Calls that change none of it share the session's one object. */
export interface Sending {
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
export interface Call extends Ask {
  readonly sending: Sending;
  readonly signal: AbortSignal | undefined;
  /** Whether it is answered at the headers, with the body to follow. */
  readonly isStreamed: boolean;
  /** Whether an uncached unsafe request redirected here, so that cookies set now may be a login's. */
  readonly followsWrite?: boolean;
}

/** A request's place in the cache, given the jar's cookies at one moment. */
export interface Keyed extends Address {
  readonly cookies: CookieView;
  readonly matcher: VariantMatcher;
}

/** A call that uses the cache. */
export interface Job {
  readonly call: Call;
  readonly plan: Plan;
  readonly keyed: Keyed;
}
