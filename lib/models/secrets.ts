import { plainName, tableOf, wordsOf } from '../values/words.js';
import { replaceSecrets, unescaped, type SecretValue } from './echoes.js';
import type { Fields } from './fields.js';
import { decodeText, joinPairs, splitPairs, splitQuery } from './query.js';

export const REDACTED = 'REDACTED';

/**
 * A request holds Digest credentials as an `Authorization` of this scheme, in Basic's form, so that every rule for
 * credentials applies to them. On the wire it is replaced by the answer to the origin's challenge.
 */
export const DIGEST_LOGIN = 'DigestLogin';

/** Keys depend on this list, so it is part of the stored format. */
const SECRET_WORDS = new Set(
  'auth authorization token key apikey secret password session signature'.split(' '),
);

/** Names for paging and sorting. Keys and groups take them for credentials, but they needn't be hidden. */
const PAGING_NAMES = tableOf(`pagetoken nextpagetoken prevpagetoken previouspagetoken nexttoken skiptoken
  continuationtoken paginationtoken pagingtoken startingtoken cursortoken pagekey nextkey paginationkey startkey
  endkey exclusivestartkey lastevaluatedkey keymarker sortkey`);

/** The response fields that hold URLs, where an origin may echo a credential. */
const URL_FIELDS = ['location', 'content-location', 'link', 'refresh'];

/** A parameter of a URL that is itself in a parameter, as in `?next=/a?token=…`, once that is unescaped. */
const NESTED_PARAM = /[?&]([^?&=#]{1,100})=([^&#?]+)/g;

/** How many credentials of a URL that a redirect chose are looked for elsewhere, or the origin would set the cost. */
const MAX_SECRET_PARAMS = 32;

function isBuiltInSecret(name: string): boolean {
  if (!/auth|token|key|secret|password|session|signature/i.test(name)) return false;
  if (/^(x[-_])?idempotency[-_]?key$/i.test(name)) return false;
  return [...wordsOf(name.toLowerCase()), ...wordsOf(name)].some((word) => SECRET_WORDS.has(word));
}

/** Which headers and parameters are credentials, and how to keep their values out of sight. */
export class Secrets {
  static readonly builtIn = new Secrets([], []);

  readonly #names: Set<string>;
  readonly #ignoredParams: Set<string>;
  /** Only after a redirect. */
  readonly #echoed: readonly SecretValue[] | undefined;

  constructor(names: readonly string[], ignoredParams: readonly string[], echoed?: readonly SecretValue[]) {
    this.#echoed = echoed;
    this.#names = new Set(names.map((name) => name.toLowerCase()));
    this.#ignoredParams = new Set(ignoredParams.flatMap((path) => [path, path.split('.').at(-1)!]));
  }

  /** These secrets, with more parameters ignored. */
  ignoring(params: readonly string[] = []): Secrets {
    if (params.length === 0) return this;
    return new Secrets([...this.#names], [...this.#ignoredParams, ...params], this.#echoed);
  }

  /** These secrets for the URL that a request was redirected to, which may hold that request's under any name. */
  echoedIn(target: string, url: string, fields: Fields): Secrets {
    const values = this.valuesIn(url, fields);
    const isEchoed = replaceSecrets(target, values, () => REDACTED) !== target;
    // New ids, which must not be taken for those of the next request's own.
    const echoed = isEchoed ? values.map((value) => ({ ...value, id: `e${value.id}` })) : [];
    return new Secrets([...this.#names], [...this.#ignoredParams], echoed);
  }

  isSecretHeader(name: string): boolean {
    return name === 'cookie' || this.isSecretParam(name);
  }

  isSecretParam(name: string): boolean {
    return isBuiltInSecret(name) || (this.#names.size > 0 && this.#names.has(name.toLowerCase()));
  }

  isIgnoredParam(name: string): boolean {
    return this.#ignoredParams.has(name);
  }

  /** Whether the value must be neither stored nor shown. */
  isHiddenParam(name: string): boolean {
    if (this.#ignoredParams.has(name)) return true;
    return (
      this.isSecretParam(name) && (!PAGING_NAMES.has(plainName(name)) || this.#names.has(name.toLowerCase()))
    );
  }

  redactUrl(url: string): string {
    const [base, query] = splitQuery(url.replace(/^([a-z][\w+.-]*:\/\/)?[^/?#]*@/i, '$1'));
    if (query === '') return base;
    const pairs = splitPairs(query).map(({ name, value }) => ({
      name,
      value: value && this.isHiddenParam(decodeText(name)) ? REDACTED : value,
    }));
    return `${base}?${joinPairs(pairs)}`;
  }

  redactFields(fields: Fields): Fields {
    const shown = (name: string, value: string) => (name === 'referer' ? this.redactUrl(value) : value);
    return fields.map(([name, value]) => [name, this.isSecretHeader(name) ? REDACTED : shown(name, value)]);
  }

  /** Every credential in a request, in each spelling that an origin is likely to echo. 0.1.0 hid paging names too. */
  valuesIn(url: string, fields: Fields, withPaging = false): SecretValue[] {
    const values: SecretValue[] = [];
    const seen = new Map<string, number>();
    let paramCount = 0;
    const add = (place: string, text: string, written = text, param?: string) => {
      const count = (seen.get(place) ?? 0) + 1;
      seen.set(place, count);
      if (text === '' || (this.#echoed && param !== undefined && ++paramCount > MAX_SECRET_PARAMS)) return;
      const label = Buffer.from(place).toString('hex');
      spellingsOf(text, written).forEach((spelling, index) => {
        values.push({ id: `${label}x${count}x${index}`, param, text: spelling });
      });
    };
    for (const { name, value } of splitPairs(splitQuery(url)[1])) {
      const decoded = decodeText(name);
      const isHidden = this.isHiddenParam(decoded) || (withPaging && this.isSecretParam(decoded));
      if (value && isHidden) add(`?${decoded}`, decodeText(value), value, name);
      else if (value) {
        for (const [inner, text] of this.#nestedIn(value))
          add(`?${decoded}?${inner}`, text, encodeURIComponent(text), inner);
      }
    }
    for (const [name, value] of fields) {
      if (this.isSecretHeader(name)) for (const part of partsOf(name, value)) add(name, part);
    }
    return [...values, ...(this.#echoed ?? [])];
  }

  #nestedIn(value: string): Fields {
    if (!/[?%]/.test(value)) return [];
    const plain = unescaped(value);
    const query = plain.includes('?')
      ? Buffer.from(plain.slice(plain.indexOf('?')), 'latin1').toString()
      : '';
    return [...query.matchAll(NESTED_PARAM)].flatMap(([, name, text]) =>
      this.isHiddenParam(name!) ? [[name!, text!]] : [],
    );
  }
}

function spellingsOf(text: string, written: string): string[] {
  const encoded = encodeURIComponent(text);
  const formEncoded = new URLSearchParams([['', text]]).toString().slice(1);
  const rewritten = encodeURIComponent(written);
  const again = (spelling: string) => ['%25', '%2525'].map((percent) => spelling.replaceAll('%', percent));
  // Stored placeholders name these by position.
  return [written, encoded, formEncoded, rewritten, text, ...again(rewritten), ...again(encoded)];
}

function partsOf(name: string, value: string): string[] {
  if (name === 'cookie') return value.split(';').map((pair) => pair.slice(pair.indexOf('=') + 1).trim());
  const [, scheme, token] = /^(\w+) +(\S+)$/.exec(value) ?? [];
  if (!token) return [value];
  if (scheme!.toLowerCase() !== 'basic' && scheme !== DIGEST_LOGIN) return [token];
  const login = Buffer.from(token, 'base64').toString();
  const colon = login.indexOf(':');
  return [token, login.slice(colon + 1) || login.slice(0, colon)];
}

export function mapUrlFields(fields: Fields, change: (value: string) => string): Fields {
  return fields.map((field) => (URL_FIELDS.includes(field[0]) ? [field[0], change(field[1])] : field));
}
