import type { RememberedRequests } from '../exchange/remembered-requests.js';
import { isCredential, isProof } from '../keys/header-kinds.js';
import { parseMatchHeaders } from '../keys/key-builder.js';
import { afterChanges } from '../keys/user-fields.js';
import { changesBetween, getField, mergeFields, type Fields } from '../models/fields.js';
import { CachedRequest, OPTIONS, parseMethod, parseUrl, splitUserInfo } from '../models/request.js';
import type { RequestOptions, RequestParts, User } from '../models/request.js';
import type { Secrets } from '../models/secrets.js';
import { parseStatuses } from '../policy/rules.js';
import { checkBoolean, checkTexts, type Awaitable } from '../values/check.js';
import { encodeBody, hasBody, hasLateBody, ownedBody, type EncodedBody } from './body.js';
import { idOf } from './call-id.js';
import { changesOf } from './credentials.js';
import { changedNamesOf, DefaultHeaders } from './default-headers.js';
import { FILE_NAME, type CallOptions, type Defaults } from './options.js';
import { parseParams, withParams, type Param } from './params.js';

const ACCEPTED_URL = 'an absolute http: or https: URL, or a path if the session has a `baseUrl`';
const ABSOLUTE_URL = /^\s*[a-z][a-z\d+.-]*:\/\//i;

let lastPrefix = 0;

/** What some defaults are laid on. */
export interface Inheritance {
  readonly parent: Requests;
  /** Whether they are another user's, and so take none of the parent's credentials. */
  readonly isOtherUser: boolean;
  readonly hasOtherJar: boolean;
}

/** Makes a `CachedRequest` of a call and the session's defaults. A call that was answered from the cache gets the same object again. */
export class Requests {
  readonly defaults: DefaultHeaders;
  readonly base: URL | undefined;
  /** Whether the parent's credentials are among these defaults. */
  readonly inheritsCredentials: boolean;

  readonly #secrets: Secrets;
  readonly #params: readonly Param[];
  readonly #options: RequestOptions;
  readonly #remembered: RememberedRequests;
  readonly #parent: Requests | undefined;
  /** The `user` that these defaults name, and the defaults that they take one from. */
  readonly #name: string | undefined;
  readonly #userFrom: Inheritance | undefined;
  /** The default fields that the remembered requests were made with, and what the ids of those start with. */
  #fields: Fields | undefined;
  #prefix = '';
  #givenPrefix: string | undefined;

  constructor(options: Defaults, secrets: Secrets, remembered: RememberedRequests, from?: Inheritance) {
    const parent = (this.#parent = from?.parent);
    const ownBase = options.baseUrl === undefined ? undefined : parseUrl('baseUrl', options.baseUrl);
    const isElsewhere =
      ownBase !== undefined && parent?.base !== undefined && ownBase.origin !== parent.base.origin;
    const inherits = (this.inheritsCredentials = !from?.isOtherUser && !isElsewhere);
    this.base = ownBase ?? parent?.base;
    this.#remembered = remembered;
    this.#name = options.user;
    this.#userFrom = from?.isOtherUser ? undefined : from;
    this.#options = withRequestOptions(parent ? parent.#options : {}, options);
    this.#secrets = secrets.ignoring(this.#options.ignoredParams);

    const own = [...parseParams('baseUrl', ownBase?.search), ...parseParams('params', options.params)];
    const isKept = ({ plainName }: Param) =>
      !own.some((param) => param.plainName === plainName) &&
      (inherits || !this.#secrets.isHiddenParam(plainName));
    this.#params = [...(parent ? parent.#params.filter(isKept) : []), ...own];
    const login = ownBase ? splitUserInfo(ownBase).login : [];
    this.defaults = new DefaultHeaders(
      (inherited) => changesOf(options, login, inherited),
      parent?.defaults,
      (name) =>
        inherits || !(secrets.isSecretHeader(name) || isProof(name) || (isElsewhere && name === 'host')),
    );
  }

  get ignoredParams(): readonly string[] | undefined {
    return this.#options.ignoredParams;
  }

  /** @internal */
  get user(): User | undefined {
    const inherited = this.#userFrom?.parent.user;
    if (!inherited) return this.#name === undefined ? undefined : { name: this.#name, otherCredentials: [] };
    const changed = [...this.defaults.changedNames, ...(this.#userFrom.hasOtherJar ? ['cookie'] : [])];
    return afterChanges(inherited, changed, this.#name !== undefined);
  }

  /** With `isSdks`, `user` stands in for the call's own credentials too, unless the defaults have some. */
  make(method: string, url: string | URL, options: CallOptions, isSdks = false): Awaitable<CachedRequest> {
    if (this.defaults.fields !== this.#fields) this.#forgetRemembered();
    if (hasLateBody(options)) {
      const request = this.#build(method, url, options, isSdks);
      const body = encodeBody(options);
      return body instanceof Promise
        ? body.then((encoded) => withBody(request, encoded))
        : withBody(request, body);
    }
    const body = hasBody(options) ? (encodeBody(options) as EncodedBody) : undefined;
    let id = hasRequestOptions(options) ? undefined : idOf(method, url, options, isSdks, body);
    if (id !== undefined && this.#parent) id = this.#prefix + id;
    let request = id === undefined ? undefined : this.#remembered.get(id);
    if (!request) {
      request = this.#build(method, url, options, isSdks);
      if (body) request = withBody(request, id === undefined ? body : ownedBody(body));
      if (id !== undefined) this.#remembered.label(request, id);
    }
    return request;
  }

  /** A request with the default headers as they are now, where it took them from these earlier ones. */
  updated(request: CachedRequest, earlier: Fields): CachedRequest {
    const { url, fields, [OPTIONS]: options } = request;
    const [before, now] = [earlier, this.defaults.fields].map((any) => this.#fieldsFor(url, any));
    const isDefault = (name: string) =>
      getField(fields, name) === getField(before!, name) && !options.user?.otherCredentials.includes(name);
    const changes = changesBetween(before!, now!).filter(([name]) => isDefault(name));
    if (changes.length === 0) return request;
    const user = options.user && afterChanges(options.user, this.user?.otherCredentials ?? [], false);
    return request.with({ fields: mergeFields(fields, changes), [OPTIONS]: { ...options, user } });
  }

  /** A request that was made elsewhere, under this session's rules. It stays its user's, if it has one. */
  adopt(request: CachedRequest): CachedRequest {
    const { user } = this;
    const changed = changedNamesOf(this.defaults.fields, request.fields);
    const options = {
      ...this.#options,
      user: user && afterChanges(user, changed, false),
      ...request[OPTIONS],
    };
    return request.with({ secrets: this.#secrets.ignoring(options.ignoredParams), [OPTIONS]: options });
  }

  /** @internal A request that a program has made, under this session's rules but with none of its defaults. */
  asGiven(
    parts: Omit<RequestParts, 'secrets' | typeof OPTIONS>,
    { user, statuses }: Pick<RequestOptions, 'user' | 'statuses'>,
  ): CachedRequest {
    const { method, url, fields, payload } = parts;
    this.#givenPrefix ??= `\0\0=${++lastPrefix}:`;
    let asked = `${method} ${url}\n${statuses === 'all' || statuses?.size}${user ? JSON.stringify(user) : ''}`;
    for (const [name, value] of fields) asked += `\n${name.length}:${name}${value.length}:${value}`;
    const id = payload ? undefined : this.#givenPrefix + asked;
    const known = id === undefined ? undefined : this.#remembered.get(id);
    if (known) return known;
    const options = { ...this.#options, isUndecoded: false, omitsAccept: true, user, statuses };
    const request = new CachedRequest(undefined, { ...parts, secrets: this.#secrets, [OPTIONS]: options });
    if (id !== undefined) this.#remembered.label(request, id);
    return request;
  }

  /** @internal */
  get statuses(): RequestOptions['statuses'] {
    return this.#options.statuses;
  }

  /** The absolute URL for what a caller gave. */
  resolve(url: string | URL): URL {
    const { base } = this;
    if (!base || typeof url !== 'string' || ABSOLUTE_URL.test(url)) return parseUrl('url', url, ACCEPTED_URL);
    const isSamePath = /^([?#]|$)/.test(url);
    const path = isSamePath
      ? base.pathname + url
      : `${base.pathname.replace(/\/$/, '')}/${url.replace(/^\/+/, '')}`;
    return parseUrl('url', base.origin + path);
  }

  /** Whether the session's credentials may go to this URL. */
  isTrusted(url: string): boolean {
    return !this.base || url.startsWith(`${this.base.origin}/`);
  }

  #fieldsFor(url: string, defaults: Fields): Fields {
    if (this.isTrusted(url)) return defaults;
    return defaults.filter(([name]) => name !== 'host' && !this.#secrets.isSecretHeader(name));
  }

  #forgetRemembered(): void {
    if (this.#parent) this.#prefix = `\0\0${++lastPrefix}:`;
    else if (this.#fields) this.#remembered.clear();
    this.#fields = this.defaults.fields;
  }

  #build(method: string, target: string | URL, given: CallOptions, isSdks = false): CachedRequest {
    let options = withRequestOptions(this.#options, given);
    const secrets = this.#secrets.ignoring(given.ignoredParams && options.ignoredParams);
    const { url, login } = splitUserInfo(this.resolve(target));
    const fields = this.#fieldsFor(url, this.#fields!);
    const defaults = this.isTrusted(url)
      ? this.#params
      : this.#params.filter(({ plainName }) => !secrets.isHiddenParam(plainName));
    const changes = changesOf(given, login, fields);
    const omitsAccept = changes.some(([name, value]) => name === 'accept' && value === null);
    if (omitsAccept || this.defaults.removes('accept')) options = { ...options, omitsAccept: true };

    let user =
      this.user ?? (given.user === undefined ? undefined : { name: given.user, otherCredentials: [] });
    if (user && changes.length > 0) {
      const isUsers = isSdks && !fields.some(([name]) => isCredential(name));
      if (!isUsers) user = afterChanges(user, changedNamesOf(fields, changes), given.user !== undefined);
    }
    return new CachedRequest(undefined, {
      method: parseMethod(method),
      url: withParams(url, defaults, parseParams('params', given.params)),
      fields: changes.length === 0 ? fields : mergeFields(fields, changes),
      payload: undefined,
      secrets,
      [OPTIONS]: user ? { ...options, user } : options,
    });
  }
}

function hasRequestOptions(options: CallOptions): boolean {
  const { matchHeaders, ignoredParams, statuses, decompress, [FILE_NAME]: fileName } = options;
  return (
    matchHeaders !== undefined ||
    ignoredParams !== undefined ||
    statuses !== undefined ||
    decompress !== undefined ||
    fileName !== undefined
  );
}

/** Lists are added to, since a shorter one would merge requests, or store a value, that the session wouldn't. */
function withRequestOptions(defaults: RequestOptions, given: CallOptions): RequestOptions {
  if (!hasRequestOptions(given)) return defaults;
  const [before = [], added] = [defaults.matchHeaders, parseMatchHeaders(given.matchHeaders)];
  return {
    matchHeaders: before === true || added === true || [...before, ...added],
    ignoredParams: [...(defaults.ignoredParams ?? []), ...checkTexts('ignoredParams', given.ignoredParams)],
    statuses: parseStatuses(given.statuses) ?? defaults.statuses,
    isUndecoded: !checkBoolean('decompress', given.decompress, !defaults.isUndecoded),
    fileName: given[FILE_NAME],
  };
}

function withBody(request: CachedRequest, { payload, type, isMultipart }: EncodedBody): CachedRequest {
  if (request.method === 'HEAD') throw new TypeError('A HEAD request takes no `json`, `form` or `body`');
  const setsType =
    type !== undefined && (isMultipart === true || getField(request.fields, 'content-type') === undefined);
  return request.with({
    payload,
    ...(setsType && { fields: mergeFields(request.fields, [['content-type', type]]) }),
  });
}
