import { isNeutralCookie } from '../models/cookie-kinds.js';
import { cookiesIn, type Fields } from '../models/fields.js';
import { bodyFieldsOf, paramsOf, segmentsOf } from '../models/request-fields.js';
import type { CachedRequest } from '../models/request.js';
import { looksRandom, tableOf, wordsOf } from '../values/words.js';

/** A field with such a word in its name holds a token, however its value looks. */
const TOKEN_WORD =
  /^[cx]srf|token$|nonce$|^(?:crumb|authenticity|viewstate|eventvalidation|sesskey|formkey)$/;

/** Headers with one of these words are made by the client, so they can't have come from a response. */
const CLIENT_WORDS =
  tableOf(`host agent accept content referer origin if date sec trace traceparent tracestate
  baggage correlation idempotency invocation stainless amz`);

const RANDOM_LENGTH = 8;
const MAX_TOKENS = 16;
const MAX_TOKEN_LENGTH = 64;

export interface Token {
  readonly text: string;
  /** `named` if its field's name says that it is one. Any other may as well be the id of some data. */
  readonly kind: 'named' | 'value' | 'path';
}

/**
 * The values in a write that may have come from a response, the likeliest first. Of each it takes the longest run of
 * characters that no kind of escaping changes.
 */
export function tokensIn(request: CachedRequest): Token[] {
  const headers = request.fields.flatMap(([name, value]): Fields => {
    if (name === 'cookie') return cookiesIn(value).filter(([key]) => !isNeutralCookie(key));
    return name === 'x-request-id' || wordsOf(name).some((word) => CLIENT_WORDS.has(word))
      ? []
      : [[name, value]];
  });
  const [named, others] = [new Map<string, Token>(), new Map<string, Token>()];
  const isTokenName = memoized((name) => wordsOf(name).some((word) => TOKEN_WORD.test(word)));
  const consider = (value: string, kind: Token['kind']) => {
    const tokens = kind === 'named' ? named : others;
    const text = tokens.size < MAX_TOKENS ? longestRunIn(value) : '';
    if (kind === 'named' ? text.length > 1 : looksRandom(text, RANDOM_LENGTH) && !others.has(text))
      tokens.set(text, { text, kind });
  };
  for (const [name, value] of [...headers, ...paramsOf(request.url), ...request.derive(bodyFieldsOf)]) {
    consider(value, isTokenName(name) ? 'named' : 'value');
  }
  for (const segment of segmentsOf(request.url)) consider(segment, 'path');
  return [...named.values(), ...others.values()].slice(0, MAX_TOKENS);
}

function memoized(test: (name: string) => boolean): (name: string) => boolean {
  const results = new Map<string, boolean>();
  return (name) => results.get(name) ?? results.set(name, test(name)).get(name)!;
}

function longestRunIn(value: string): string {
  const runs =
    value
      .slice(0, 1000)
      .replace(/%[\da-f]{2}|\\u[\da-f]{4}|&#?\w+;/gi, ' ')
      .match(/[\w-]+/g) ?? [];
  return runs
    .reduce((longest, run) => (run.length > longest.length ? run : longest), '')
    .slice(0, MAX_TOKEN_LENGTH);
}

/** A short token may turn up inside a word by chance, so it counts only where it stands alone. */
export function holdsToken(bytes: Buffer, token: string): boolean {
  if (!bytes.includes(token, 0, 'latin1')) return false;
  return (
    token.length >= RANDOM_LENGTH ||
    new RegExp(`(?<![\\w-])${token}(?![\\w-])`).test(bytes.toString('latin1'))
  );
}
