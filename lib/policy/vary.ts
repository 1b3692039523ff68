import type { EntryHead, Reply } from '../models/entry.js';
import { getField, getTokens, isCoded, type Fields } from '../models/fields.js';
import { isGzipEncoded, isGzipFile } from '../models/gzip-file.js';
import { isRedirectStatus } from '../models/redirects.js';
import { shortSha256 } from '../values/hash.js';
import { compareText } from '../values/words.js';

/** Stands in `vary` for the cookies sent on the later hops of a redirect chain, which the key doesn't cover. */
const LATER_HOPS = ':hops';

/**
 * Stands in `vary` for what a download learnt of a gzip file. `KEPT`: it still has its `Content-Encoding`, so only
 * downloads may have it. The hash of no value: it had none to lose.
 */
const GZIP_FILE = ':gzip-file';
const KEPT = 'kept';

/** Marks in `vary` what only an intercepted call may have: one hop of a redirect, or a body that is still coded. */
const AS_SENT = ':as-sent';

const NO_HASHES: Fields = [];
/** An origin may list any number of names. */
const MAX_KEPT_HASHES = 12;

/** What selects a variant beside `Vary`. */
export interface Implied {
  /** Names that are compared as if `Vary` listed them. */
  readonly implied: readonly string[];
  /** The file that a download saves. */
  readonly fileName?: string | undefined;
  /** Such a call follows its own redirects, and is given a body decoded whatever codings it accepts. */
  readonly isIntercepted?: boolean;
}

/** The jar's cookies for one URL. */
export interface HopCookies {
  /** What counts for `Vary: Cookie`. */
  readonly varied: string;
  readonly identity: string;
}

/** Tells which stored variants a request selects (RFC 9111 §4.1). */
export class VariantMatcher {
  readonly #key: string;
  readonly #sent: Fields;
  readonly #ignored: ReadonlySet<string>;
  readonly #more: Implied;
  /** This request's own hashes. Once they are all of an entry's `vary` they are that array, which is quick to tell. */
  #hashes: Fields = NO_HASHES;

  /** `sent` is what counts of the fields on the wire. */
  constructor(key: string, sent: Fields, ignored: ReadonlySet<string>, more: Implied = { implied: [] }) {
    this.#more = more;
    this.#key = key;
    this.#sent = sent;
    this.#ignored = ignored;
  }

  /** The matcher for the same request with other fields on the wire. */
  for(sent: Fields): VariantMatcher {
    return new VariantMatcher(this.#key, sent, this.#ignored, this.#more);
  }

  /** The `vary` of the entry for a reply to this request. */
  describe(reply: Reply, laterHops: readonly HopCookies[]): Fields {
    const listed = [...reply.history, reply].flatMap(({ headers }) => getTokens(headers, 'vary'));
    const { implied, isIntercepted } = this.#more;
    const isNegotiated = isCoded(reply.headers) && getField(this.#sent, 'accept-encoding') !== undefined;
    const names = [...new Set([...listed, ...implied])].filter(
      (name) => !name.startsWith(':') && !(isIntercepted && name === 'accept-encoding' && !isNegotiated),
    );
    // An ignored header matches for no session but one that ignores it too.
    const vary = names.map((name) => [name, this.#ignored.has(name) ? '' : this.#hashOf(name)] as const);
    if (this.#wantsGzip(reply))
      vary.push([GZIP_FILE, isGzipEncoded(reply.headers) ? KEPT : this.#hashOf(GZIP_FILE)]);
    if (isIntercepted && (isRedirectStatus(reply.status) || isCoded(reply.headers)))
      vary.push([AS_SENT, KEPT]);
    return laterHops.length === 0 ? vary : [...vary, [LATER_HOPS, this.#hashOfHops(vary, laterHops)]];
  }

  matches(entry: EntryHead, laterHops: readonly HopCookies[]): boolean {
    const { isIntercepted } = this.#more;
    if (isIntercepted && entry.history.length > 0) return false;
    const wantsGzip = this.#wantsGzip(entry);
    // Another call may have decoded it, which would have cost it its length.
    if (wantsGzip && !getField(entry.vary, GZIP_FILE) && !getField(entry.headers, 'content-length'))
      return false;
    if (entry.vary === this.#hashes) return true;
    if (entry.vary.every(([name, hash]) => name !== LATER_HOPS && hash === this.#hashOf(name))) {
      if (entry.vary.length === this.#hashes.length) this.#hashes = entry.vary;
      return true;
    }
    for (const [name, hash] of entry.vary) {
      if (wantsGzip && name === GZIP_FILE) continue;
      if (isIntercepted && (name === AS_SENT || (name === 'accept-encoding' && !isCoded(entry.headers))))
        continue;
      if (
        name === LATER_HOPS ? hash === this.#hashOfHops(entry.vary, laterHops) : hash === this.#hashOf(name)
      ) {
        continue;
      }
      if (!this.#ignored.has(name) && !(name === 'accept-language' && this.#prefers(entry))) return false;
    }
    return true;
  }

  #wantsGzip(reply: Reply): boolean {
    const { fileName } = this.#more;
    return fileName !== undefined && reply.status < 300 && isGzipFile(fileName, reply);
  }

  /** Whether the response is in the one language that the request likes best. */
  #prefers(entry: EntryHead): boolean {
    const [best, next] = rankLanguages(getField(this.#sent, 'accept-language') ?? '');
    if (!best || best.weight === 0 || best.weight === next?.weight) return false;
    return getField(entry.headers, 'content-language')?.toLowerCase() === best.tag;
  }

  #hashOf(name: string): string {
    let hash = this.#hashes.find((known) => known[0] === name)?.[1];
    if (hash === undefined) {
      const value = getField(this.#sent, name);
      hash = this.#hash(value === undefined ? null : normalizeValue(name, value));
      if (this.#hashes.length < MAX_KEPT_HASHES) this.#hashes = this.#hashes.concat([[name, hash]]);
    }
    return hash;
  }

  #hashOfHops(vary: Fields, hops: readonly HopCookies[]): string {
    const variesByCookie = Boolean(getField(vary, 'cookie'));
    return this.#hash(hops.map(({ identity, varied }) => (variesByCookie ? varied : identity)));
  }

  /** Salted with the key, so that equal values in two entries can't be told to be equal. */
  #hash(value: unknown): string {
    return shortSha256(this.#key + JSON.stringify(value), 32);
  }
}

function normalizeValue(name: string, value: string): string {
  if (name === 'accept-language') return JSON.stringify(rankLanguages(value));
  if (name === 'cookie' || name === 'authorization') return value;
  const members = (value.match(/(?:[^,"]|"(?:[^"\\]|\\.)*"?)+/g) ?? []).map((member) => member.trim());
  if (name !== 'accept-encoding') return members.join(',');
  return members
    .map((member) => member.toLowerCase().replace(/\s/g, ''))
    .sort()
    .join(',');
}

/** `Accept-Language` by meaning: its tags from best to worst, whatever their order, case and spacing. */
function rankLanguages(value: string): { tag: string; weight: number }[] {
  const members = value.toLowerCase().replace(/\s/g, '').split(',').filter(Boolean);
  const ranked = members.map((member) => {
    const [, tag = member, weight = '1'] = /^([^;]+);q=([01](?:\.\d*)?)$/.exec(member) ?? [];
    return { tag, weight: Number(weight) };
  });
  return ranked.sort((a, b) => b.weight - a.weight || compareText(a.tag, b.tag));
}
