import { plainName, tableOf, wordsOf } from '../values/words.js';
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

/** A shorter value may turn up in a URL by chance, so it is replaced only after its own name. */
const DISTINCTIVE_LENGTH = 8;

function isBuiltInSecret(name: string): boolean {
  if (!/auth|token|key|secret|password|session|signature/i.test(name)) return false;
  if (/^(x[-_])?idempotency[-_]?key$/i.test(name)) return false;
  return [...wordsOf(name.toLowerCase()), ...wordsOf(name)].some((word) => SECRET_WORDS.has(word));
}

/** One spelling of a credential that a request carries. */
export interface SecretValue {
  /** The same for the same place and spelling in any request. */
  id: string;
  /** The parameter that it belongs to, as written. */
  param?: string;
  text: string;
}

/** Which headers and parameters are credentials, and how to keep their values out of sight. */
export class Secrets {
  static readonly builtIn = new Secrets([], []);

  readonly #names: Set<string>;
  readonly #ignoredParams: Set<string>;

  constructor(names: readonly string[], ignoredParams: readonly string[]) {
    this.#names = new Set(names.map((name) => name.toLowerCase()));
    this.#ignoredParams = new Set(ignoredParams.flatMap((path) => [path, path.split('.').at(-1)!]));
  }

  /** These secrets, with more parameters ignored. */
  ignoring(params: readonly string[] = []): Secrets {
    if (params.length === 0) return this;
    return new Secrets([...this.#names], [...this.#ignoredParams, ...params]);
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
    return fields.map(([name, value]) => [name, this.isSecretHeader(name) ? REDACTED : value]);
  }

  /** Every credential in a request, in each spelling that an origin is likely to echo. 0.1.0 hid paging names too. */
  valuesIn(url: string, fields: Fields, withPaging = false): SecretValue[] {
    const values: SecretValue[] = [];
    const seen = new Map<string, number>();
    const add = (place: string, text: string, written = text, param?: string) => {
      const count = (seen.get(place) ?? 0) + 1;
      seen.set(place, count);
      if (text === '') return;
      const label = Buffer.from(place).toString('hex');
      spellingsOf(text, written).forEach((spelling, index) => {
        values.push({ id: `${label}x${count}x${index}`, param, text: spelling });
      });
    };
    for (const { name, value } of splitPairs(splitQuery(url)[1])) {
      const decoded = decodeText(name);
      const isHidden = this.isHiddenParam(decoded) || (withPaging && this.isSecretParam(decoded));
      if (value && isHidden) add(`?${decoded}`, decodeText(value), value, name);
    }
    for (const [name, value] of fields) {
      if (this.isSecretHeader(name)) for (const part of partsOf(name, value)) add(name, part);
    }
    return values;
  }
}

function spellingsOf(text: string, written: string): string[] {
  const encoded = encodeURIComponent(text);
  const formEncoded = new URLSearchParams([['', text]]).toString().slice(1);
  return [written, encoded, formEncoded, encodeURIComponent(written), text];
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

/** Replaces each of `values` in a text that holds URLs. */
export function replaceSecrets(
  text: string,
  values: readonly SecretValue[],
  replacement: (value: SecretValue) => string,
): string {
  const present = values.filter((value) => text.includes(value.text));
  if (present.length === 0) return text;
  present.sort((a, b) => b.text.length - a.text.length);

  let result = '';
  for (let at = 0; at < text.length;) {
    const found = present.find((value) => standsAt(text, at, value));
    result += found ? replacement(found) : text[at];
    at += found ? found.text.length : 1;
  }
  return result;
}

function standsAt(text: string, at: number, { text: secret, param }: SecretValue): boolean {
  if (!text.startsWith(secret, at)) return false;
  if (secret.length >= DISTINCTIVE_LENGTH) return true;
  const isWholeValue = /^[&#>;, ]?$/.test(text.charAt(at + secret.length));
  return isWholeValue && (text.endsWith(`?${param}=`, at) || text.endsWith(`&${param}=`, at));
}

export function mapUrlFields(fields: Fields, change: (value: string) => string): Fields {
  return fields.map((field) => (URL_FIELDS.includes(field[0]) ? [field[0], change(field[1])] : field));
}
