import { STATUS_CODES } from 'node:http';
import type { OutgoingHttpHeaders } from 'node:http2';
import { getField, getTokens, trimBlanks, withoutFields, type Fields } from '../../models/fields.js';
import type { Upload } from '../upload.js';
import { HOP_BY_HOP } from '../wire-reply.js';

/** Those that RFC 9113 §8.2.2 forbids, and those that are made anew. */
const NOT_COPIED = [...HOP_BY_HOP, 'http2-settings', 'host', 'content-length'];

/** Any other method without a body says that its length is 0, as Node has it do over HTTP/1.1. */
const USUALLY_BODILESS = ['GET', 'HEAD', 'DELETE', 'OPTIONS', 'TRACE'];

export function requestHeadersOf(
  method: string,
  url: URL,
  authority: string,
  fields: Fields,
  upload: Upload | undefined,
): OutgoingHttpHeaders {
  const headers: OutgoingHttpHeaders = Object.assign(Object.create(null) as object, {
    ':method': method,
    ':scheme': 'https',
    ':authority': authority,
    ':path': url.pathname + url.search,
  });
  const copied = withoutFields(fields, [...NOT_COPIED, ...getTokens(fields, 'connection')]);
  for (const [name] of copied) headers[name] = getField(copied, name);
  if (getTokens(fields, 'te').includes('trailers')) headers.te = 'trailers';
  if (upload) headers['content-length'] = upload.length;
  else if (!USUALLY_BODILESS.includes(method)) headers['content-length'] = 0;
  return headers;
}

/** A response's head in the shape that HTTP/1.1 gives it, or `undefined` if it takes more than `maxBytes`. */
export function responseHeadOf(statusCode: number, received: readonly string[], maxBytes: number) {
  const rawHeaders: string[] = [];
  let size = 0;
  for (let at = 0; at < received.length; at += 2) {
    const [name, value] = [received[at]!, received[at + 1]!];
    size += name.length + value.length;
    if (!name.startsWith(':')) rawHeaders.push(name, trimBlanks(value));
  }
  return size > maxBytes
    ? undefined
    : { statusCode, statusMessage: STATUS_CODES[statusCode] ?? '', rawHeaders };
}
