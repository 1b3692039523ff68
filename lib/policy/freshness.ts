import type { Reply } from '../models/entry.js';
import { getField } from '../models/fields.js';
import { parseHttpDate } from '../models/http-date.js';
import { TTL_ONE_DAY } from '../values/duration.js';
import { remember } from '../values/remember.js';
import { directivesOf, hasBareNoCache, parseDeltaMs } from './directives.js';

/** RFC 9110 §15.1. */
const HEURISTIC_STATUSES = new Set([200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501]);
const HEURISTIC_FRACTION = 0.1;
const MAX_HEURISTIC_MS = TTL_ONE_DAY * 1000;

function dateOf(reply: Reply, name: string): number | undefined {
  return parseHttpDate(getField(reply.headers, name), reply.receivedAt);
}

/** When a response's age was zero (RFC 9111 §4.2.3). An invalid `Age` is ignored (§5.1). */
export const bornAtOf = remember((reply: Reply): number => {
  const { requestedAt, receivedAt } = reply;
  // `Date` has whole seconds, so a fraction of one is no evidence of age.
  const apparentAgeMs = Math.floor((receivedAt - (dateOf(reply, 'date') ?? receivedAt)) / 1000) * 1000;
  const statedAgeMs = parseDeltaMs(getField(reply.headers, 'age')?.split(',', 1)[0]!.trim()) ?? 0;
  return receivedAt - Math.max(apparentAgeMs, statedAgeMs + Math.max(0, receivedAt - requestedAt));
});

/** The lifetime that the origin states (RFC 9111 §4.2.1). An invalid one is zero. */
export function statedLifetimeMs(reply: Reply, isShared: boolean): number | undefined {
  const directives = directivesOf(reply.headers);
  if (hasBareNoCache(directives)) return 0;
  const name = isShared && directives.has('s-maxage') ? 's-maxage' : 'max-age';
  if (directives.has(name)) return parseDeltaMs(directives.get(name)) ?? 0;
  if (getField(reply.headers, 'expires') === undefined) return undefined;
  const expires = dateOf(reply, 'expires') ?? -Infinity;
  return Math.max(0, expires - (dateOf(reply, 'date') ?? reply.receivedAt));
}

/** Whether a response may be stored though it states no lifetime (RFC 9111 §3). */
export function allowsHeuristics(reply: Reply): boolean {
  const directives = directivesOf(reply.headers);
  return HEURISTIC_STATUSES.has(reply.status) || directives.has('public') || directives.has('private');
}

/** A tenth of the time since the last change, and a day at most (RFC 9111 §4.2.2). */
function heuristicLifetimeMs(reply: Reply): number {
  const modifiedAt = dateOf(reply, 'last-modified');
  if (modifiedAt === undefined || !allowsHeuristics(reply)) return 0;
  const unchangedMs = (dateOf(reply, 'date') ?? reply.receivedAt) - modifiedAt;
  return Math.min(Math.max(0, Math.floor(unchangedMs * HEURISTIC_FRACTION)), MAX_HEURISTIC_MS);
}

/** When the origin's headers make a response stale. */
export function originExpiryOf(reply: Reply, isShared: boolean): number {
  return bornAtOf(reply) + (statedLifetimeMs(reply, isShared) ?? heuristicLifetimeMs(reply));
}

/** Whether the origin forbids serving the response stale (RFC 9111 §4.2.4). */
export function forbidsStale(reply: Reply, isShared: boolean): boolean {
  const directives = directivesOf(reply.headers);
  if (directives.has('must-revalidate') || hasBareNoCache(directives)) return true;
  return isShared && (directives.has('proxy-revalidate') || directives.has('s-maxage'));
}

/** Whether the origin lets a shared cache give this response to anyone, without asking again. */
export function isPublic(reply: Reply): boolean {
  const directives = directivesOf(reply.headers);
  const isRestricted = ['private', 'no-store', 'no-cache'].some((name) => directives.has(name));
  return !isRestricted && (statedLifetimeMs(reply, true) ?? 0) > 0;
}
