import { siteOf } from '../cookies/site.js';
import { NO_COOKIES, OMITTED_COOKIES, withCookies, type CookieView } from '../cookies/view.js';
import type { OwnSessions } from '../identity/own-sessions.js';
import { KeyBuilder, OTHER_FIELDS, type KeyParts } from '../keys/key-builder.js';
import { pathGroupOf } from '../keys/paths.js';
import { reveal } from '../keys/placeholders.js';
import { isConstant, selectionOf, withoutWildcards } from '../keys/selection.js';
import { countedFields } from '../keys/user-fields.js';
import type { EntryHead, Reply } from '../models/entry.js';
import { getField, withoutFields, type Fields } from '../models/fields.js';
import { OPTIONS, type CachedRequest, type RequestOptions, type User } from '../models/request.js';
import { VariantMatcher } from '../policy/vary.js';
import { invalid, type Awaitable } from '../values/check.js';
import { isLegacy } from '../values/envelope.js';
import type { RememberedRequests } from './remembered-requests.js';
import { jarOf, type CacheKey, type Call, type LegacyKey, type Transaction } from './transaction.js';

const NONE: readonly string[] = [];

/** What selects a representation, but is no part of an imported entry's key. */
const NEGOTIATED = ['accept', 'accept-language'];

/** Works out a call's key. Overrides run on every call; only the hashing is spared when they say the same. */
export class CacheKeys {
  /** Most requests have the same headers as the one before. */
  #last: { fields: Fields; options: RequestOptions; selection: Fields } | undefined;

  constructor(
    private readonly builder: KeyBuilder,
    private readonly describe: (request: CachedRequest) => string,
    private readonly cacheControl: boolean,
    private readonly agentIdentity: string,
    private readonly ownSessions: OwnSessions,
    private readonly remembered: RememberedRequests,
    private readonly warnOnce: (kind: string, message: string) => void,
  ) {}

  of(call: Call): Awaitable<CacheKey> {
    const { request, settings, caller } = call;
    const known = this.remembered.keyOf(request);
    const view = settings.usesCookies
      ? (caller.cookies?.viewFor(request.url, known?.cookies) ?? NO_COOKIES)
      : OMITTED_COOKIES;
    return view instanceof Promise
      ? view.then((cookies) => this.withCookies(call, cookies, known))
      : this.withCookies(call, view, known);
  }

  withCookies(call: Call, cookies: CookieView, known?: CacheKey): CacheKey {
    const { request, settings } = call;
    const { builder } = this;
    const what = this.describe(request);
    const who = builder.identity(request);
    const { followsRedirects } = settings;
    const tlsIdentity = settings.tls.identity;
    const marksVersion = this.ownSessions.version;
    const isSameRoute = known?.followsRedirects === followsRedirects && known.tlsIdentity === tlsIdentity;
    const isSameCaller = isSameRoute && known.cookies === cookies && known.marksVersion === marksVersion;
    if (isSameCaller && known.what === what && known.who === who) return known;

    if (typeof what !== 'string') throw invalid('build() or cacheKey()', what, 'it to return a string');
    if (typeof who !== 'string') throw invalid('identity()', who, 'it to return a string');
    const { url } = request;
    const { ignoredParams, isUndecoded, fileName } = request[OPTIONS];
    const site = known?.site ?? siteOf(url);
    const selection = this.#selectionOf(request);
    const key = builder.keyOf(this.#partsOf(call, { what, who, cookies, site }, selection));
    const implied = getField(selection, 'accept-language') === undefined ? NONE : ['accept-language'];
    const matcher = new VariantMatcher(key, this.variedFields(request, cookies), builder.ignoredHeaders, {
      implied,
      fileName: isUndecoded ? undefined : fileName,
      isIntercepted: settings.ownTransport !== undefined,
    });
    const group = known?.group ?? builder.groupOf(url, ignoredParams);
    const pathGroup = known ? known.pathGroup : pathGroupOf(builder, url);
    // prettier-ignore
    return {
      key, group, pathGroup, matcher, cookies, site, marksVersion, what, who, followsRedirects, tlsIdentity,
      isOffered: false, legacy: undefined, imported: undefined,
    };
  }

  identityOf(request: CachedRequest): string {
    return this.builder.identity(request);
  }

  /** What counts for `Vary` of the fields on the wire. */
  variedFields(request: CachedRequest, cookies: CookieView): Fields {
    return withoutWildcards(withCookies(countedFields(request, this.builder.matchCookies), cookies.varied));
  }

  legacyOf({ call, cacheKey }: Transaction): LegacyKey {
    if (cacheKey.legacy) return cacheKey.legacy;
    const { request } = call;
    const { group, pathGroup, what, who, cookies, site } = cacheKey;
    const { user, isUndecoded } = request[OPTIONS];
    const identity = user || isUndecoded || this.#marksOf(call, site) ? undefined : cookies.legacyIdentity;
    const parts = { method: request.method, what, who, route: routeOf(call), more: NONE };
    const key = identity === undefined ? cacheKey.key : this.builder.keyOf({ ...parts, cookies: identity });
    const matcher = new VariantMatcher(
      key,
      withCookies(request.fields, cookies.header),
      this.builder.ignoredHeaders,
      { implied: NONE, isIntercepted: call.settings.ownTransport !== undefined },
    );
    const doubtful = this.#selectionOf(request)
      .map(([name]) => name)
      .filter((name) => !isConstant(name));
    if (cookies === OMITTED_COOKIES) doubtful.push('cookie');
    if (this.agentIdentity) doubtful.push(':agent');
    return (cacheKey.legacy = { key, group, pathGroup, matcher, doubtful, isFallback: key !== cacheKey.key });
  }

  /**
   * The key of another tool's response to this call: that of the same call with no `Accept` or `Accept-Language`.
   * It holds one hop of a redirect, so it also serves calls that follow none.
   */
  importedOf({ call, cacheKey }: Pick<Transaction, 'call' | 'cacheKey'>): CacheKey {
    if (cacheKey.imported) return cacheKey.imported;
    const { request, settings } = call;
    const selection = this.#selectionOf(request);
    const rest = withoutFields(selection, NEGOTIATED);
    const user = userOfHop(call);
    const route = routeOf(call, true);
    const isSame =
      rest.length === selection.length && user === request[OPTIONS].user && route === routeOf(call);
    if (isSame) return (cacheKey.imported = cacheKey);

    const key = this.builder.keyOf({ ...this.#partsOf(call, cacheKey, rest, user), route });
    const { isUndecoded, fileName } = request[OPTIONS];
    const fields = withoutFields(this.variedFields(request, cacheKey.cookies), ['accept']);
    const matcher = new VariantMatcher(key, fields, this.builder.ignoredHeaders, {
      implied: NONE,
      fileName: isUndecoded ? undefined : fileName,
      isIntercepted: settings.ownTransport !== undefined,
    });
    return (cacheKey.imported = { ...cacheKey, key, matcher, legacy: undefined });
  }

  /** The key that this call would have in another namespace, with its matcher. */
  inNamespace({ call, cacheKey }: Transaction, namespace: string): CacheKey {
    const parts = this.#partsOf(call, cacheKey, this.#selectionOf(call.request));
    const key = new KeyBuilder({ namespace }).keyOf(parts);
    const fields = this.variedFields(call.request, cacheKey.cookies);
    const matcher = new VariantMatcher(key, fields, this.builder.ignoredHeaders);
    return { ...cacheKey, key, matcher, legacy: undefined, imported: undefined };
  }

  /** Whether a stored entry is the variant that this call selects. */
  selects(transaction: Transaction, head: EntryHead): Awaitable<boolean> {
    const { call, cacheKey } = transaction;
    if (head.isImported) return this.#selectsImported(transaction, head);
    const { matcher } = isLegacy(head) ? this.legacyOf(transaction) : cacheKey;
    if (head.history.length === 0) return matcher.matches(head, []);
    return this.laterHops(call, reveal(head, call.request)).then((hops) =>
      matcher.matches(head, isLegacy(head) ? hops.map(asLegacy) : hops),
    );
  }

  /** The cookies that the jar would now send on each hop of a chain but the first. */
  async laterHops(call: Call, reply: Reply): Promise<CookieView[]> {
    const cookies = jarOf(call);
    const urls = [...reply.history, reply].slice(1).map(({ url }) => url);
    return cookies ? Promise.all(urls.map((url) => cookies.viewAt(url))) : urls.map(() => NO_COOKIES);
  }

  /** Warns if an entry varies by a credential that this session ignores. */
  warnIfShared(request: CachedRequest, { vary }: EntryHead): void {
    const { ignoredHeaders, secrets } = this.builder;
    if (ignoredHeaders.size === 0 || request[OPTIONS].user) return;
    for (const [name] of vary) {
      if (!ignoredHeaders.has(name) || !secrets.isSecretHeader(name)) continue;
      if (getField(request.fields, name) === undefined) continue;
      this.warnOnce(
        'ignored credential',
        `A response varies by \`${name}\`, but \`ignoredHeaders\` lists it, so all users share that response. ` +
          'To keep hits across rotating credentials, set `user` instead.',
      );
    }
  }

  /** The browser's language matters only to a call that asks for one. */
  #selectsImported(transaction: Transaction, head: EntryHead): boolean {
    const { call, cacheKey } = transaction;
    const { matcher } = head.key === cacheKey.key ? cacheKey : this.importedOf(transaction);
    const takesAny = (getField(call.request.fields, 'accept-language') ?? '*') === '*';
    return matcher.matches(takesAny ? { ...head, vary: withoutFields(head.vary, NEGOTIATED) } : head, []);
  }

  #partsOf(
    call: Call,
    { what, who, cookies, site }: Pick<CacheKey, 'what' | 'who' | 'cookies' | 'site'>,
    selection: Fields,
    user = call.request[OPTIONS].user,
  ): KeyParts {
    const { method, [OPTIONS]: options } = call.request;
    const marks = this.#marksOf(call, site);
    const more = [
      ...(user ? ['user', user.name, user.otherCredentials] : NONE),
      ...(selection.length > 0 ? ['selects', selection] : NONE),
      ...(marks ? ['sign-in', marks] : NONE),
      ...(this.agentIdentity ? ['agent', this.agentIdentity] : NONE),
      ...(options.isUndecoded ? ['undecoded'] : NONE),
    ];
    return { method, what, who, cookies: cookies.identity, route: routeOf(call), more };
  }

  #selectionOf(request: CachedRequest): Fields {
    const { fields, [OPTIONS]: options } = request;
    if (this.#last?.fields !== fields || this.#last.options !== options) {
      const selection = selectionOf(this.builder[OTHER_FIELDS](request), this.cacheControl);
      this.#last = { fields, options, selection };
    }
    return this.#last.selection;
  }

  #marksOf(call: Call, site: string): string {
    const fields = countedFields(call.request, false).filter(
      ([name]) => !this.builder.ignoredHeaders.has(name),
    );
    return this.ownSessions.marksOf(site, fields, call.caller.cookies?.marks);
  }
}

/** An intercepted call shares the entries of an ordinary one, though its program follows the redirects. */
function routeOf({ settings }: Call, followsRedirects = settings.followsRedirects): string {
  const follows = followsRedirects || settings.ownTransport !== undefined;
  return `${follows ? 'follow' : 'manual'} ${settings.tls.identity}`;
}

/** A redirect to another origin drops `Authorization`. The browser's hop was the same user's all the same. */
function userOfHop({ request, follows }: Call): User | undefined {
  const { user } = request[OPTIONS];
  const hasLostIt = follows && user?.otherCredentials.includes('authorization');
  if (!hasLostIt || getField(request.fields, 'authorization') !== undefined) return user;
  return {
    name: user!.name,
    otherCredentials: user!.otherCredentials.filter((name) => name !== 'authorization'),
  };
}

function asLegacy(view: CookieView): CookieView {
  return { ...view, varied: view.header, identity: view.legacyIdentity ?? view.identity };
}
