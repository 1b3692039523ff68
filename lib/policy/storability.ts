import { STATUS_CODES } from 'node:http';
import type { Reply } from '../models/entry.js';
import {
  byteRangeOf,
  getField,
  getTokens,
  mediaTypeOf,
  withoutFields,
  type Fields,
} from '../models/fields.js';
import { because, type Reason } from '../models/reason.js';
import { OPTIONS, type CachedRequest } from '../models/request.js';
import { directivesOf } from './directives.js';
import { allowsHeuristics, statedLifetimeMs } from './freshness.js';
import type { Rules } from './rules.js';

/** RFC 6585 forbids storing these. */
const NEVER_STORED_STATUSES = new Set([428, 429, 431, 511]);

export function isEventStream(reply: Reply): boolean {
  return mediaTypeOf(reply.headers) === 'text/event-stream';
}

/** Why no policy may store this response, if that is so. */
export function refusalOf(request: CachedRequest, reply: Reply, rules: Rules): Reason | undefined {
  const { status } = reply;
  if (status < 200 || status === 304) return because('no-content', status);
  const refusesRange = status === 416 && getField(request.fields, 'range') !== undefined;
  // Some servers send a part with a 200.
  const isPart =
    byteRangeOf(request.fields) !== undefined && getField(reply.headers, 'content-range') !== undefined;
  if (status === 206 || refusesRange || isPart) return because('partial');
  if (request.method === 'GET' && isEventStream(reply)) return because('event-stream');
  if ([...reply.history, reply].some(({ headers }) => getTokens(headers, 'vary').includes('*'))) {
    return because('vary-star');
  }
  return originRefusalOf(request, reply, rules);
}

/** Why the origin's headers keep this response out of this session's cache. It also applies on read. */
export function originRefusalOf(request: CachedRequest, reply: Reply, rules: Rules): Reason | undefined {
  if (!rules.cacheControl && !rules.shared) return undefined;
  for (const { headers, status } of [reply, ...reply.history]) {
    const directives = directivesOf(headers);
    if (rules.cacheControl && directives.has('must-understand')) {
      if (!(status in STATUS_CODES)) return because('must-understand', status);
    } else if (directives.has('no-store')) {
      return because('no-store');
    }
    if (rules.shared && directives.has('private')) return because('private');
  }
  if (!rules.cacheControl || !rules.shared) return undefined;

  // RFC 9111 §3.5.
  const directives = directivesOf(reply.headers);
  const isShareable = ['public', 's-maxage', 'must-revalidate'].some((name) => directives.has(name));
  const isAuthorized = getField(request.fields, 'authorization') !== undefined;
  return isAuthorized && !isShareable ? because('authorization') : undefined;
}

/** Whether a response says that the one stored for its request must no longer be served. */
export function withdraws(request: CachedRequest, reply: Reply, rules: Rules, storedStatus = 200): boolean {
  const { status } = reply;
  if (status === 404 || status === 410) return true;
  return (status === 200 || status === storedStatus) && originRefusalOf(request, reply, rules) !== undefined;
}

export function statusesFor(request: CachedRequest, rules: Rules): Rules['statuses'] {
  return request[OPTIONS].statuses ?? rules.statuses;
}

export function isStatusAllowed(request: CachedRequest, reply: Reply, rules: Rules): boolean {
  const { cacheControl, shared } = rules;
  const statuses = statusesFor(request, rules);
  if (statuses !== undefined) return statuses === 'all' || statuses.has(reply.status);
  if (!cacheControl) return reply.status === 200;
  if (NEVER_STORED_STATUSES.has(reply.status)) return false;
  return allowsHeuristics(reply) || statedLifetimeMs(reply, shared) !== undefined;
}

/** The fields that may be kept (RFC 9111 §3.1). */
export function storedFields(fields: Fields, rules: Rules): Fields {
  const dropped = rules.shared ? ['set-cookie'] : [];
  if (rules.cacheControl) {
    dropped.push('proxy-authenticate', 'proxy-authentication-info', 'proxy-authorization');
    dropped.push(
      ...(directivesOf(fields)
        .get('no-cache')
        ?.match(/[^\s,]+/g) ?? []),
    );
  }
  // What the cache's own decisions rest on stays, whatever `no-cache` lists.
  return withoutFields(
    fields,
    dropped.filter((name) => name !== 'cache-control' && name !== 'vary'),
  );
}
