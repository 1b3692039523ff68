import { constants } from 'node:fs';
import { open, realpath, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { getSystemErrorMap } from 'node:util';
import { collect } from '../values/bytes.js';
import { failure, toError } from '../values/check.js';
import { printable } from '../values/printable.js';
import { openAttachment } from './attachment.js';
import { CHUNK_BYTES, measure, type Body } from './body.js';
import { ENTRY_SHAPE, membersOf, textOf, type Members } from './entry.js';
import { Each, JsonScanner, Span, type Shape } from './json-scanner.js';
import { fromBase64, fromUtf8, unescaped } from './text.js';
import { MALFORMED, Unusable } from './unusable.js';

/** What is kept of each entry while the whole file is checked. */
export interface Listed {
  readonly span: Span;
  readonly startedAt: number;
  /** Set if it is an entry of our own export. */
  readonly namespace: string | undefined;
}

/** The `code` of an error that is about the whole file. */
export const BAD_FILE = 'ERR_HAR_FILE';

/** Up to this size an entry is left to `JSON.parse`, which is quicker. */
const SMALL_ENTRY_BYTES = 256 * 1024;

const LISTED_SHAPE: Shape = { startedDateTime: 'all', _cachedSession: { head: { namespace: 'all' } } };

const UTF8_BOM = 'efbbbf';

/** The starts of what people take for a HAR file. */
const OTHER_FORMATS: readonly (readonly [RegExp, string])[] = [
  [/^$/, 'it is empty'],
  [/^504b0304/, 'it is a zip archive. Unpack it first'],
  [/^1f8b/, 'it is compressed with gzip. Unpack it first'],
  [/^(?:fffe|feff|7b00|007b)/, 'it is in UTF-16. Save it as UTF-8'],
];

/** An open HAR file. It is read twice: whole, to check it, and then entry by entry, in any order. */
export class HarFile {
  readonly #attachments: FileHandle[] = [];

  private constructor(
    private readonly path: string,
    private readonly handle: FileHandle,
    private readonly folder: string,
    readonly size: number,
  ) {}

  static async open(path: string): Promise<HarFile> {
    let handle: FileHandle | undefined;
    try {
      // Without blocking, or a FIFO would wait for a writer.
      handle = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
      const stats = await handle.stat();
      if (!stats.isFile())
        throw new Error(stats.isDirectory() ? 'it is a folder' : 'it is not a regular file');
      return new HarFile(path, handle, dirname(await realpath(path)), stats.size);
    } catch (error) {
      await handle?.close();
      throw unreadable(path, error);
    }
  }

  /** Checks the file to its end, and lists its entries. */
  async list(onRead: (bytes: number) => void): Promise<Listed[]> {
    const start = (await this.#bytesAt(new Span(0, Math.min(4, this.size)))).toString('hex');
    const [, format] = OTHER_FORMATS.find(([pattern]) => pattern.test(start)) ?? [];
    if (format) throw this.#notHar(format);

    const listed: Listed[] = [];
    const entries = new Each(LISTED_SHAPE, (entry, span) =>
      listed.push(listedOf(entry, span, listed.at(-1))),
    );
    const whole = new Span(start.startsWith(UTF8_BOM) ? UTF8_BOM.length / 2 : 0, this.size);
    const root = await this.#scan(whole, { log: { entries } }, (problem) => this.#notHar(problem), onRead);
    if (!Array.isArray(membersOf(membersOf(root).log).entries)) throw this.#notHar('it has no `log.entries`');
    return listed;
  }

  /** The bodies of the entry before this one can no longer be read. */
  async entryAt(span: Span): Promise<Members> {
    await this.#closeAttachments();
    if (span.end - span.start > SMALL_ENTRY_BYTES) {
      return membersOf(await this.#scan(span, ENTRY_SHAPE, () => new Unusable('its headers are too large')));
    }
    const text = (await this.#bytesAt(span)).toString();
    try {
      return membersOf(JSON.parse(text));
    } catch {
      throw this.#changed();
    }
  }

  /** The body in a `content` or a `postData`, if it has one. */
  async bodyOf({ text, encoding, _file }: Members): Promise<Body | undefined> {
    if (typeof _file === 'string' && _file !== '') {
      const { handle, size } = await openAttachment(this.folder, _file);
      this.#attachments.push(handle);
      return measure(() => this.#read(new Span(0, size), handle));
    }
    if (text === undefined || text === null) return undefined;
    if (typeof text !== 'string' && !(text instanceof Span)) throw new Unusable(MALFORMED);
    if (!/^(?:base64|utf-?8|)$/i.test(textOf(encoding)))
      throw new Unusable('the body is in an unknown encoding');
    const decode = /^base64$/i.test(textOf(encoding)) ? fromBase64 : fromUtf8;
    return measure(() => decode(text instanceof Span ? unescaped(this.#read(text)) : [text]));
  }

  async close(): Promise<void> {
    await Promise.all([this.#closeAttachments(), this.handle.close()]);
  }

  async #scan(
    span: Span,
    shape: Shape,
    errorFor: (problem: string) => Error,
    onRead?: (bytes: number) => void,
  ) {
    const scanner = new JsonScanner(shape, span.start);
    const checked = <T>(step: () => T): T => {
      try {
        return step();
      } catch (error) {
        throw errorFor(toError(error).message);
      }
    };
    for await (const chunk of this.#read(span)) {
      checked(() => scanner.write(chunk));
      onRead?.(chunk.length);
    }
    return checked(() => scanner.end());
  }

  async #bytesAt(span: Span): Promise<Buffer> {
    return (await collect(this.#read(span), Infinity))!;
  }

  async *#read({ start, end }: Span, handle = this.handle): AsyncIterable<Buffer> {
    for (let at = start; at < end;) {
      const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, end - at));
      const { bytesRead } = await handle.read(chunk, 0, chunk.length, at).catch((error: unknown) => {
        throw unreadable(this.path, error);
      });
      if (bytesRead === 0) throw this.#changed();
      at += bytesRead;
      yield chunk.subarray(0, bytesRead);
    }
  }

  async #closeAttachments(): Promise<void> {
    await Promise.all(this.#attachments.splice(0).map((handle) => handle.close()));
  }

  #notHar(problem: string): Error {
    return failure(`${printable(this.path)} is not a HAR file: ${problem}`, BAD_FILE);
  }

  #changed(): Error {
    return unreadable(this.path, new Error('it changed while it was being read'));
  }
}

function listedOf(entry: unknown, span: Span, before: Listed | undefined): Listed {
  const { startedDateTime, _cachedSession: own } = membersOf(entry);
  const { namespace } = membersOf(membersOf(own).head);
  // One without a time keeps its place in the file.
  const startedAt = Date.parse(textOf(startedDateTime)) || (before?.startedAt ?? 0);
  return { span, startedAt, namespace: typeof namespace === 'string' ? namespace : undefined };
}

function unreadable(path: string, cause: unknown): Error {
  const [, words = toError(cause).message] =
    getSystemErrorMap().get((cause as { errno: number }).errno) ?? [];
  return failure(`Can't read ${printable(path)}: ${words}`, BAD_FILE, cause);
}
