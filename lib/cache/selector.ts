import { types } from 'node:util';
import type { KeyBuilder } from '../keys/key-builder.js';
import { hasSecretParams } from '../keys/secret-params.js';
import { firstUrlOf, summarize, type EntrySummary } from '../models/entry.js';
import { paramsOf } from '../models/request-fields.js';
import { REDACTED } from '../models/secrets.js';
import { compilePattern, type UrlPattern } from '../policy/url-rules.js';
import { isPartOf } from '../tiers/manifest.js';
import type { Matches } from '../tiers/pending.js';
import { checkBoolean, checkFunction, checkText } from '../values/check.js';
import { parseCutoff, type Duration } from '../values/duration.js';
import { checkOptionNames } from '../values/option-names.js';

/** Chooses entries. An entry must match all that are given. */
export interface Selector {
  /** The entries of this URL, for every method, identity and variant. A credential that it leaves out matches any. */
  url?: string | URL;
  /** A glob as in `urlTtl`, or a RegExp, for the URL that was asked for. */
  pattern?: UrlPattern;
  /** A response's `cacheKey`. */
  key?: string;
  /** One of the `tags` that a call gave it. */
  tag?: string;
  /** `true` for expired entries, `false` for fresh ones. */
  expired?: boolean;
  /** Created more than this long ago, or before this date. */
  olderThan?: Duration | Date;
  /** A test of your own. It can't be async. */
  where?: (entry: EntrySummary) => boolean;
}

export interface SelectorContext {
  keyBuilder: KeyBuilder;
  nowMs: number;
  /** The absolute forms of a caller's URL: as given, and with the session's params. */
  urlsOf: (url: string | URL) => string[];
}

const NAMES = ['url', 'pattern', 'key', 'tag', 'expired', 'olderThan', 'where'] as const;

export function isEmptySelector(selector: Selector): boolean {
  return NAMES.every((name) => selector[name] === undefined);
}

export function compileSelector(selector: Selector, { keyBuilder, nowMs, urlsOf }: SelectorContext): Matches {
  checkOptionNames('a selector', selector, NAMES);
  const { url, pattern, key, tag, expired, olderThan, where } = selector;
  const tests: Matches[] = [];
  if (url !== undefined) {
    const targets = urlsOf(url).map((absolute) => ({ absolute, group: keyBuilder.groupOf(absolute) }));
    tests.push((head) => {
      // By its URL too, for an entry that was stored under other key rules. What those ignored matches any value.
      const stored = firstUrlOf(head);
      const ignored = paramsOf(stored).flatMap(([name, value]) => (value === REDACTED ? name : []));
      const own = keyBuilder.groupOf(stored, ignored);
      const isSame = ({ absolute, group }: (typeof targets)[number]) =>
        group === head.group ||
        own === (ignored.length === 0 ? group : keyBuilder.groupOf(absolute, ignored));
      return targets.some(
        (target) => isSame(target) && hasSecretParams(head, target.absolute, keyBuilder.secrets),
      );
    });
  }
  if (pattern !== undefined) {
    const matches = compilePattern('pattern', pattern);
    tests.push((head) => matches(firstUrlOf(head)));
  }
  if (key !== undefined && checkText('key', key))
    tests.push((head) => head.key === key || isPartOf(head.key, key));
  if (tag !== undefined && checkText('tag', tag)) tests.push((head) => head.tags.includes(tag));
  if (expired !== undefined) {
    checkBoolean('expired', expired, false);
    tests.push((head) => nowMs >= (head.expiresAt ?? Infinity) === expired);
  }
  if (olderThan !== undefined) {
    const cutoff = parseCutoff('olderThan', olderThan, nowMs);
    tests.push((head) => head.receivedAt < cutoff);
  }
  if (where !== undefined && checkFunction('where', where) !== undefined) {
    tests.push((head) => {
      const result: unknown = where(summarize(head, nowMs));
      // A promise would count as true, and so delete everything.
      if (types.isPromise(result)) throw new TypeError('`where` must return true or false, not a promise');
      return Boolean(result);
    });
  }
  return (head) => tests.every((test) => test(head));
}
