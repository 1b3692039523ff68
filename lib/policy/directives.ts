import { byteRangeOf, getField, getTokens, type Fields } from '../models/fields.js';
import type { CachedRequest } from '../models/request.js';
import { remember } from '../values/remember.js';

/** `Cache-Control` directives by lower-case name. One without an argument has `undefined`. */
export type Directives = ReadonlyMap<string, string | undefined>;

const MEMBER = /(?:[^,"]|"(?:[^"\\]|\\.)*"?)+/g;
const DIRECTIVE = /^([^\s=;"]+)(?:="((?:[^"\\]|\\.)*)"$|=(.*)$|(.*))/s;

/** Only these are kept, so that what is remembered for an entry stays small whatever its origin sends. */
const KNOWN = new Set([
  ...'immutable max-age max-stale min-fresh must-revalidate must-understand no-cache no-store'.split(' '),
  ...'only-if-cached private proxy-revalidate public s-maxage stale-if-error stale-while-revalidate'.split(
    ' ',
  ),
]);

/** RFC 9111 §1.2.2. */
const MAX_DELTA_SECONDS = 2 ** 31;

/** The directives of a message. Of a repeated one, the first counts (RFC 9111 §4.2.1). */
export const directivesOf = remember(parseDirectives);

/** An origin sends the same header again and again, so its entries share one map. */
let last = { text: '', directives: parseText('') };

function parseDirectives(fields: Fields): Directives {
  const text = getField(fields, 'cache-control') ?? '';
  if (text !== last.text) last = { text, directives: parseText(text) };
  return last.directives;
}

function parseText(text: string): Directives {
  const directives = new Map<string, string | undefined>();
  for (const member of text.match(MEMBER) ?? []) {
    const [, name, quoted, bare] = DIRECTIVE.exec(member.trim().toLowerCase()) ?? [];
    if (name === undefined || !KNOWN.has(name)) continue;
    const argument = quoted?.replace(/\\(.)/g, '$1') ?? bare;
    // A bare `no-cache` is stricter than one that lists fields, so it wins wherever it stands.
    if (!directives.has(name) || (name === 'no-cache' && argument === undefined))
      directives.set(name, argument);
  }
  return directives;
}

/** A count of seconds in milliseconds, or `undefined` if the text is not one. */
export function parseDeltaMs(text: string | undefined): number | undefined {
  return text !== undefined && /^\d+$/.test(text)
    ? Math.min(Number(text), MAX_DELTA_SECONDS) * 1000
    : undefined;
}

/** Whether a response has `no-cache` for all of itself, rather than for some fields. */
export function hasBareNoCache(directives: Directives): boolean {
  return directives.has('no-cache') && !directives.get('no-cache');
}

/** What a request's own headers ask of the cache. */
export interface RequestDirectives {
  noStore: boolean;
  noCache: boolean;
  onlyIfCached: boolean;
  maxAgeMs: number;
  minFreshMs: number;
  maxStaleMs: number;
  staleIfErrorMs: number | undefined;
  /** `If-None-Match` or `If-Modified-Since`. */
  isConditional: boolean;
  /** `If-Match` or `If-Unmodified-Since`, which only an origin may evaluate (RFC 9111 §4.3.2). */
  hasOriginPrecondition: boolean;
  /** A `Range` in bytes. */
  range: string | undefined;
}

export function requestDirectivesOf(request: CachedRequest): RequestDirectives {
  return request.derive(parseRequestDirectives);
}

const DIRECTIVE_FIELDS = /^(?:cache-control|pragma|range|if-)/;
const NO_DIRECTIVES = directivesIn([]);

function parseRequestDirectives({ fields }: CachedRequest): RequestDirectives {
  return fields.some(([name]) => DIRECTIVE_FIELDS.test(name)) ? directivesIn(fields) : NO_DIRECTIVES;
}

function directivesIn(fields: Fields): RequestDirectives {
  const directives = parseDirectives(fields);
  const has = (name: string) => getField(fields, name) !== undefined;
  const deltaMs = (name: string) => parseDeltaMs(directives.get(name));
  const acceptsAnyStaleness = directives.has('max-stale') && directives.get('max-stale') === undefined;
  return {
    noStore: directives.has('no-store'),
    noCache: has('cache-control')
      ? directives.has('no-cache')
      : getTokens(fields, 'pragma').includes('no-cache'),
    onlyIfCached: directives.has('only-if-cached'),
    maxAgeMs: deltaMs('max-age') ?? Infinity,
    minFreshMs: deltaMs('min-fresh') ?? 0,
    maxStaleMs: acceptsAnyStaleness ? Infinity : (deltaMs('max-stale') ?? 0),
    staleIfErrorMs: deltaMs('stale-if-error'),
    isConditional: has('if-none-match') || has('if-modified-since'),
    hasOriginPrecondition: has('if-match') || has('if-unmodified-since'),
    range: byteRangeOf(fields),
  };
}
