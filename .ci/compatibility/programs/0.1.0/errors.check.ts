import assert from 'node:assert/strict';
import { BodyTooLargeError, CachedRequest, CachedResponse, CachedSession, HTTPError } from 'cached-session';
import { NetworkError, SessionError, TimeoutError, TooManyRedirectsError } from 'cached-session';
import type { StreamedResponse } from 'cached-session';
import { equal, ORIGIN } from './support.js';

class OwnSessionError extends SessionError {
  override name = 'Own';
}
class OwnNetworkError extends NetworkError {
  override name = 'Own';
}
class OwnTimeoutError extends TimeoutError {
  override name = 'Own';
}
class OwnRedirectsError extends TooManyRedirectsError {
  override name = 'Own';
}
class OwnBodyError extends BodyTooLargeError {
  override name = 'Own';
}
class OwnHTTPError extends HTTPError {
  override name = 'Own';
}

const request = new CachedRequest({ url: `${ORIGIN}/own` });
const response = new CachedResponse({ url: request.url, status: 404 });
const subclassed: [SessionError, string][] = [
  [new OwnSessionError('refused', request, 'EOWN', { cause: 1 }), 'EOWN'],
  [new OwnNetworkError(request, Object.assign(new Error('lost'), { code: 'EPIPE' })), 'EPIPE'],
  [new OwnTimeoutError(request, 5), 'ETIMEDOUT'],
  [new OwnRedirectsError(request, 5), 'ERR_TOO_MANY_REDIRECTS'],
  [new OwnBodyError(request, 5), 'ERR_BODY_TOO_LARGE'],
  [new OwnHTTPError(response), 'ERR_HTTP_STATUS'],
];
for (const [error, code] of subclassed) {
  assert.ok(error instanceof SessionError);
  equal<string[]>([error.name, error.code, error.request.url], ['Own', code, request.url]);
}

async function failure<T extends SessionError>(
  call: Promise<unknown>,
  Class: new (...args: never[]) => T,
  code: string,
): Promise<T> {
  const error = await call.catch((thrown: unknown) => thrown);
  assert.ok(error instanceof Class, `expected a ${Class.name}, not ${error}`);
  equal([error.name, error.code], [Class.name, code]);
  return error;
}

await using session = new CachedSession({ baseUrl: ORIGIN, maxRedirects: 2, maxBodySize: '10KB' });
await failure(session.get('/reset'), NetworkError, 'ECONNRESET');
await failure(session.get('/silent', { timeout: 50 }), TimeoutError, 'ETIMEDOUT');
await failure(session.get('/loop'), TooManyRedirectsError, 'ERR_TOO_MANY_REDIRECTS');
await failure(session.get('/large'), BodyTooLargeError, 'ERR_BODY_TOO_LARGE');
const download = session.download('/status?code=404', 'missing');
const error = await failure(download, HTTPError<StreamedResponse>, 'ERR_HTTP_STATUS');
equal<number[]>([error.status, error.response.status], [404, 404]);
assert.throws(() => response.raiseForStatus(), HTTPError);
