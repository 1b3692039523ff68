import { NO_COOKIES, withCookies, type Cookies, type CookieView } from '../cookies/cookies.js';
import type { KeyBuilder } from '../keys/key-builder.js';
import { reveal } from '../keys/placeholders.js';
import type { EntryHead, Reply } from '../models/entry.js';
import type { CachedRequest } from '../models/request.js';
import { VariantMatcher } from '../policy/vary.js';
import { invalid, type Awaitable } from '../values/check.js';
import type { RememberedRequests } from './remembered-requests.js';
import type { CacheKey, Call, Transaction } from './transaction.js';

/** Works out a call's key. Overrides run on every call; only the hashing is spared when they say the same. */
export class CacheKeys {
  constructor(
    private readonly builder: KeyBuilder,
    private readonly describe: (request: CachedRequest) => string,
    private readonly cookies: Cookies | undefined,
    private readonly remembered: RememberedRequests,
  ) {}

  of(call: Call): Awaitable<CacheKey> {
    const { request, settings } = call;
    const known = this.remembered.keyOf(request);
    const view = (settings.usesCookies && this.cookies?.viewFor(request.url, known?.cookies)) || NO_COOKIES;
    return view instanceof Promise
      ? view.then((cookies) => this.withCookies(call, cookies, known))
      : this.withCookies(call, view, known);
  }

  withCookies({ request, settings }: Call, cookies: CookieView, known?: CacheKey): CacheKey {
    const what = this.describe(request);
    const who = this.builder.identity(request);
    const { followsRedirects } = settings;
    const tlsIdentity = settings.tls.identity;
    const isSameRoute = known?.followsRedirects === followsRedirects && known.tlsIdentity === tlsIdentity;
    if (isSameRoute && known.cookies === cookies && known.what === what && known.who === who) return known;

    if (typeof what !== 'string') throw invalid('build() or cacheKey()', what, 'it to return a string');
    if (typeof who !== 'string') throw invalid('identity()', who, 'it to return a string');
    const { method, url, fields } = request;
    const route = `${followsRedirects ? 'follow' : 'manual'} ${tlsIdentity}`;
    const key = this.builder.keyOf({ method, what, who, cookies: cookies.identity, route });
    const matcher = new VariantMatcher(key, withCookies(fields, cookies), this.builder.ignoredHeaders);
    const group = known?.group ?? this.builder.groupOf(url);
    return { key, group, matcher, cookies, what, who, followsRedirects, tlsIdentity, isOffered: false };
  }

  /** Whether a stored entry is the variant that this call selects. */
  selects({ call, cacheKey: { matcher } }: Transaction, head: EntryHead): Awaitable<boolean> {
    if (head.history.length === 0) return matcher.matches(head, []);
    return this.laterHops(call, reveal(head, call.request)).then((hops) => matcher.matches(head, hops));
  }

  /** The cookies that the jar would now send on each hop of a chain but the first. */
  async laterHops({ settings }: Call, reply: Reply): Promise<CookieView[]> {
    const cookies = settings.usesCookies ? this.cookies : undefined;
    const urls = [...reply.history, reply].slice(1).map(({ url }) => url);
    return cookies ? Promise.all(urls.map((url) => cookies.viewAt(url))) : urls.map(() => NO_COOKIES);
  }
}
