import { Readable } from 'node:stream';
import type { Awaitable } from '../values/check.js';
import { collect, joinOwned, NO_BYTES } from '../values/bytes.js';
import { ignore } from '../values/queue.js';
import { getField, type Fields } from './fields.js';
import { copyJson, freezeJson, measureJson, textBytes } from './json-values.js';
import { decode, detectEncoding } from './text.js';

/** The memory tier, which has to agree before content that it holds takes more memory. */
export interface Holder {
  /** Whether there is room for this much that only saves time. */
  hasRoomFor(bytes: number): boolean;
  /** Counts the content again, now that it has grown. False if its frozen value makes its entry too large. */
  recount(key: string, content: Content): boolean;
}

/** Parsed JSON is seldom smaller than this many times its text. */
const PARSED_GROWTH = 2;

/**
 * A whole body, shared by the memory tier and every response made from it. No caller gets these bytes.
 * It keeps what they decode to from the second reading on, since most content is read once.
 */
export class Content {
  static readonly empty = new Content(NO_BYTES);

  readonly #bytes: Buffer;
  /** Weak, so that a response that is kept doesn't keep the whole tier. */
  #holder: WeakRef<Holder> | undefined;
  #key = '';
  /** The fields that say how its decoded forms were made. */
  #fields: Fields | undefined;
  #wasRead = false;
  /** What `#parsed` would take, once that is known; `Infinity` if it is of no use. */
  #parsedBytes: number | undefined;
  #spareBytes = 0;
  #frozenBytes = 0;
  #text: string | undefined;
  /** Never given out, but copied for each caller. */
  #parsed: unknown;
  #frozen: unknown;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  /** `undefined` if the source fails, or passes `maxBytes`. */
  static async read(source: AsyncIterable<Uint8Array>, maxBytes: number): Promise<Content | undefined> {
    const bytes = await collect(source, maxBytes).catch(() => undefined);
    return bytes && new Content(bytes);
  }

  get bytes(): Buffer {
    return this.#bytes;
  }

  /** The memory that its text and its parsed value take, which only save time. */
  get spareBytes(): number {
    return this.#spareBytes;
  }

  get frozenBytes(): number {
    return this.#frozenBytes;
  }

  dropSpare(): void {
    [this.#text, this.#parsed, this.#spareBytes] = [undefined, undefined, 0];
  }

  /** The same content for a holder to keep, in memory that it shares with nothing else. */
  heldBy(holder: WeakRef<Holder>, key: string, fields: Fields): Content {
    const { bytes } = this;
    const isWhole = bytes.byteLength === bytes.buffer.byteLength;
    const isFree = bytes !== NO_BYTES && (!this.#holder || (this.#holder === holder && this.#key === key));
    const held =
      isWhole && isFree && this.#suits(fields) ? this : new Content(isWhole ? bytes : joinOwned([bytes]));
    [held.#holder, held.#key, held.#fields] = [holder, key, fields];
    return held;
  }

  text(fields: Fields): string {
    if (this.#text !== undefined && this.#suits(fields)) return this.#text;
    const text = this.#decode(fields);
    if (this.#isWorthKeeping(fields, text.length))
      this.#keepSpare(textBytes(text), () => (this.#text = text));
    return text;
  }

  /** A value of the caller's own. */
  json(fields: Fields): unknown {
    if (this.#parsed !== undefined && this.#suits(fields)) return copyJson(this.#parsed);
    const value: unknown = JSON.parse(this.#decode(fields));
    if (!this.#isWorthKeeping(fields, this.#parsedBytes ?? PARSED_GROWTH * this.bytes.length)) return value;
    if (this.#parsedBytes === undefined) {
      const { bytes, isCopyable } = measureJson(value);
      this.#parsedBytes = isCopyable ? bytes : Infinity;
    }
    return this.#keepSpare(this.#parsedBytes, () => (this.#parsed = value)) ? copyJson(value) : value;
  }

  /** One value for every caller. They have asked for that, so other entries make room for it. */
  frozenJson(fields: Fields): unknown {
    if (this.#frozen !== undefined && this.#suits(fields)) return this.#frozen;
    const value: unknown = freezeJson(JSON.parse(this.#decode(fields)));
    if (!this.#suits(fields)) return value;
    [this.#frozen, this.#frozenBytes] = [value, measureJson(value).bytes];
    if (!this.#recount()) [this.#frozen, this.#frozenBytes] = [undefined, 0];
    return value;
  }

  #decode(fields: Fields): string {
    if (this.#text !== undefined && this.#suits(fields)) return this.#text;
    return decode(this.bytes, detectEncoding(this.bytes, fields));
  }

  /** Whether these fields decode it as the first did. A revalidation may change its charset. */
  #suits(fields: Fields): boolean {
    if (this.#fields === fields) return true;
    // `empty` is every session's.
    if (this.#bytes === NO_BYTES) return false;
    return getField(fields, 'content-type') === getField((this.#fields ??= fields), 'content-type');
  }

  #isWorthKeeping(fields: Fields, bytes: number): boolean {
    const wasRead = this.#wasRead;
    this.#wasRead = true;
    return wasRead && this.#hasRoomFor(bytes) && this.#suits(fields);
  }

  #hasRoomFor(bytes: number): boolean {
    return bytes < Infinity && (this.#holder?.deref()?.hasRoomFor(bytes) ?? true);
  }

  /** Counting comes last, since it may drop this very form to make room. */
  #keepSpare(bytes: number, keep: () => unknown): boolean {
    if (!this.#hasRoomFor(bytes)) return false;
    keep();
    this.#spareBytes += bytes;
    this.#recount();
    return true;
  }

  #recount(): boolean {
    return this.#holder?.deref()?.recount(this.#key, this) ?? true;
  }
}

/** A part of a body. A stream is read whole, and its part ends only then, since a checksum vouches for nothing less. */
export function sliceOf(whole: Content | Readable, start: number, end: number): Content | Readable {
  if (whole instanceof Content) return new Content(whole.bytes.subarray(start, end));
  async function* select(): AsyncIterable<Buffer> {
    let offset = 0;
    for await (const chunk of whole as AsyncIterable<Buffer>) {
      const part = chunk.subarray(Math.max(0, start - offset), Math.max(0, end - offset));
      if (part.length > 0) yield part;
      offset += chunk.length;
    }
  }
  const slice = Readable.from(select(), { objectMode: false });
  return slice.on('error', ignore).once('close', () => whole.destroy());
}

/** Stands in for a body that is still to be streamed, to learn whether a policy can decide without it. */
class UnreadContent extends Content {
  wasNeeded = false;

  constructor() {
    super(NO_BYTES);
  }

  override get bytes(): Buffer {
    this.wasNeeded = true;
    throw new Error('The body has not been read yet');
  }
}

/** What a user's rule says of a body. Without `content`, that is `undefined` if the rule reaches for it. */
export async function askRule<T>(
  content: Content | undefined,
  rule: (content: Content) => Awaitable<T>,
): Promise<T | undefined> {
  if (content) return rule(content);
  const unread = new UnreadContent();
  try {
    const result = await rule(unread);
    return unread.wasNeeded ? undefined : result;
  } catch (error) {
    if (unread.wasNeeded) return undefined;
    throw error;
  }
}
