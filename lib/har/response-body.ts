import { contentLengthOf, isCoded, type Fields } from '../models/fields.js';
import { isGzip } from '../transport/codings/deflate.js';
import { isTextual, NO_BODY, withoutCodings, type Body } from './body.js';
import { integerOf, membersOf, sizeOf, type Members } from './entry.js';
import type { HarFile } from './har-file.js';
import { withOriginalBytes } from './misread-bytes.js';
import { Unusable } from './unusable.js';

/** Where Firefox cuts a body, with no mark. */
const CUT_BYTES = 1024 * 1024;

/** Text may have lost its byte order mark. */
const BOM_BYTES = 3;

const NO_BODY_RECORDED = 'no body was recorded';
const CUT_SHORT = 'the body is cut short';

/** The whole, decoded body of a response that another tool recorded. */
export async function responseBodyOf(file: HarFile, response: Members, headers: Fields): Promise<Body> {
  const content = membersOf(response.content);
  const written = await file.bodyOf(content);
  const given = written && (await withOriginalBytes(written, response, headers));
  const size = sizeOf(content.size);
  // A 304 states no length for the body that the browser had.
  const isNotModified = integerOf(response.status) === 304;
  const length = isNotModified ? undefined : contentLengthOf(headers);
  const hasFailed = Boolean(response._error ?? response._failureText);

  if (!given?.size) {
    // Sizes of 0 prove nothing: mitmproxy writes them for a body that it streamed past.
    const isEmpty = length === undefined ? size === 0 && given !== undefined : length === 0;
    if (!isEmpty || (size ?? 0) > 0 || isNotModified || hasFailed) throw new Unusable(NO_BODY_RECORDED);
    return NO_BODY;
  }

  // Some proxies write the bytes as they came. A gzip file may be inside a gzip coding, so its look proves nothing.
  if (isCoded(headers) && !given.isUtf8 && (isTextual(headers) || given.size === length)) {
    const decoded = await withoutCodings(given, headers);
    if (decoded) return decoded;
    if (isGzip(given.start)) throw new Unusable(CUT_SHORT);
  }

  if (given.size === length && !isCoded(headers)) return given;
  const isCut =
    hasFailed ||
    given.size === CUT_BYTES ||
    size === CUT_BYTES ||
    Math.max(size ?? 0, length ?? 0) > mostBytesOf(given, content, headers);
  if (isCut) throw new Unusable(CUT_SHORT);
  return given;
}

/** The largest size that a tool might state for this body if it is whole. */
function mostBytesOf({ size }: Body, content: Members, headers: Fields): number {
  const isBase64 = content.encoding === 'base64';
  // The length of the text, not of the bytes.
  if (isBase64 && content.size === Math.ceil(size / 3) * 4) return content.size;
  const isWide =
    !isBase64 && headers.some(([name, value]) => name === 'content-type' && /utf-16/i.test(value));
  const plain = isBase64 ? size : size * (isWide ? 2 : 1) + BOM_BYTES;
  // What can't be compressed grows a little.
  return isCoded(headers) ? plain + 64 + size / 100 : plain;
}
