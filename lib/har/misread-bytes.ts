import { StringDecoder } from 'node:string_decoder';
import { contentLengthOf, getField, isCoded, type Fields } from '../models/fields.js';
import { isTextual, measure, type Body } from './body.js';
import { integerOf, membersOf, sizeOf, type Members } from './entry.js';
import { Unusable } from './unusable.js';

/** The origin's bytes, where a tool has made text of a body that names no charset. */
export async function withOriginalBytes(given: Body, response: Members, headers: Fields): Promise<Body> {
  const content = membersOf(response.content);
  const length = lengthOf(response, headers);
  const isText = !content._file && !/^base64$/i.test(String(content.encoding));
  const hasCharset = /;\s*charset\s*=/i.test(getField(headers, 'content-type') ?? '');
  if (!isText || given.isAscii || given.size === length) return given;

  let [count, isNarrow, hasLoss] = [0, true, false];
  for await (const text of textsOf(given)) {
    count += text.length;
    isNarrow &&= !/[^\0-\xff]/.test(text);
    hasLoss ||= text.includes('\ufffd');
  }
  // mitmproxy reads it as Latin-1, which can be undone.
  if (isNarrow && count === length && !hasCharset) return measure(() => asLatin1(given));
  if (hasLoss && !isTextual(headers) && given.size !== sizeOf(content.size))
    throw new Unusable('the body is binary, and was recorded as text');
  return given;
}

/** The decoded body's length in bytes. `size` alone won't do, since some tools count characters. */
function lengthOf(response: Members, headers: Fields): number | undefined {
  const { size, compression } = membersOf(response.content);
  const onWire = sizeOf(response.bodySize);
  const stated = isCoded(headers) ? undefined : contentLengthOf(headers);
  return stated ?? (onWire && onWire === sizeOf(size) ? onWire + (integerOf(compression) ?? 0) : undefined);
}

async function* textsOf(body: Body): AsyncIterable<string> {
  const decoder = new StringDecoder();
  for await (const chunk of body.open()) yield decoder.write(chunk);
}

async function* asLatin1(body: Body): AsyncIterable<Buffer> {
  for await (const text of textsOf(body)) yield Buffer.from(text, 'latin1');
}
