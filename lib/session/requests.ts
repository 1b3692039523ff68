import { DEFAULT_ACCEPT_ENCODING } from '../exchange/network.js';
import type { RememberedRequests } from '../exchange/remembered-requests.js';
import { getField, mergeFields, parseHeaders, watchedHeaders, type Fields } from '../models/fields.js';
import {
  basicAuthorization,
  CachedRequest,
  parseMethod,
  parseUrl,
  splitUserInfo,
} from '../models/request.js';
import type { Secrets } from '../models/secrets.js';
import { invalidSecret, isPlainObject, type Awaitable } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';
import { encodeBody, hasBody, type EncodedBody } from './body.js';
import type { Auth, CallOptions, SessionOptions } from './options.js';
import { parseParams, withParams, type Param } from './params.js';

/** Without a version, so that an upgrade doesn't miss entries that vary by it. */
const BUILT_IN_FIELDS: Fields = [
  ['user-agent', 'cached-session'],
  ['accept-encoding', DEFAULT_ACCEPT_ENCODING],
];

const ACCEPTED_URL = 'an absolute http: or https: URL, or a path if the session has a `baseUrl`';
const ABSOLUTE_URL = /^\s*[a-z][a-z\d+.-]*:\/\//i;

/** Makes a `CachedRequest` of a call and the session's defaults. A call that was answered from the cache gets the same object again. */
export class Requests {
  readonly #secrets: Secrets;
  readonly #base: URL | undefined;
  readonly #params: readonly Param[];
  readonly #remembered: RememberedRequests;
  #fields: Fields;
  #headers: Headers | undefined;
  #areHeadersChanged = false;

  constructor(
    { baseUrl, headers, params, auth }: SessionOptions,
    secrets: Secrets,
    remembered: RememberedRequests,
  ) {
    this.#secrets = secrets;
    this.#remembered = remembered;
    this.#base = baseUrl === undefined ? undefined : parseUrl('baseUrl', baseUrl);
    const baseParams = parseParams('baseUrl', this.#base?.search);
    this.#params = [...baseParams, ...parseParams('params', params)];
    const login = this.#base ? splitUserInfo(this.#base).login : [];
    this.#fields = mergeFields(
      mergeFields([...BUILT_IN_FIELDS, ...login], parseHeaders(headers)),
      authFields(auth),
    );
  }

  /** The default headers. A change applies from the next call. */
  get headers(): Headers {
    return (this.#headers ??= watchedHeaders(this.#fields, () => (this.#areHeadersChanged = true)));
  }

  make(method: string, url: string | URL, options: CallOptions): Awaitable<CachedRequest> {
    if (this.#areHeadersChanged) {
      this.#fields = [...this.#headers!];
      this.#areHeadersChanged = false;
      this.#remembered.clear();
    }
    if (hasBody(options)) {
      const request = this.#build(method, url, options);
      const body = encodeBody(options);
      return body instanceof Promise
        ? body.then((encoded) => withBody(request, encoded))
        : withBody(request, body);
    }
    const id = idOf(method, url, options);
    let request = id === undefined ? undefined : this.#remembered.get(id);
    if (!request) {
      request = this.#build(method, url, options);
      if (id !== undefined) this.#remembered.label(request, id);
    }
    return request;
  }

  /** The absolute URL for what a caller gave. */
  resolve(url: string | URL): URL {
    const base = this.#base;
    if (!base || typeof url !== 'string' || ABSOLUTE_URL.test(url)) return parseUrl('url', url, ACCEPTED_URL);
    const isSamePath = /^([?#]|$)/.test(url);
    const path = isSamePath
      ? base.pathname + url
      : `${base.pathname.replace(/\/$/, '')}/${url.replace(/^\/+/, '')}`;
    return parseUrl('url', base.origin + path);
  }

  /** Whether the session's credentials may go to this URL. */
  isTrusted(url: string): boolean {
    return !this.#base || url.startsWith(`${this.#base.origin}/`);
  }

  #build(method: string, target: string | URL, { headers, params, auth }: CallOptions): CachedRequest {
    const secrets = this.#secrets;
    const { url, login } = splitUserInfo(this.resolve(target));
    const isTrusted = this.isTrusted(url);
    const fields = isTrusted
      ? this.#fields
      : this.#fields.filter(([name]) => name !== 'host' && !secrets.isSecretHeader(name));
    const defaults = isTrusted
      ? this.#params
      : this.#params.filter(({ plainName }) => !secrets.isHiddenParam(plainName));
    return new CachedRequest(undefined, {
      method: parseMethod(method),
      url: withParams(url, defaults, parseParams('params', params)),
      fields: [login, parseHeaders(headers), authFields(auth)].reduce<Fields>(
        (merged, changes) => (changes.length === 0 ? merged : mergeFields(merged, changes)),
        fields,
      ),
      payload: undefined,
      secrets,
    });
  }
}

function withBody(request: CachedRequest, { payload, type, isMultipart }: EncodedBody): CachedRequest {
  if (request.method === 'HEAD') throw new TypeError('A HEAD request takes no `json`, `form` or `body`');
  const setsType =
    type !== undefined && (isMultipart === true || getField(request.fields, 'content-type') === undefined);
  return request.with({
    payload,
    ...(setsType && { fields: mergeFields(request.fields, [['content-type', type]]) }),
  });
}

function authFields(auth: Auth | null | undefined): [string, string | null][] {
  if (auth === undefined || auth === null) return auth === null ? [['authorization', null]] : [];
  const accepted = '{ username, password } or { bearer }, as strings';
  if (!isPlainObject(auth)) throw invalidSecret('auth', auth, accepted);
  checkOptionNames('auth', auth, ['username', 'password', 'bearer']);
  const { username, password = '', bearer } = auth as Record<string, unknown>;
  if (typeof bearer === 'string' && bearer.trim() !== '' && username === undefined) {
    return parseHeaders({ authorization: `Bearer ${bearer.trim()}` });
  }
  if (typeof username !== 'string' || typeof password !== 'string' || bearer !== undefined) {
    throw invalidSecret('auth', auth, accepted);
  }
  return [['authorization', basicAuthorization(username, password)]];
}

/** A text that differs whenever the request would; `undefined` where that can't be told cheaply. */
function idOf(method: string, url: string | URL, { params, headers, auth }: CallOptions): string | undefined {
  const href = typeof url === 'string' ? url : url instanceof URL ? url.href : undefined;
  if (href === undefined || typeof method !== 'string') return undefined;
  // A plain GET, the commonest call, needs no new string. No other id starts as a URL or a path may.
  if (method === 'GET' && params === undefined && headers === undefined && auth === undefined) {
    return href.charCodeAt(0) === 0 ? undefined : href;
  }
  const [a, b, c] = [describe(params), describe(headers), describe(auth)];
  if (a === undefined || b === undefined || c === undefined) return undefined;
  return `\0${method.length}:${method}${a}|${b}|${c}|${href}`;
}

function describe(value: unknown): string | undefined {
  if (value === undefined) return '';
  if (typeof value === 'string') return `'${value.length}:${value}`;
  if (!isPlainObject(value)) return undefined;
  let text = '{';
  for (const name in value) {
    const item = value[name];
    if (typeof item === 'string') text += `${name.length}:${name}'${item.length}:${item}`;
    else if (typeof item === 'number' || typeof item === 'boolean' || item === null)
      text += `${name.length}:${name}=${item};`;
    else return undefined;
  }
  return text;
}
