import { codeOf, failure, toError } from '../values/check.js';
import { printable } from '../values/printable.js';
import { formatSize } from '../values/size.js';
import type { CachedRequest } from './request.js';

/**
 * The base of every error that a request can end in. Under `fetch` it is the `cause` of a `TypeError`, and its code
 * may also be `ERR_REDIRECT` (a redirect that the call forbids) or `ERR_INTEGRITY` (a body that fails `integrity`).
 */
export class SessionError extends Error {
  override name = 'SessionError';
  /** A system code such as `ECONNREFUSED`, or one of the library's own. */
  readonly code: string;
  /** The request that failed, with its credentials redacted. */
  readonly request: CachedRequest;

  constructor(problem: string, request: CachedRequest, code: string, options?: ErrorOptions) {
    super(`${request.method} ${request.showUrl()}: ${printable(request.scrub(problem))}`, options);
    this.code = code;
    this.request = request.redacted();
  }
}

/**
 * The origin could not be reached, or its response was cut off or unreadable. Beside the system's codes, such as
 * `ECONNREFUSED`, there are `ERR_PROXY_TUNNEL` (the proxy refused), `ERR_CONTENT_LENGTH` (an upload had another length
 * than was declared), `ERR_UPLOAD` (its stream failed) and `ERR_UPGRADE` (the origin switched protocols).
 */
export class NetworkError extends SessionError {
  override name = 'NetworkError';

  constructor(request: CachedRequest, thrown: unknown) {
    // A copy, since lower errors carry the whole request with its credentials.
    const code = codeOf(thrown) ?? 'ERR_NETWORK';
    const message = request.scrub(toError(thrown).message.trim() || code);
    super(message, request, code, { cause: failure(message, code) });
  }
}

/** Nothing was sent or received for as long as `timeout`. */
export class TimeoutError extends SessionError {
  override name = 'TimeoutError';

  constructor(request: CachedRequest, timeoutMs: number) {
    super(`timed out after ${timeoutMs} ms without progress`, request, 'ETIMEDOUT');
  }
}

/** The origin redirected more often than `maxRedirects`. */
export class TooManyRedirectsError extends SessionError {
  override name = 'TooManyRedirectsError';

  constructor(request: CachedRequest, maxRedirects: number) {
    super(`more than ${maxRedirects} redirects (maxRedirects)`, request, 'ERR_TOO_MANY_REDIRECTS');
  }
}

/** `signIn` failed, or the site still looked signed out after it. What it threw is the `cause`. */
export class SignInError extends SessionError {
  override name = 'SignInError';
  /** Until then, calls that need the network get this error with no new attempt. */
  readonly retryAt: Date;

  constructor(request: CachedRequest, problem: string, retryAt: Date, cause?: unknown) {
    const message = `${problem}. No new attempt to sign in is made before ${retryAt.toISOString()}`;
    super(message, request, 'ERR_SIGN_IN', cause === undefined ? undefined : { cause });
    this.retryAt = retryAt;
  }
}

/** A buffered call met a body past `maxBodySize`. */
export class BodyTooLargeError extends SessionError {
  override name = 'BodyTooLargeError';

  constructor(request: CachedRequest, maxBytes: number) {
    const limit = `the body is larger than maxBodySize (${formatSize(maxBytes)})`;
    super(`${limit}. Read it with session.stream() or session.download()`, request, 'ERR_BODY_TOO_LARGE');
  }
}
