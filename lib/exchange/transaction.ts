import type { CookieView } from '../cookies/view.js';
import type { Caller } from '../identity/caller.js';
import type { Login, SignIn } from '../identity/sign-in.js';
import type { RequestWithOptions } from '../models/call.js';
import type { Reply } from '../models/entry.js';
import type { Fields } from '../models/fields.js';
import type { Reason } from '../models/reason.js';
import type { CachedRequest } from '../models/request.js';
import type { Plan } from '../policy/plan.js';
import type { VariantMatcher } from '../policy/vary.js';
import type { Address, StoredEntry } from '../tiers/stored-entry.js';
import type { Awaitable } from '../values/check.js';
import type { Retry } from '../transport/retry.js';
import type { WireSettings } from '../transport/settings.js';
import type { Watch, WireReply } from '../transport/wire-reply.js';

export const DEFAULT_TIMEOUT_MS = 30_000;

/** How a request is sent. Calls that change none of it share the session's one object. */
export interface SendSettings extends WireSettings {
  readonly retry: Retry | undefined;
  readonly followsRedirects: boolean;
  readonly maxRedirects: number;
  readonly usesCookies: boolean;
  /** Whether an outage gives a 504, not an error, where the origin has forbidden the stale response. */
  readonly answersOutages: boolean;
  /** Whether a redirect that can't be followed is handed back with a warning. `fetch` rejects instead. */
  readonly warnsOfRedirects: boolean;
  /** Fields that go on the wire only, where the request has none of that name. */
  readonly wireFields: Fields;
  /** Adjusts the request that follows a redirect, given the one before it and that one's response fields. */
  readonly onRedirect: ((next: CachedRequest, previous: CachedRequest, headers: Fields) => CachedRequest) | undefined;
  /** For an intercepted call: the program's own way to the origin, in place of the session's transport. */
  readonly ownTransport?: (request: CachedRequest, fields: Fields, watch: Watch) => Promise<WireReply>;
}

/** One call, with its options checked and the session's defaults applied. */
export interface Call extends RequestWithOptions {
  readonly settings: SendSettings;
  readonly caller: Caller;
  readonly signing: Signing | undefined;
  readonly signal: AbortSignal | undefined;
  /** Whether it is answered at the headers, with the body to follow. */
  readonly isStreamed: boolean;
  /** What redirected here, if anything. After a write or a sign-in, the cookies that are set may be a login's. */
  readonly follows?: 'read' | 'write';
}

/** A call's use of `signIn`. Its redirects and its repeat share this object. */
export interface Signing {
  readonly signIn: SignIn;
  /** The login that its request was made under. */
  login: Login | undefined;
  /** Makes the call again, for the defaults and hooks that signing in may have changed. */
  readonly remake: () => Awaitable<Call>;
}

/** A request's place in the cache, with what it was made from. */
export interface CacheKey extends Address {
  readonly matcher: VariantMatcher;
  readonly cookies: CookieView;
  readonly site: string;
  /** The version of `OwnSessions` that it was made at. */
  readonly marksVersion: number;
  readonly what: string;
  readonly who: string;
  readonly followsRedirects: boolean;
  readonly tlsIdentity: string;
  /** Set once it has been offered to `RememberedRequests`. */
  isOffered: boolean;
  /** Worked out when it is first needed. */
  legacy?: LegacyKey;
  /** Where an import would have put its response. Worked out when it is first needed. */
  imported?: CacheKey;
}

/** The same request by the rules of 0.1.0. */
export interface LegacyKey extends Address {
  readonly matcher: VariantMatcher;
  /** Whether it is another key, under which a miss may look. */
  readonly isFallback: boolean;
  /** What 0.1.0 didn't tell apart, though it may select another response. */
  readonly doubtful: readonly string[];
}

/** The jar that a call uses, if any. */
export function jarOf({ caller, settings }: Call): Caller['cookies'] {
  return settings.usesCookies ? caller.cookies : undefined;
}

/** One request and its response, at the headers. */
export interface Hop {
  readonly request: CachedRequest;
  readonly cookies: CookieView;
  readonly reply: Reply;
  /** Whether it signed someone in or out. */
  readonly changedIdentity: boolean;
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
