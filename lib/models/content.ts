import { isAscii } from 'node:buffer';
import { Readable } from 'node:stream';
import type { Awaitable } from '../values/check.js';
import { collect, joinOwned, NO_BYTES } from '../values/bytes.js';
import { ignore } from '../values/queue.js';
import { mediaTypeOf, type Fields } from './fields.js';
import { decode, detectEncoding } from './text.js';

/** Whether a body of this type keeps its decoded text. */
function keepsText(fields: Fields): boolean {
  return /^text\/|json|xml|javascript|^$/.test(mediaTypeOf(fields));
}

/** A whole body, shared by the memory tier and every response made from it. No caller gets these bytes. */
export class Content {
  static readonly empty = new Content(NO_BYTES);

  readonly #bytes: Buffer;
  #wasRead = false;
  #text: string | undefined;
  #decodedFor: Fields | undefined;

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

  /** The same content, in memory that it shares with nothing else, for keeping. */
  owned(): Content {
    const { byteLength, buffer } = this.bytes;
    return byteLength === buffer.byteLength ? this : new Content(joinOwned([this.bytes]));
  }

  /** The most memory that it takes once decoded. One wide character makes V8 use two bytes for each. */
  footprint(fields: Fields): number {
    const { bytes } = this;
    return bytes.length * (!keepsText(fields) ? 1 : isAscii(bytes) ? 2 : 3);
  }

  text(fields: Fields): string {
    if (this.#decodedFor === fields) return this.#text!;
    const text = decode(this.bytes, detectEncoding(this.bytes, fields));
    // Only from the second reading, since most content that isn't in the memory tier is read once.
    if (this.#wasRead && keepsText(fields)) [this.#text, this.#decodedFor] = [text, fields];
    this.#wasRead = true;
    return text;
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
