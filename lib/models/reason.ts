/** Why a request went to the origin, as `Cache-Status` says it (RFC 9211 §2.2). */
export type Fwd = 'bypass' | 'method' | 'uri-miss' | 'vary-miss' | 'miss' | 'request' | 'stale';

/** Each reason's words, where `%` stands for a detail, and its `fwd` if it can send a request to the origin. */
const REASONS = {
  // The cache was bypassed.
  method: ['method % is not cached', 'method'],
  mutation: ['a GraphQL mutation is a write', 'method'],
  'signing-in': ['called from signIn', 'bypass'],
  'zero-ttl': ['ttl is 0', 'bypass'],
  'stream-body': ['the request body is a stream', 'bypass'],
  'request-no-store': ['the request has no-store', 'bypass'],
  precondition: ['the request has a precondition', 'bypass'],

  // The lookup found nothing to use.
  'not-cached': ['not in the cache', 'uri-miss'],
  'new-sign-in': [
    'not in the cache since signing in: set `user` to keep entries across sign-ins',
    'uri-miss',
  ],
  invalidated: ['invalidated', 'uri-miss'],
  'vary-mismatch': ['no stored variant matches', 'vary-miss'],
  'other-format': ['stored in another format version', 'miss'],
  unreadable: ['the stored entry is unreadable', 'miss'],
  'cache-error': ['the cache could not be read', 'miss'],
  'changed-while-read': ['changed while it was being read', 'miss'],
  'redirect-chain': ['stored as a whole redirect chain', 'miss'],
  'sets-cookies': ['the stored response sets cookies', 'miss'],

  // The entry would not do as it was.
  expired: ['expired', 'stale'],
  'from-the-future': ['stored later than the clock says it is now', 'stale'],
  unconfirmed: ['stored by 0.1.0, perhaps for another request', 'stale'],
  'cache-mode': ['cacheMode is %', 'request'],
  'request-no-cache': ['the request has no-cache', 'request'],
  'min-fresh': ['not fresh enough for min-fresh', 'request'],
  'max-age': ['older than max-age', 'request'],
  conditional: ['the request is conditional', 'request'],

  // A stale response was served, or a 504.
  'max-stale': ['allowed by max-stale'],
  refreshing: ['refreshing in the background'],
  'origin-failed': ['the origin failed: %'],
  'stale-forbidden': ['the origin failed (%), and forbids a stale response'],
  'only-if-cached': ['only-if-cached: %'],

  // The response was not stored. Those with a `fwd` also keep a stored one from being used.
  status: ['status %'],
  'no-content': ['status % has no content'],
  partial: ['a reply to a range request'],
  'event-stream': ['an event stream'],
  'vary-star': ['Vary: *'],
  'must-understand': ['must-understand with status %', 'miss'],
  'no-store': ['the response has no-store', 'miss'],
  private: ['the response is private', 'miss'],
  authorization: ['the request has Authorization', 'miss'],
  'sign-in': ['part of signing in or out', 'request'],
  'signed-out': ['the response is signed out', 'miss'],
  'error-body': ['the body reports an error', 'miss'],
  filter: ['rejected by the filter', 'miss'],
  'too-large': ['too large for %', 'miss'],
  integrity: ['the body does not match integrity', 'miss'],
  'other-redirects': ['this call follows the redirects in its own way', 'vary-miss'],
  policy: ['refused by the policy'],
  'no-lifetime': ['no lifetime and no validator'],
  'login-overlap': ['a login may have overlapped it'],
  'deleted-meanwhile': ['deleted while it was being fetched'],
  superseded: ['a newer response is stored'],
  'not-kept': ['no tier could keep it'],
} as const satisfies Record<string, readonly [words: string, fwd?: Fwd]>;

/** A stable name for why a call missed, bypassed the cache, wasn't stored or was served stale. */
export type CacheReasonCode = keyof typeof REASONS;

export interface Reason {
  readonly code: CacheReasonCode;
  readonly words: string;
  /** Set where the state of the cache says more than the code does. */
  readonly fwd?: Fwd;
}

export function because(code: CacheReasonCode, detail: string | number = ''): Reason {
  return { code, words: REASONS[code][0].replace('%', () => String(detail)) };
}

export function notStored({ code, words }: Reason): Reason {
  return { code, words: `not stored: ${words}` };
}

export function fwdOf({ code, fwd }: Reason): Fwd {
  return fwd ?? REASONS[code][1] ?? 'miss';
}
