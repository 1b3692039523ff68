import { NO_COOKIES, withCookies, type Cookies, type CookieView } from '../cookies/cookies.js';
import type { KeyBuilder } from '../keys/key-builder.js';
import { reveal } from '../keys/placeholders.js';
import type { EntryHead, Reply } from '../models/entry.js';
import type { CachedRequest } from '../models/request.js';
import { VariantMatcher } from '../policy/vary.js';
import { invalid, type Awaitable } from '../values/check.js';
import type { Call, Job, Keyed, Sending } from './call.js';

interface Remembered extends Keyed {
  readonly what: string;
  readonly who: string;
  readonly sending: Sending;
}

/** Works out a call's key. Overrides run on every call; only the hashing is spared when they say the same. */
export class Keyer {
  readonly #builder: KeyBuilder;
  readonly #cacheKey: (request: CachedRequest) => string;
  readonly #cookies: Cookies | undefined;
  readonly #remembered = new WeakMap<CachedRequest, Remembered>();

  constructor(
    builder: KeyBuilder,
    cacheKey: (request: CachedRequest) => string,
    cookies: Cookies | undefined,
  ) {
    this.#builder = builder;
    this.#cacheKey = cacheKey;
    this.#cookies = cookies;
  }

  key(call: Call): Awaitable<Keyed> {
    const view = this.#cookies && call.sending.usesCookies ? this.#cookies.viewFor(call.request) : NO_COOKIES;
    return view instanceof Promise
      ? view.then((cookies) => this.keyWith(call, cookies))
      : this.keyWith(call, view);
  }

  /** Whether a stored entry is the variant that this call selects. */
  fits({ call, keyed }: Pick<Job, 'call' | 'keyed'>, head: EntryHead): Awaitable<boolean> {
    if (head.history.length === 0) return keyed.matcher.matches(head, []);
    return this.laterHops(call, reveal(head, call.request)).then((hops) => keyed.matcher.matches(head, hops));
  }

  /** The cookies that the jar would now send on each hop of a chain but the first. */
  async laterHops({ sending }: Call, reply: Reply): Promise<CookieView[]> {
    const cookies = sending.usesCookies ? this.#cookies : undefined;
    const urls = [...reply.history, reply].slice(1).map(({ url }) => url);
    return cookies ? Promise.all(urls.map((url) => cookies.viewAt(url))) : urls.map(() => NO_COOKIES);
  }

  keyWith({ request, sending }: Call, cookies: CookieView): Keyed {
    const what = this.#cacheKey(request);
    const who = this.#builder.identity(request);
    const known = this.#remembered.get(request);
    const isKnown =
      known !== undefined &&
      known.what === what &&
      known.who === who &&
      known.cookies === cookies &&
      (known.sending === sending || routeOf(known.sending) === routeOf(sending));
    if (isKnown) return known;

    if (typeof what !== 'string') throw invalid('build() or cacheKey()', what, 'it to return a string');
    if (typeof who !== 'string') throw invalid('identity()', who, 'it to return a string');
    const { method, url, fields } = request;
    const key = this.#builder.keyOf({
      method,
      what,
      who,
      cookies: cookies.identity,
      route: routeOf(sending),
    });
    const matcher = new VariantMatcher(key, withCookies(fields, cookies), this.#builder.ignoredHeaders);
    const keyed = {
      key,
      group: known?.group ?? this.#builder.groupOf(url),
      cookies,
      matcher,
      what,
      who,
      sending,
    };
    this.#remembered.set(request, keyed);
    return keyed;
  }
}

function routeOf({ followsRedirects, tls }: Sending): string {
  return `${followsRedirects ? 'follow' : 'manual'} ${tls.identity}`;
}
