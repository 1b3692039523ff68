import type { Readable } from 'node:stream';
import { inspect } from 'node:util';
import { invalid, invalidSecret } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';
import { replaceSecrets } from './echoes.js';
import { getField, keepingSpellings, mergeFields, parseHeaders, TOKEN, watchedHeaders } from './fields.js';
import type { Fields, HeadersInput } from './fields.js';
import { decodeText } from './query.js';
import { REDACTED, Secrets } from './secrets.js';

export interface CachedRequestInit {
  /** An absolute HTTP(S) URL. Its user info becomes an `Authorization` header; its fragment is dropped. */
  url: string | URL;
  /** In any case. Default: `'GET'`. */
  method?: string;
  /** In `copy`, an object is merged into the old headers (`null` removes one) and a `Headers` replaces them. */
  headers?: HeadersInput;
  /** In `copy`, `null` removes the body. */
  body?: string | Uint8Array | null;
}

/** @internal The name of whoever makes a request. */
export interface User {
  readonly name: string;
  /** The credential headers that were set or removed without the name, so that it doesn't stand in for them. */
  readonly otherCredentials: readonly string[];
}

/** @internal The options that a `KeyBuilder` or a `Policy` must know of, since those are given only the request. */
export interface RequestOptions {
  readonly user?: User | undefined;
  readonly matchHeaders?: readonly string[] | true | undefined;
  readonly ignoredParams?: readonly string[] | undefined;
  readonly statuses?: ReadonlySet<number> | 'all' | undefined;
  /** `decompress: false`. */
  readonly isUndecoded?: boolean | undefined;
  /** `headers: { accept: null }`. The default isn't among the fields, so that it changes no key. */
  readonly omitsAccept?: boolean | undefined;
  /** The name of the file that a download saves. */
  readonly fileName?: string | undefined;
}

/** @internal A symbol, so that it can't clash with a subclass's own members. */
export const OPTIONS = Symbol('options');

/** @internal Checked parts, which a request takes as they are. */
export interface RequestParts {
  method: string;
  url: string;
  fields: Fields;
  /** A `Readable` can be sent once, and can't be keyed. */
  payload: Buffer | Readable | undefined;
  secrets: Secrets;
  [OPTIONS]: RequestOptions;
}

const NOTHING_DERIVED: readonly unknown[] = [];
const INIT_NAMES = ['url', 'method', 'headers', 'body'];
const MAX_SCANNED_BODY_BYTES = 1024 * 1024;
const FIELD_NAME_IN_BODY = /(?<![\w.%-])[\w.%-]+(?="?\s*[:=]|"\r\n)/g;

export function parseMethod(method: unknown): string {
  if (typeof method === 'string' && TOKEN.test(method)) return method.toUpperCase();
  throw invalid('method', method, "an HTTP method such as 'GET'");
}

export function parseUrl(name: string, input: unknown, accepted = 'an absolute http: or https: URL'): URL {
  if (typeof input !== 'string' && !(input instanceof URL)) throw invalidSecret(name, input, accepted);
  const url = URL.parse(String(input));
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  // In what is no URL, user info may start anywhere and hold anything.
  const shown = Secrets.builtIn.redactUrl(String(input)).replace(/^([a-z][\w+.-]*:\/\/)?.*@/is, '$1');
  throw invalid(name, shown, accepted);
}

export function basicAuthorization(username: string, password: string): string {
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
}

/** What a URL puts on the wire: itself without fragment or user info, and the latter as a header. */
export function splitUserInfo(target: URL): { url: string; login: Fields } {
  const url = target.origin + target.href.slice(target.href.indexOf('/', target.protocol.length + 2));
  const [username, password] = [target.username, target.password].map((part) =>
    decodeText(part.replaceAll('+', '%2B')),
  );
  const login: Fields =
    username || password ? [['authorization', basicAuthorization(username!, password!)]] : [];
  return { url: url.split('#', 1)[0]!, login };
}

export function parseBytes(body: unknown): Buffer | undefined {
  if (body === undefined || body === null) return undefined;
  if (typeof body === 'string' || body instanceof Uint8Array) return Buffer.from(body);
  throw invalidSecret('body', body, 'a string or bytes');
}

/** A request as it is keyed and sent, apart from the jar's cookies. It is immutable. */
export class CachedRequest {
  /** In upper case. */
  readonly method: string;
  /** With its query, and without user info or fragment. */
  readonly url: string;

  readonly #parts: RequestParts;
  #headers: Headers | undefined;
  /** Each function given to `derive`, followed by its result. */
  #derived = NOTHING_DERIVED;

  constructor(init: CachedRequestInit);
  /** @internal */
  constructor(init: undefined, parts: RequestParts);
  constructor(init: CachedRequestInit | undefined, parts = applyInit(BLANK, init!)) {
    this.method = parts.method;
    this.url = parts.url;
    this.#parts = parts;
    if (new.target === CachedRequest) Object.freeze(this);
  }

  /** Read-only: use `copy` to change them. */
  get headers(): Headers {
    return (this.#headers ??= watchedHeaders(this.fields, () => {
      throw new TypeError('A CachedRequest is immutable. Use request.copy({ headers }) instead.');
    }));
  }

  /** A copy of the body; `undefined` if there is none, or if it is a stream. */
  get body(): Buffer | undefined {
    return Buffer.isBuffer(this.payload) ? Buffer.from(this.payload) : undefined;
  }

  /** A request like this one, with changes. */
  copy(changes: Partial<CachedRequestInit> = {}): CachedRequest {
    return new CachedRequest(undefined, applyInit(this.#parts, changes));
  }

  /** The request without its credentials. */
  toJSON(): { method: string; url: string; headers: Record<string, string>; body?: string } {
    const { method, url, fields, body } = this.redacted();
    const headers = Object.fromEntries(fields.map(([name]) => [name, getField(fields, name)!]));
    return { method, url, headers, ...(body && { body: body.toString('base64') }) };
  }

  /** @internal */
  get fields(): Fields {
    return this.#parts.fields;
  }

  /** @internal */
  get payload(): Buffer | Readable | undefined {
    return this.#parts.payload;
  }

  /** @internal */
  get secrets(): Secrets {
    return this.#parts.secrets;
  }

  /** @internal */
  get [OPTIONS](): RequestOptions {
    return this.#parts[OPTIONS];
  }

  /** @internal */
  get hasStreamBody(): boolean {
    return this.payload !== undefined && !Buffer.isBuffer(this.payload);
  }

  /** @internal */
  with(changes: Partial<RequestParts>): CachedRequest {
    return new CachedRequest(undefined, { ...this.#parts, ...changes });
  }

  /** @internal What `compute` gives for this request, worked out once and kept for as long as the request is. */
  derive<T>(compute: (request: CachedRequest) => T): T {
    const derived = this.#derived;
    for (let at = 0; at < derived.length; at += 2) if (derived[at] === compute) return derived[at + 1] as T;
    const result = compute(this);
    // A new array of the exact size, since `push` would leave room that every remembered request keeps.
    this.#derived = this.#derived.concat([compute, result]);
    return result;
  }

  /** @internal A text that holds URLs, without this request's credentials. */
  scrub(text: string): string {
    return replaceSecrets(text, this.secrets.valuesIn(this.url, this.fields), () => REDACTED);
  }

  /** @internal A URL that this request led to, fit to show. */
  showUrl(url = this.url): string {
    // The origin stays, whatever a cookie holds, so that the result is still a URL.
    return this.secrets
      .redactUrl(url)
      .replace(/^(\w+:\/\/[^/]*\/)(.*)/s, (_, origin: string, rest: string) => origin + this.scrub(rest));
  }

  /** @internal A copy that is safe to log. It loses a body that may hold a credential. */
  redacted(): CachedRequest {
    const { payload, secrets } = this;
    const isHarmless =
      Buffer.isBuffer(payload) &&
      payload.length <= MAX_SCANNED_BODY_BYTES &&
      !payload
        .toString()
        .match(FIELD_NAME_IN_BODY)
        ?.some((name) => secrets.isHiddenParam(decodeText(name)));
    const fields = secrets.redactFields(this.fields);
    return this.with({ url: this.showUrl(), fields, payload: isHarmless ? payload : undefined });
  }

  /** @internal */
  [inspect.custom](): string {
    return `CachedRequest { ${this.method} ${this.showUrl()} }`;
  }
}

const BLANK: RequestParts = {
  method: 'GET',
  url: '',
  fields: [],
  payload: undefined,
  secrets: Secrets.builtIn,
  [OPTIONS]: {},
};

function applyInit(parts: RequestParts, init: Partial<CachedRequestInit>): RequestParts {
  checkOptionNames('CachedRequest', init, INIT_NAMES);
  const { url, login } = splitUserInfo(parseUrl('url', init.url ?? parts.url));
  const changes = keepingSpellings(parseHeaders(init.headers), parts.fields);
  const isReplaced = init.headers !== undefined && Symbol.iterator in init.headers;
  return {
    ...parts,
    method: parseMethod(init.method ?? parts.method),
    url,
    fields: mergeFields(mergeFields(isReplaced ? [] : parts.fields, login), changes),
    payload: init.body === undefined ? parts.payload : parseBytes(init.body),
  };
}
