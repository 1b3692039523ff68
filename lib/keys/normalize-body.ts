import { isUtf8 } from 'node:buffer';
import { getField, isJsonType, mediaTypeOf, type Fields } from '../models/fields.js';
import { sha256 } from '../values/hash.js';
import { normalizeJson } from './normalize-json.js';
import { normalizePairs, sortByName } from './normalize-url.js';

/** Larger JSON and forms are keyed as bytes. */
const MAX_PARSED_BYTES = 4 * 1024 * 1024;

const BOUNDARY = /;\s*boundary=(?:"([^"]+)"|([^\s;]+))/i;

/** A digest that is the same for bodies that mean the same. */
export function digestBody(body: Buffer, fields: Fields, ignoredParams: ReadonlySet<string>): string {
  const contentType = getField(fields, 'content-type') ?? '';
  const meaning = meaningOf(body, mediaTypeOf(fields), contentType, ignoredParams);
  const type = contentType
    .replace(BOUNDARY, '')
    .toLowerCase()
    .replace(/\s|;\s*charset="?utf-8"?/g, '');
  const described = meaning === undefined ? ['bytes', contentType, sha256(body)] : ['parsed', type, meaning];
  return sha256(JSON.stringify([...described, getField(fields, 'content-encoding')]));
}

function meaningOf(
  body: Buffer,
  mediaType: string,
  contentType: string,
  ignored: ReadonlySet<string>,
): unknown {
  if (mediaType === 'multipart/form-data') return partsOf(body, contentType, ignored);
  if (body.length > MAX_PARSED_BYTES) return undefined;
  if (mediaType === 'application/x-www-form-urlencoded') {
    return normalizePairs(body.toString('latin1'), (name) => (ignored.has(name) ? 'blank' : 'keep'));
  }
  return isJsonType(mediaType) && isUtf8(body) ? normalizeJson(body.toString(), ignored) : undefined;
}

/** The parts of a form by name and digest, without the boundary, which is random. */
function partsOf(body: Buffer, contentType: string, ignored: ReadonlySet<string>): unknown[] | undefined {
  const [, quoted, bare] = BOUNDARY.exec(contentType) ?? [];
  const opening = `--${quoted ?? bare}`;
  if (body.toString('latin1', 0, opening.length) !== opening) return undefined;

  const delimiter = `\r\n${opening}`;
  const parts: [name: string, digest: string][] = [];
  let start = opening.length;
  for (let end; (end = body.indexOf(delimiter, start, 'latin1')) >= 0; start = end + delimiter.length) {
    const part = body.subarray(start, end);
    const name = /;\s*name="([^"]*)"/i.exec(part.toString('utf8', 0, part.indexOf('\r\n\r\n')))?.[1];
    if (name === undefined) return undefined;
    parts.push([name, ignored.has(name) ? '' : sha256(part)]);
  }
  return body.toString('latin1', start).trimEnd() === '--' ? sortByName(parts) : undefined;
}
