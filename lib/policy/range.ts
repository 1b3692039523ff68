import type { Reply } from '../models/entry.js';
import { getField, mergeFields } from '../models/fields.js';
import type { CachedRequest } from '../models/request.js';

/** They are for the whole body, and a client would check the part against them. */
const BODY_CHECKSUM = /^(?:content-md5|content-digest|x-amz-checksum-.*)$/;

/** The bytes from `start` up to `end`, and the response that carries them. */
export interface Part {
  reply: Reply;
  start: number;
  end: number;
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
  return start < end
    ? part(stored, 206, 'Partial Content', `${start}-${end - 1}/${size}`, start, end)
    : part(stored, 416, 'Range Not Satisfiable', `*/${size}`, 0, 0);
}

function part(
  stored: Reply,
  status: number,
  statusText: string,
  range: string,
  start: number,
  end: number,
): Part {
  const headers = mergeFields(
    stored.headers.filter(([name]) => !BODY_CHECKSUM.test(name)),
    [
      ['content-range', `bytes ${range}`],
      ['content-length', String(end - start)],
    ],
  );
  return { reply: { ...stored, status, statusText, headers }, start, end };
}

/** `If-Range` compares strongly (RFC 9110 §13.1.5). */
function isRangeCurrent(request: CachedRequest, stored: Reply): boolean {
  const condition = getField(request.fields, 'if-range');
  if (condition === undefined) return true;
  return condition === getField(stored.headers, condition.startsWith('"') ? 'etag' : 'last-modified');
}
