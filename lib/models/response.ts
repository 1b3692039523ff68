import { Readable } from 'node:stream';
import { slicesOf } from '../values/bytes.js';
import { checkBoolean, checkCount } from '../values/check.js';
import { printable } from '../values/printable.js';
import type { Answer } from './answer.js';
import { Content } from './content.js';
import { SessionError } from './errors.js';
import { getField } from './fields.js';
import { freezeJson } from './json-values.js';
import { answerFromInit, answerFromJson, answerToJson } from './response-forms.js';
import type { CachedResponseInit, CachedResponseJson } from './response-forms.js';
import { requestsOf } from './redirects.js';
import { ResponseHead } from './response-head.js';
import { decode, detectEncoding, parseEncoding } from './text.js';

const CHUNK_BYTES = 64 * 1024;

const systemClock = () => Date.now();

export interface JsonOptions {
  /** Share one deeply frozen value with the other hits on the entry, instead of getting a copy. Default: false. */
  frozen?: boolean;
}

/** A response from the network or the cache. Changing one never changes the cache or another caller's. */
export class CachedResponse extends ResponseHead {
  readonly #content: Content;
  #body: Buffer | undefined;
  #history: CachedResponse[] | undefined;

  constructor(init: CachedResponseInit);
  /** @internal */
  constructor(answer: Answer<Content>, clock: () => number, elapsed: number);
  constructor(source: CachedResponseInit | Answer<Content>, clock?: () => number, elapsed = 0) {
    const answer = clock ? (source as Answer<Content>) : answerFromInit(source as CachedResponseInit);
    super(answer, clock ?? systemClock, elapsed);
    this.#content = answer.body;
  }

  /** Rebuilds a response from what `toJSON()` gave, or from its JSON text. */
  static fromJSON(json: CachedResponseJson | string): CachedResponse {
    const { answer, elapsed } = answerFromJson(json);
    return new CachedResponse(answer, systemClock, elapsed);
  }

  /** The redirects that led here, oldest first, without their bodies. */
  get history(): CachedResponse[] {
    return (this.#history ??= historyOf(this));
  }

  /** This response's own copy of the bytes, after decompression. */
  get body(): Buffer {
    return (this.#body ??= Buffer.from(this.#content.bytes));
  }

  /** Bytes in the body. */
  get size(): number {
    return this.#content.bytes.length;
  }

  /** From the BOM, the header, or an HTML or XML declaration; else UTF-8 if it mostly is, else windows-1252. */
  get encoding(): string {
    return detectEncoding(this.#body ?? this.#content.bytes, this.answer.reply.headers);
  }

  /** The body as text, without a BOM. Name an encoding, such as `'windows-1251'`, if the origin names none or a wrong one. */
  text(encoding?: string): string {
    if (encoding !== undefined) return decode(this.#body ?? this.#content.bytes, parseEncoding(encoding));
    return this.#body ? decode(this.#body, this.encoding) : this.#content.text(this.answer.reply.headers);
  }

  /**
   * The body as JSON, in a value of your own. With `frozen: true` it is one deeply frozen value that hits on the entry
   * share, which costs nothing however large it is. Throws a `SyntaxError` that says what came instead.
   */
  json<T = unknown>(options?: JsonOptions): T {
    // Other names pass, since a subclass may hand on its own options.
    const isFrozen = checkBoolean('frozen', options?.frozen, false);
    const { headers } = this.answer.reply;
    try {
      // The caller may have changed its own bytes, or a subclass its text.
      if (this.#body || this.text !== ownText) {
        const value = JSON.parse(this.text()) as T;
        return isFrozen ? freezeJson(value) : value;
      }
      return (isFrozen ? this.#content.frozenJson(headers) : this.#content.json(headers)) as T;
    } catch (error) {
      const type = getField(headers, 'content-type') ?? 'no content type';
      const found = `status ${this.status}, ${type}, ${this.size} bytes`;
      const message = `The response from ${this.request.showUrl(this.url)} is not JSON (${found})`;
      throw new SyntaxError(printable(message), { cause: error });
    }
  }

  /** The lines of the text, without their endings. */
  lines(): string[] {
    const lines = this.text().split(/\r\n|\n|\r/);
    if (lines.at(-1) === '') lines.pop();
    return lines;
  }

  /** The body in pieces of `size` bytes. */
  chunks(size = CHUNK_BYTES): Buffer[] {
    return [...slicesOf(this.body, checkCount('size', size, 1))];
  }

  /** The body as a new stream. */
  stream(): Readable {
    return Readable.from(this.chunks(), { objectMode: false });
  }

  /** Throws an `HTTPError` for a status of 400 or above, and otherwise returns the response. */
  raiseForStatus(): this {
    return unlessFailed(this);
  }

  /** Plain data that `fromJSON` takes back: lossless, but for credentials. */
  toJSON(): CachedResponseJson {
    return answerToJson(this);
  }
}

/** As it was written, whatever a subclass or a patch of the prototype puts in its place. */
const { text: ownText } = CachedResponse.prototype as { text: unknown };

/** A response whose body is still to be read. */
export class StreamedResponse extends ResponseHead {
  /** Read it to its end or destroy it. It is stored as it is read, and kept only if it ends cleanly. */
  readonly body: Readable;

  /** @internal */
  constructor(answer: Answer, clock: () => number, elapsed: number) {
    super(answer, clock, elapsed);
    const { body } = answer;
    this.body = body instanceof Content ? Readable.from(copiesOf(body.bytes), { objectMode: false }) : body;
  }

  /** The redirects that led here, oldest first, without their bodies. */
  get history(): CachedResponse[] {
    return historyOf(this);
  }

  /** Throws an `HTTPError` for a status of 400 or above, and otherwise returns the response. */
  raiseForStatus(): this {
    return unlessFailed(this);
  }
}

/** `raiseForStatus()` met a status of 400 or above, or `download()` one outside 200 to 299. */
export class HTTPError<Response extends ResponseHead = CachedResponse> extends SessionError {
  override name = 'HTTPError';
  readonly status: number;
  /** Not enumerable, so that loggers leave it out. */
  declare readonly response: Response;

  constructor(response: Response) {
    const { status, statusText, redirectProblem, request } = response;
    const more = redirectProblem ? `, not followed: ${redirectProblem}` : '';
    super(`${status} ${statusText}`.trim() + more, request, 'ERR_HTTP_STATUS');
    this.status = status;
    Object.defineProperty(this, 'response', { value: response });
  }
}

function unlessFailed<Response extends ResponseHead>(response: Response): Response {
  if (response.status >= 400) throw new HTTPError(response);
  return response;
}

function* copiesOf(bytes: Buffer): Iterable<Buffer> {
  for (const slice of slicesOf(bytes, CHUNK_BYTES)) yield Buffer.from(slice);
}

function historyOf({ answer, clock }: ResponseHead): CachedResponse[] {
  const requests = requestsOf(answer.request, answer.reply);
  const hops =
    answer.redirects ??
    answer.reply.history.map((hop, index) => ({
      ...answer,
      request: requests[index]!,
      reply: { ...answer.reply, ...hop, history: [] },
      body: Content.empty,
    }));
  return hops.map((hop) => new CachedResponse(hop, clock, 0));
}
