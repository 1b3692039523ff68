/** Names and values under OpenTelemetry's conventions for HTTP clients. */
import type { Attributes } from '@opentelemetry/api';
import type { CallMessage, StartMessage } from '../diagnostics/messages.js';
import { hostnameOf, portOf } from '../values/authority.js';

/** The instrumentation scope of the tracer and the meter. */
export const SCOPE = 'cached-session';

export const METHOD = 'http.request.method';
export const OTHER_METHOD = '_OTHER';

const KNOWN_METHODS = 'CONNECT DELETE GET HEAD OPTIONS PATCH POST PUT QUERY TRACE'.split(' ');

function isKnown(method: string): boolean {
  const listed = process.env.OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS;
  return (listed ? listed.split(',').map((name) => name.trim()) : KNOWN_METHODS).includes(method);
}

/** Those of a request that have few values, and so suit a metric too. */
export function requestAttributesOf({ method, url }: StartMessage): Attributes {
  const parsed = new URL(url);
  return {
    [METHOD]: isKnown(method) ? method : OTHER_METHOD,
    'server.address': hostnameOf(parsed),
    'server.port': portOf(parsed),
  };
}

/** The same for its response. */
export function responseAttributesOf({ response }: CallMessage): Attributes {
  if (!response) return {};
  const { cacheStatus, source, reason, forwardedFor } = response.decision;
  return {
    'http.response.status_code': response.status,
    'cached_session.cache_status': cacheStatus,
    'cached_session.source': source,
    ...(reason && { 'cached_session.reason': reason.code }),
    ...(forwardedFor && { 'cached_session.forwarded_for': forwardedFor.code }),
  };
}

/** `error.type`. A caller that cancels has met no error, unless its signal was a timeout. */
export function errorTypeOf({ error, isAborted, response }: CallMessage): string | undefined {
  if (error && (!isAborted || error.name === 'TimeoutError')) return error.code ?? error.name;
  return response && response.status >= 400 ? String(response.status) : undefined;
}
