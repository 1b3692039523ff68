import { mediaTypeOf, type Fields } from './fields.js';
import { decodeText, splitPairs, splitQuery } from './query.js';
import type { CachedRequest } from './request.js';

/** Of a larger body only this much of the start is looked at, and of the end, where fields follow a file. */
const MAX_SCANNED_BYTES = 256 * 1024;

const JSON_VALUE =
  /"([^"\\]{1,100})"\s*:\s*(?:"([^"\\]*(?:\\.[^"\\]*)*)"?|([\w.+-]+))|"([^"\\]*(?:\\.[^"\\]*)*)"?/g;
const MULTIPART_FIELD = /;\s*name="([^"]{1,100})"\r\n(?:[^\r\n]+\r\n){0,4}\r\n([^\r]*)/g;
const XML_ELEMENT = /<(?:\w{1,50}:)?([\w.-]{1,100})(?:\s[^<>]{0,500})?>([^<]+)/g;

/** A query or a form, decoded. */
function decodePairs(query: string): Fields {
  return query === ''
    ? []
    : splitPairs(query).map(({ name, value = '' }) => [decodeText(name), decodeText(value)]);
}

export function segmentsOf(url: string): string[] {
  return splitQuery(url)[0].split('/').slice(3).filter(Boolean).map(decodeText);
}

export function paramsOf(url: string): Fields {
  return decodePairs(splitQuery(url)[1]);
}

/** The values in a body, with any names: a form, multipart, or JSON or XML at any depth. Other text is one value. */
export function bodyFieldsOf({ payload, fields }: CachedRequest): Fields {
  if (!Buffer.isBuffer(payload)) return [];
  const endAt = Math.max(MAX_SCANNED_BYTES, payload.length - MAX_SCANNED_BYTES);
  const text = payload.toString('latin1', 0, MAX_SCANNED_BYTES) + payload.toString('latin1', endAt);
  const find = (pattern: RegExp): Fields =>
    [...text.matchAll(pattern)].map(([, name = '', value, bare, alone]) => [name, value ?? bare ?? alone!]);
  if (mediaTypeOf(fields) === 'multipart/form-data') return find(MULTIPART_FIELD);
  // By its look, since callers often give a form or JSON as a string with no type.
  if (/^\s*[{[]/.test(text)) return find(JSON_VALUE);
  if (/^\s*</.test(text)) return find(XML_ELEMENT);
  return /^[^\s=]+=/.test(text) ? decodePairs(text) : [['', text]];
}
