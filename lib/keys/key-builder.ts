import { getField, TOKEN } from '../models/fields.js';
import { splitQuery } from '../models/query.js';
import type { CachedRequest } from '../models/request.js';
import { Secrets } from '../models/secrets.js';
import { checkTexts, invalid } from '../values/check.js';
import { sha256 } from '../values/hash.js';
import { checkOptionNames } from '../values/option-names.js';
import { digestBody } from './normalize-body.js';
import { normalizePairs, normalizeUrl } from './normalize-url.js';

/** Which requests are the same. */
export interface KeyOptions {
  /** Query, form and JSON fields (dotted paths for nested ones) whose values leave the key and are never stored. */
  ignoredParams?: readonly string[];
  /** Headers to add to the key, or `true` for all. */
  matchHeaders?: readonly string[] | boolean;
  /** Headers that leave the key and `Vary` matching. `['authorization']` shares entries across rotating tokens. */
  ignoredHeaders?: readonly string[];
  /**
   * Which of the jar's cookies tell users apart: all, none, these names, or `'auto'` (the default). `'auto'` takes
   * those that you put in the jar, and a site's cookies as they stood after the last uncached POST or other write.
   * **A sign-in by GET needs `true`, names, or a `namespace` for each user.**
   */
  matchCookies?: 'auto' | boolean | readonly string[];
  /** More header and parameter names to treat as credentials: part of identity, and redacted. */
  secrets?: readonly string[];
  /** Separates caches that share a directory or a Redis. */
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
}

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
    this.#matchHeaders = matchHeaders === true || headerNames('matchHeaders', matchHeaders || undefined);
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

  /** @internal */
  keyOf({ method, what, who, cookies, route }: KeyParts): string {
    return sha256(JSON.stringify([this.namespace, method, what, who, cookies, route]));
  }

  /** @internal What the entries of a URL share, whoever asked for them. */
  groupOf(url: string): string {
    const isHidden = (name: string) => this.#ignoredParams.has(name) || this.secrets.isSecretParam(name);
    const resource = normalizeUrl(url, (name) => (isHidden(name) ? 'drop' : 'keep'));
    return sha256(JSON.stringify([this.namespace, resource])).slice(0, 32);
  }

  readonly #build = ({ url, fields, payload }: CachedRequest) => {
    const matched = this.#matchHeaders;
    const headers = this.#headersWhere(fields, (name) =>
      matched === true ? !UNMATCHED_HEADERS.has(name) : name === 'host' || matched.includes(name),
    );
    const hasBody = Buffer.isBuffer(payload) && payload.length > 0;
    const body = hasBody ? digestBody(payload, fields, this.#ignoredParams) : '';
    const target = normalizeUrl(url, (name) => (this.#ignoredParams.has(name) ? 'blank' : 'keep'));
    return `${target} ${JSON.stringify(headers)} ${body}`;
  };

  readonly #identity = ({ url, fields }: CachedRequest) => {
    const headers = this.#headersWhere(fields, (name) => this.secrets.isSecretHeader(name));
    const params = normalizePairs(splitQuery(url)[1], (name) =>
      this.secrets.isSecretParam(name) && !this.#ignoredParams.has(name) ? 'keep' : 'drop',
    );
    return headers.length + params.length === 0 ? '' : JSON.stringify([headers, params]);
  };

  #headersWhere(fields: CachedRequest['fields'], isWanted: (name: string) => boolean): unknown[] {
    const names = fields
      .map(([name]) => name)
      .filter((name) => isWanted(name) && !this.ignoredHeaders.has(name));
    return [...new Set(names)].sort().map((name) => [name, getField(fields, name)]);
  }
}

function headerNames(option: string, value: unknown): string[] {
  const accepted = 'an array of header names';
  const names = checkTexts(option, value, accepted);
  if (!names.every((name) => TOKEN.test(name))) throw invalid(option, value, accepted);
  return names.map((name) => name.toLowerCase());
}
