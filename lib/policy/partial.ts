/** The rules for parts of a response: which may be kept, which belong together, and how to ask for the rest. */
import type { Reply } from '../models/entry.js';
import { contentLengthOf, getField, getTokens, isCoded, mergeFields, type Fields } from '../models/fields.js';
import { parseHttpDate } from '../models/http-date.js';
import { OPTIONS } from '../models/request.js';
import type { Extent } from '../values/extents.js';
import type { Plan } from './plan.js';
import { withoutChecksums } from './range.js';
import { withoutSignature } from './signed-urls.js';

/** A date is a strong validator if it was this old when it was sent (RFC 9110 §8.8.2.2). */
const SETTLED_MS = 60_000;

/** These say nothing of the range, so asking again without it would only add to the origin's load. */
const FINAL_STATUSES = new Set([401, 404, 410, 429]);

/** What a response holds of a body of `total` bytes. */
export interface Portion extends Extent {
  readonly total: number;
}

/** A response at its headers. Byte offsets mean nothing in a body that was decoded. */
interface Received {
  readonly reply: Reply;
  readonly isDecoded: boolean;
}

/** Whether a call can be answered from parts, or have its response kept as one. */
export function mayUseParts({ request, directives, cacheOptions }: Plan): boolean {
  return request.method === 'GET' && !directives.isConditional && !cacheOptions.integrity;
}

export function isDownload({ request }: Plan): boolean {
  return request[OPTIONS].fileName !== undefined;
}

/** The bytes that a 200 or a 206 says it carries, if they can be placed in the whole. */
export function portionOf({ reply: { status, headers }, isDecoded }: Received): Portion | undefined {
  if (isDecoded || isCoded(headers)) return undefined;
  const range = getField(headers, 'content-range');
  const length = contentLengthOf(headers);
  if (status === 200)
    return length && range === undefined ? { start: 0, end: length, total: length } : undefined;

  const [, first, last, all] = /^bytes[ =](\d{1,15})-(\d{1,15})\/(\d{1,15})$/i.exec(String(range)) ?? [];
  const [start, end, total] = [Number(first), Number(last) + 1, Number(all)];
  const isSound = status === 206 && start < end && end <= total && (length ?? 0) <= end - start;
  return isSound ? { start, end, total } : undefined;
}

/** The 200 that a 206 is a part of. */
export function asWhole(part: Reply, total: number): Reply {
  if (part.status === 200) return part;
  const headers = mergeFields(withoutChecksums(part.headers), [
    ['content-range', null],
    ['content-length', String(total)],
  ]);
  return { ...part, status: 200, statusText: 'OK', headers };
}

/** The field that changes whenever a byte of the body does, if there is one (RFC 9110 §13.1.5). */
export function strongValidatorOf({ headers, receivedAt }: Reply): Fields[number] | undefined {
  const etag = getField(headers, 'etag');
  if (etag !== undefined) return /^"[!#-~\x80-\xff]*"$/.test(etag) ? ['etag', etag] : undefined;
  const modified = getField(headers, 'last-modified');
  const ageMs =
    (parseHttpDate(getField(headers, 'date'), receivedAt) ?? NaN) -
    (parseHttpDate(modified, receivedAt) ?? NaN);
  return ageMs >= SETTLED_MS ? ['last-modified', modified!] : undefined;
}

/** Whether `other` has the strong validator of `reply`. */
export function isSameVersion(reply: Reply, other: Reply): boolean {
  const validator = strongValidatorOf(reply);
  return validator !== undefined && getField(other.headers, validator[0]) === validator[1];
}

/** A validator speaks for one resource. A download's last URL is often signed anew each time. */
export function resourceOf({ history, url }: Reply): string {
  return history.length === 0 ? '' : withoutSignature(url);
}

export function acceptsRanges({ headers }: Reply): boolean {
  return !getTokens(headers, 'accept-ranges').includes('none');
}

/** The fields that ask for the rest of a stored response, or for all of another. It needs a strong validator. */
export function conditionsForRest(stored: Reply, start: number): Fields {
  return [
    ['range', `bytes=${start}-`],
    ['if-range', strongValidatorOf(stored)![1]],
  ];
}

/** Where a response takes up the stored one, if it runs from `latest` or before to the end of that very body. */
export function continuationOf(received: Received, stored: Reply, latest: number): number | undefined {
  const { reply } = received;
  const portion = portionOf(received);
  // A server may ignore `If-Range`, so the validator is compared here too.
  if (!portion || !isSameVersion(stored, reply) || resourceOf(reply) !== resourceOf(stored)) return undefined;
  const { start, end, total } = portion;
  const isRest = start <= latest && end === total && total === contentLengthOf(stored.headers);
  return isRest && (contentLengthOf(reply.headers) ?? end - start) === end - start ? start : undefined;
}

/** Whether a response that doesn't continue the stored one may have been spoilt by asking for a range. */
export function blamesRange(reply: Reply, stored: Reply, heldBytes: number): boolean {
  const { status, headers } = reply;
  if (status >= 400) return !FINAL_STATUSES.has(status);
  if (status === 206 || getField(headers, 'content-range') !== undefined) return true;
  // Some servers send the rest with a 200, and don't say so.
  const [length, total] = [contentLengthOf(headers), contentLengthOf(stored.headers)!];
  return isSameVersion(stored, reply) ? length !== total : length === total - heldBytes;
}
