/** `Referer` and `Origin`, by the Referrer Policy and Fetch standards. */
import { getTokens, type Fields } from '../../models/fields.js';

type Extent = 'url' | 'origin' | 'none';

/** How much of the referrer goes to its own origin, to another, and from a secure URL to one that is not. */
const POLICIES = {
  'no-referrer': ['none', 'none', 'none'],
  'no-referrer-when-downgrade': ['url', 'url', 'none'],
  origin: ['origin', 'origin', 'origin'],
  'origin-when-cross-origin': ['url', 'origin', 'origin'],
  'same-origin': ['url', 'none', 'none'],
  'strict-origin': ['origin', 'origin', 'none'],
  'strict-origin-when-cross-origin': ['url', 'origin', 'none'],
  'unsafe-url': ['url', 'url', 'url'],
} as const satisfies Record<string, readonly [same: Extent, other: Extent, downgrade: Extent]>;

export type ReferrerPolicy = keyof typeof POLICIES;

export const DEFAULT_POLICY: ReferrerPolicy = 'strict-origin-when-cross-origin';

const MAX_REFERRER_LENGTH = 4096;
const LOOPBACK_HOST = /^(?:127(?:\.\d+){3}|\[::1\]|(?:.*\.)?localhost\.?)$/;
const GLOBAL_ORIGIN = Symbol.for('undici.globalOrigin.1');

/** The URL that undici's `setGlobalOrigin` has given the program, as a page has one in a browser. */
export function globalOrigin(): URL | undefined {
  return (globalThis as { [GLOBAL_ORIGIN]?: URL })[GLOBAL_ORIGIN];
}

/** The last known policy in a response's `Referrer-Policy`. */
export function policyIn(headers: Fields): ReferrerPolicy | undefined {
  const isKnown = (token: string): token is ReferrerPolicy => Object.hasOwn(POLICIES, token);
  return getTokens(headers, 'referrer-policy').filter(isKnown).at(-1);
}

export function refererFor(referrer: string, policy: ReferrerPolicy, target: URL): string | undefined {
  const source = new URL(referrer);
  if (source.origin === 'null' || source.protocol === 'blob:') return undefined;
  const [same, other, downgrade] = POLICIES[policy];
  const isDowngrade = isTrustworthy(source) && !isTrustworthy(target);
  const extent = source.origin === target.origin ? same : isDowngrade ? downgrade : other;
  if (extent === 'none') return undefined;
  source.username = source.password = source.hash = '';
  return extent === 'url' && source.href.length <= MAX_REFERRER_LENGTH ? source.href : `${source.origin}/`;
}

/** The `Origin` of a request other than a GET or a HEAD. It is hidden where the referrer would be. */
export function originFor(page: URL, policy: ReferrerPolicy, target: URL): string {
  const [same, other, downgrade] = POLICIES[policy];
  const isDowngrade = page.protocol === 'https:' && target.protocol !== 'https:';
  const extent = page.origin === target.origin ? same : isDowngrade ? downgrade : other;
  return extent === 'none' ? 'null' : page.origin;
}

function isTrustworthy({ protocol, hostname }: URL): boolean {
  return protocol === 'https:' || protocol === 'wss:' || LOOPBACK_HOST.test(hostname);
}
