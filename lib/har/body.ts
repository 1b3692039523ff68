import { isAscii } from 'node:buffer';
import { mediaTypeOf, type Fields } from '../models/fields.js';
import { LARGE_BODY_BYTES } from '../stores/record.js';
import { codingsOf, decodeAll } from '../transport/codings/codings.js';
import { NO_BYTES, slicesOf } from '../values/bytes.js';

/** Gives the same bytes each time. */
export type Open = () => AsyncIterable<Buffer>;

/** A body that has been read once to its end. A large one is read again when it is needed. */
export interface Body {
  readonly size: number;
  readonly isUtf8: boolean;
  readonly isAscii: boolean;
  /** Enough of it to hold a charset declaration. */
  readonly start: Buffer;
  readonly open: Open;
}

export const CHUNK_BYTES = 64 * 1024;

const START_BYTES = 1024;

/** A few bytes of a coding can stand for terabytes. */
const MAX_DECODED_BYTES = 256 * 1024 * 1024;

export const NO_BODY: Body = {
  size: 0,
  isUtf8: true,
  isAscii: true,
  start: NO_BYTES,
  open: () => inChunks([]),
};

// eslint-disable-next-line @typescript-eslint/require-await -- Writers take only async iterables.
export async function* inChunks(buffers: readonly Buffer[]): AsyncIterable<Buffer> {
  for (const bytes of buffers) yield* slicesOf(bytes, CHUNK_BYTES);
}

export async function measure(open: Open, maxBytes = Infinity): Promise<Body> {
  const facts = { size: 0, isUtf8: true, isAscii: true, start: NO_BYTES };
  const kept: Buffer[] = [];
  const decoder = new TextDecoder('utf-8', { fatal: true });
  const checkUtf8 = (chunk?: Buffer) => {
    try {
      if (facts.isUtf8 && !facts.isAscii) decoder.decode(chunk, { stream: chunk !== undefined });
    } catch {
      facts.isUtf8 = false;
    }
  };
  for await (const chunk of open()) {
    if (facts.size < START_BYTES) facts.start = Buffer.concat([facts.start, chunk.subarray(0, START_BYTES)]);
    if ((facts.size += chunk.length) > maxBytes) throw new RangeError('The body is too large');
    if (facts.size <= LARGE_BODY_BYTES) kept.push(chunk);
    else kept.length = 0;
    facts.isAscii &&= isAscii(chunk);
    checkUtf8(chunk);
  }
  checkUtf8();
  return { ...facts, open: facts.size <= LARGE_BODY_BYTES ? () => inChunks(kept) : open };
}

/** The body without its `Content-Encoding`; `undefined` if that is unknown, or the bytes are not in it. */
export async function withoutCodings(body: Body, headers: Fields): Promise<Body | undefined> {
  if (codingsOf(headers, 'content-encoding').length === 0) return undefined;
  return measure(() => decodeAll(body.open(), headers), MAX_DECODED_BYTES).catch(() => undefined);
}

export function isTextual(headers: Fields): boolean {
  return /^text\/|json|[/+]xml$|script|urlencoded/.test(mediaTypeOf(headers));
}
