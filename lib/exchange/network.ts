import { NO_COOKIES, withCookies, type Cookies, type CookieView } from '../cookies/cookies.js';
import { isSafeMethod } from '../models/call.js';
import type { Message, Reply } from '../models/entry.js';
import { TooManyRedirectsError } from '../models/errors.js';
import { getField, mergeFields, type Fields } from '../models/fields.js';
import type { CachedRequest } from '../models/request.js';
import { isPublic } from '../policy/freshness.js';
import { urlsChangedBy } from '../policy/validation.js';
import type { Agents } from '../transport/agents.js';
import type { RateLimiter } from '../transport/rate-limiter.js';
import { redirectedRequest } from '../transport/redirects.js';
import { retryAfterMs } from '../transport/retry.js';
import { send } from '../transport/transport.js';
import type { Watch, WireReply } from '../transport/wire-reply.js';
import { redirectedCall } from './redirects.js';
import type { SharedRequest } from './shared-request.js';
import type { Call } from './transaction.js';

export const DEFAULT_ACCEPT_ENCODING = 'gzip, deflate, br';

export interface SendOptions {
  /** An uncached unsafe request: it may change resources, and may be a login. */
  isWrite: boolean;
  /** The cookies that the call was keyed with. */
  cookies?: CookieView;
  /** Conditional fields, for the hop to this URL. */
  conditions?: { url: string; fields: Fields } | undefined;
}

/** A response from the origin, at its headers. */
export interface NetworkResponse extends Pick<WireReply, 'collect' | 'chunks' | 'discard'> {
  reply: Reply;
  hops: { request: CachedRequest; message: Message }[];
  /** The cookies sent on each hop. */
  sent: CookieView[];
  /** Whether a login overlapped it, so that it can't be told whose it is. */
  isAmbiguous: boolean;
}

/** The network, with what sits just above the transport: rate limits, cookies and redirects. */
export class Network {
  constructor(
    private readonly agents: Agents,
    private readonly limiter: RateLimiter | undefined,
    private readonly cookies: Cookies | undefined,
    private readonly clock: () => number,
    /** With it, each hop of a redirect goes through the cache. Without, a chain is one response here. */
    private readonly cacheControl: boolean,
    private readonly invalidate: (url: string) => Promise<void>,
  ) {}

  async send(first: Call, watch: SharedRequest, options: SendOptions): Promise<NetworkResponse> {
    const { clock, cacheControl, limiter } = this;
    const hops: NetworkResponse['hops'] = [];
    const sent: CookieView[] = [];
    let requestedAt: number | undefined;
    let isAmbiguous = false;
    for (let call = first; ;) {
      const { request, settings } = call;
      if (limiter) await limiter.wait(new URL(request.url).origin, watch.signal);
      requestedAt ??= clock();
      const cookies = await this.#cookiesFor(call, hops.length === 0 ? options.cookies : undefined);
      const { collect, chunks, discard, ...head } = await this.#sendHop(call, watch, options, cookies);
      const message = { url: request.url, ...head };
      const history = hops.map((hop) => hop.message);
      const reply = { ...message, history, requestedAt, receivedAt: clock() };
      hops.push({ request, message });
      sent.push(cookies);
      if (cookies.isLoose) isAmbiguous ||= await this.cookies!.mayHaveSignedIn(request.url, cookies);

      const next =
        !cacheControl && settings.followsRedirects ? redirectedRequest(request, message) : undefined;
      if (!next) return { reply, collect, chunks, discard, hops, sent, isAmbiguous };
      await discard();
      if (hops.length > settings.maxRedirects)
        throw new TooManyRedirectsError(first.request, settings.maxRedirects);
      call = redirectedCall(call, next, options.isWrite);
    }
  }

  /** Does afterwards what `isWrite` would have done. */
  async treatAsWrite({ settings }: Call, { hops }: NetworkResponse): Promise<void> {
    for (const { request, message } of hops) {
      if (settings.usesCookies) await this.cookies?.pin(request.url);
      await this.#invalidate(request, message);
    }
  }

  /** The jar's cookies now, unless someone has signed in or out since the call was keyed. */
  async #cookiesFor({ request, settings }: Call, keyed: CookieView | undefined): Promise<CookieView> {
    const { cookies } = this;
    const current = cookies && settings.usesCookies ? await cookies.viewFor(request.url, keyed) : NO_COOKIES;
    return keyed && keyed.identity !== current.identity ? keyed : current;
  }

  async #sendHop(call: Call, watch: Watch, options: SendOptions, view: CookieView): Promise<WireReply> {
    const { request, settings } = call;
    const { agents, limiter, clock } = this;
    const cookies = settings.usesCookies ? this.cookies : undefined;
    const mayBeLogin = options.isWrite || call.followsWrite === true;
    const endWrite = mayBeLogin ? cookies?.beginWrite(request.url) : undefined;
    let reply: WireReply | undefined;
    try {
      reply = await send(request, wireFieldsOf(call, options, view), { tls: settings.tls, agents, watch });
      const skipsCookies = !mayBeLogin && !settings.keepsPublicCookies && this.#isPublic(request, reply);
      if (!skipsCookies) await cookies?.receive(request.url, reply.headers, mayBeLogin);
    } catch (error) {
      await reply?.discard();
      if (mayBeLogin) await cookies?.pin(request.url);
      throw error;
    } finally {
      endWrite?.();
    }
    if (options.isWrite) await this.#invalidate(request, reply);
    if (reply.status === 429)
      limiter?.pause(new URL(request.url).origin, retryAfterMs(reply.headers, clock()) ?? 0);
    return reply;
  }

  #isPublic({ url, method }: CachedRequest, reply: WireReply): boolean {
    const { cacheControl, clock } = this;
    if (!cacheControl || method !== 'GET') return false;
    return isPublic({ ...reply, url, history: [], requestedAt: clock(), receivedAt: clock() });
  }

  async #invalidate(
    { method, url }: CachedRequest,
    reply: Pick<Message, 'status' | 'headers'>,
  ): Promise<void> {
    if (isSafeMethod(method)) return;
    await Promise.all(urlsChangedBy(url, reply.status, reply.headers).map(this.invalidate));
  }
}

function wireFieldsOf({ request, settings }: Call, { conditions }: SendOptions, cookies: CookieView): Fields {
  let fields = withCookies(request.fields, cookies);
  if (settings.wireFields.length > 0) fields = mergeFields(settings.wireFields, fields);
  if (conditions?.url === request.url) fields = mergeFields(fields, conditions.fields);
  // A part of a compressed body can't be decompressed.
  const wantsPart = getField(fields, 'range') !== undefined;
  return wantsPart && getField(fields, 'accept-encoding') === DEFAULT_ACCEPT_ENCODING
    ? mergeFields(fields, [['accept-encoding', 'identity']])
    : fields;
}
