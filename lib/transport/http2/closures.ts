import { constants, type ClientHttp2Stream } from 'node:http2';
import { codeOf, failure } from '../../values/check.js';
import { isConnectionLoss, protocolFailure } from '../failures.js';
import type { Connection } from './connection.js';

const {
  NGHTTP2_COMPRESSION_ERROR,
  NGHTTP2_HTTP_1_1_REQUIRED,
  NGHTTP2_PROTOCOL_ERROR,
  NGHTTP2_REFUSED_STREAM,
} = constants;

/** By their codes (RFC 9113 §7). */
const ERROR_NAMES = `NO_ERROR PROTOCOL_ERROR INTERNAL_ERROR FLOW_CONTROL_ERROR SETTINGS_TIMEOUT STREAM_CLOSED
  FRAME_SIZE_ERROR REFUSED_STREAM CANCEL COMPRESSION_ERROR CONNECT_ERROR ENHANCE_YOUR_CALM INADEQUATE_SECURITY
  HTTP_1_1_REQUIRED`.split(/\s+/);

/**
 * Why a stream closed without a whole response. Only after the first two is it sure that the origin has not
 * processed the request (RFC 9113 §8.7).
 * - `deferred`: the origin is closing the connection, and has taken earlier streams only.
 * - `refused`: it has refused the stream, or every stream of the connection.
 * - `http1-required`: it wants the request over HTTP/1.1.
 * - `lost`: a connection that was already in use has ended.
 * - `failed`: anything else.
 */
export interface Closure {
  readonly kind: 'deferred' | 'refused' | 'http1-required' | 'lost' | 'failed';
  /** With the code that HTTP/1.1 would give, where it has one. */
  readonly error: Error;
}

export function closureOf(stream: ClientHttp2Stream, connection: Connection): Closure {
  const { id = 1, rstCode, errored } = stream;
  const { goaway, isLost } = connection;
  const code = (isLost && goaway?.code) || rstCode;
  const reset = (problem: string) => failure(problem, 'ECONNRESET');

  if (goaway && id > goaway.lastStreamId && code !== NGHTTP2_HTTP_1_1_REQUIRED) {
    const error = reset(
      `the origin closed the connection (${nameOf(goaway.code)}) without taking the request`,
    );
    return { kind: goaway.lastStreamId > 0 ? 'deferred' : 'refused', error };
  }
  // The code of a GOAWAY becomes that of each stream, processed or not.
  if (rstCode === NGHTTP2_REFUSED_STREAM && goaway?.code !== NGHTTP2_REFUSED_STREAM)
    return { kind: 'refused', error: reset('the origin refused the request (REFUSED_STREAM)') };
  if (code === NGHTTP2_HTTP_1_1_REQUIRED)
    return {
      kind: 'http1-required',
      error: reset('the origin requires HTTP/1.1, which later requests will use'),
    };

  const thrown = codeOf(errored);
  if (thrown === 'ERR_HTTP2_ERROR' || code === NGHTTP2_PROTOCOL_ERROR || code === NGHTTP2_COMPRESSION_ERROR) {
    const problem = thrown === 'ERR_HTTP2_ERROR' ? errored!.message : nameOf(code);
    return {
      kind: 'failed',
      error: protocolFailure(problem),
    };
  }
  if (!isLost) return { kind: 'failed', error: reset(`the origin reset the stream (${nameOf(code)})`) };
  const isSockets = errored && !thrown?.startsWith('ERR_HTTP2_');
  const error = isSockets ? errored : reset('the connection was closed before the response had ended');
  return { kind: isConnectionLoss(error) && id > 1 ? 'lost' : 'failed', error };
}

function nameOf(code: number): string {
  return ERROR_NAMES[code] ?? `code ${code}`;
}
