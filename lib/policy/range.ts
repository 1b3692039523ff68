import type { Reply } from '../models/entry.js';
import { getField, mergeFields, type Fields } from '../models/fields.js';
import type { CachedRequest } from '../models/request.js';
import type { Extent } from '../values/extents.js';

/** They are for the bytes that they came with, and a client would check others against them. */
const BODY_CHECKSUM = /^(?:content-md5|content-digest|x-amz-checksum-.*)$/;

/** Some bytes of a body, and the response that carries them. */
export interface Part extends Extent {
  readonly reply: Reply;
}

/**
 * What a single byte range selects from a stored whole response (RFC 9110 §14). For any other range it is
 * `undefined`, and the whole is the answer.
 */
export function selectRange(request: CachedRequest, stored: Reply, size: number): Part | undefined {
  const [, first, last] = /^bytes=\s*(\d*)-(\d*)$/i.exec(String(getField(request.fields, 'range'))) ?? [];
  if (!first && !last) return undefined;
  if (request.method !== 'GET' || stored.status !== 200 || !isRangeCurrent(request, stored)) return undefined;
  if (first && last && Number(last) < Number(first)) return undefined;

  const start = first ? Number(first) : Math.max(0, size - Number(last));
  const end = first && last ? Math.min(size, Number(last) + 1) : size;
  if (start < end) return partOf(stored, { start, end }, size);
  return { reply: withRange(stored, 416, 'Range Not Satisfiable', `*/${size}`, 0), start: 0, end: 0 };
}

/** The 206 for some of a body of `size` bytes. */
export function partOf(whole: Reply, { start, end }: Extent, size: number): Part {
  return {
    reply: withRange(whole, 206, 'Partial Content', `${start}-${end - 1}/${size}`, end - start),
    start,
    end,
  };
}

export function withoutChecksums(headers: Fields): Fields {
  return headers.filter(([name]) => !BODY_CHECKSUM.test(name));
}

function withRange(whole: Reply, status: number, statusText: string, range: string, length: number): Reply {
  const headers = mergeFields(withoutChecksums(whole.headers), [
    ['content-range', `bytes ${range}`],
    ['content-length', String(length)],
  ]);
  return { ...whole, status, statusText, headers };
}

/** `If-Range` compares strongly (RFC 9110 §13.1.5). */
function isRangeCurrent(request: CachedRequest, stored: Reply): boolean {
  const condition = getField(request.fields, 'if-range');
  if (condition === undefined) return true;
  return condition === getField(stored.headers, condition.startsWith('"') ? 'etag' : 'last-modified');
}
