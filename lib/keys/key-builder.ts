import { getField, TOKEN, type Fields } from '../models/fields.js';
import { splitQuery } from '../models/query.js';
import { OPTIONS, type CachedRequest } from '../models/request.js';
import { Secrets } from '../models/secrets.js';
import { checkTexts, invalid } from '../values/check.js';
import { sha256, shortSha256 } from '../values/hash.js';
import { checkOptionNames } from '../values/option-names.js';
import { isCredential, isProof } from './header-kinds.js';
import { digestBody } from './normalize-body.js';
import { normalizePairs, normalizeUrl } from './normalize-url.js';
import { countedFields } from './user-fields.js';

/** Which requests are the same. */
export interface KeyOptions {
  /** Query, form and JSON fields (dotted paths for nested ones) whose values leave the key and are never stored. */
  ignoredParams?: readonly string[];
  /** Headers to add to the key, or `true` for all. Default: false. */
  matchHeaders?: readonly string[] | boolean;
  /** Headers that leave the key and `Vary` matching. For tokens that rotate, set `user` instead. */
  ignoredHeaders?: readonly string[];
  /**
   * Which of the jar's cookies tell users apart: all, none, these names, or `'auto'`, which takes
   * those that you put in the jar, and a site's cookies as they stood after the last write or sign-in.
   * Default: `'auto'`.
   */
  matchCookies?: 'auto' | boolean | readonly string[];
  /** More header and parameter names to treat as credentials: part of identity, and redacted. */
  secrets?: readonly string[];
  /** Separates caches that share a directory or a Redis. Default: `''`. */
  namespace?: string;
}

export const KEY_OPTION_NAMES = [
  'ignoredParams',
  'matchHeaders',
  'ignoredHeaders',
  'matchCookies',
  'secrets',
  'namespace',
] as const satisfies readonly (keyof KeyOptions)[];

/** They steer the cache or follow from the body, so `matchHeaders: true` leaves them out. */
const UNMATCHED_HEADERS = new Set(
  'cache-control pragma range if-range if-none-match if-modified-since content-length content-type'.split(
    ' ',
  ),
);

/** What a key is made of. */
export interface KeyParts {
  method: string;
  /** From `build`, or from a session's own `cacheKey`. */
  what: string;
  /** From `identity`. */
  who: string;
  cookies: string;
  /** Whether redirects are followed, whether TLS is verified, and the client certificate. */
  route: string;
  /** The user, the selecting headers and the sign-in, each with its label and only if there is one. */
  more: readonly unknown[];
}

/** @internal Where the recording of a namespace is kept. Only a replay works out the keys that are used there. */
export function recordingNamespaceOf(namespace: string): string {
  return `${namespace}@recording`;
}

/** @internal A symbol, so that it can't clash with a subclass's own members. */
export const OTHER_FIELDS = Symbol('other fields');

/** Decides which requests share an entry. Subclass it to override `build` or `identity`. */
export class KeyBuilder {
  /** `''` is the default one. */
  readonly namespace: string;
  /** @internal */
  readonly secrets: Secrets;
  /** @internal */
  readonly ignoredHeaders: ReadonlySet<string>;
  /** @internal */
  readonly matchCookies: 'auto' | boolean | readonly string[];

  readonly #ignoredParams: ReadonlySet<string>;
  readonly #matchHeaders: readonly string[] | true;

  constructor(options: KeyOptions = {}) {
    checkOptionNames('KeyBuilder', options, KEY_OPTION_NAMES);
    const { namespace = '', matchHeaders = false, matchCookies = 'auto' } = options;
    if (typeof namespace !== 'string') throw invalid('namespace', namespace, 'a string');
    const ignoredParams = checkTexts('ignoredParams', options.ignoredParams);
    this.namespace = namespace;
    this.secrets = new Secrets(checkTexts('secrets', options.secrets), ignoredParams);
    this.ignoredHeaders = new Set(headerNames('ignoredHeaders', options.ignoredHeaders));
    this.matchCookies =
      matchCookies === 'auto' || typeof matchCookies === 'boolean'
        ? matchCookies
        : checkTexts('matchCookies', matchCookies, "'auto', true, false or an array of cookie names");
    this.#ignoredParams = new Set(ignoredParams);
    this.#matchHeaders = parseMatchHeaders(matchHeaders);
  }

  /**
   * Any string that stands for what is asked: by default the URL, the body and the matched headers, normalised.
   * The method and the identity are part of the key whatever this returns. It is hashed, never stored.
   */
  build(request: CachedRequest): string {
    return request.derive(this.#build);
  }

  /** Any string that stands for who asks: by default the credentials in the headers and the query. */
  identity(request: CachedRequest): string {
    return request.derive(this.#identity);
  }

  /** @internal Without `more`, it is the key that 0.1.0 made. */
  keyOf({ method, what, who, cookies, route, more }: KeyParts): string {
    return sha256(JSON.stringify([this.namespace, method, what, who, cookies, route, ...more]));
  }

  /** @internal What the entries of a URL share, whoever asked for them. */
  groupOf(url: string, alsoIgnored: readonly string[] = []): string {
    const isHidden = (name: string) =>
      this.#ignoredParams.has(name) || alsoIgnored.includes(name) || this.secrets.isSecretParam(name);
    const resource = normalizeUrl(url, (name) => (isHidden(name) ? 'drop' : 'keep'));
    return shortSha256(JSON.stringify([this.namespace, resource]), 32);
  }

  /** @internal The fields that neither `build` nor `identity` has a rule for, and that aren't ignored. */
  [OTHER_FIELDS](request: CachedRequest): Fields {
    const isMatched = this.#matcherFor(request);
    return request.fields.filter(
      ([name]) => !isMatched(name) && !this.ignoredHeaders.has(name) && !this.secrets.isSecretHeader(name),
    );
  }

  readonly #build = (request: CachedRequest) => {
    const { url, fields, payload } = request;
    const ignored = this.#ignoredParamsOf(request);
    const headers = this.#headersWhere(fields, this.#matcherFor(request));
    const hasBody = Buffer.isBuffer(payload) && payload.length > 0;
    const body = hasBody ? digestBody(payload, fields, ignored) : '';
    const target = normalizeUrl(url, (name) => (ignored.has(name) ? 'blank' : 'keep'));
    return `${target} ${JSON.stringify(headers)} ${body}`;
  };

  readonly #identity = (request: CachedRequest) => {
    const ignored = this.#ignoredParamsOf(request);
    const fields = countedFields(request, this.matchCookies);
    const headers = this.#headersWhere(fields, (name) => this.secrets.isSecretHeader(name));
    const params = normalizePairs(splitQuery(request.url)[1], (name) =>
      this.secrets.isSecretParam(name) && !ignored.has(name) ? 'keep' : 'drop',
    );
    return headers.length + params.length === 0 ? '' : JSON.stringify([headers, params]);
  };

  #ignoredParamsOf(request: CachedRequest): ReadonlySet<string> {
    const { ignoredParams } = request[OPTIONS];
    return ignoredParams ? new Set([...this.#ignoredParams, ...ignoredParams]) : this.#ignoredParams;
  }

  /** Tells which headers `build` takes. Those that `user` stands in for must be named. */
  #matcherFor(request: CachedRequest): (name: string) => boolean {
    const { user, matchHeaders = [] } = request[OPTIONS];
    const lists = [this.#matchHeaders, matchHeaders];
    const isExempt = (name: string) =>
      UNMATCHED_HEADERS.has(name) || (user !== undefined && (isCredential(name) || isProof(name)));
    return (name) =>
      name === 'host' || lists.some((list) => (list === true ? !isExempt(name) : list.includes(name)));
  }

  #headersWhere(fields: Fields, isWanted: (name: string) => boolean): unknown[] {
    const names = fields
      .map(([name]) => name)
      .filter((name) => isWanted(name) && !this.ignoredHeaders.has(name));
    return [...new Set(names)].sort().map((name) => [name, getField(fields, name)]);
  }
}

/** @internal */
export function parseMatchHeaders(value: unknown): readonly string[] | true {
  return value === true || headerNames('matchHeaders', value || undefined);
}

function headerNames(option: string, value: unknown): string[] {
  const accepted = 'an array of header names';
  const names = checkTexts(option, value, accepted);
  if (!names.every((name) => TOKEN.test(name))) throw invalid(option, value, accepted);
  return names.map((name) => name.toLowerCase());
}
