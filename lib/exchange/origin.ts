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
import { isSameOrigin, redirectedRequest } from '../transport/redirects.js';
import { retryAfterMs } from '../transport/retry.js';
import { withoutClientCertificate } from '../transport/tls.js';
import { send } from '../transport/transport.js';
import type { Watch, WireReply } from '../transport/wire-reply.js';
import type { Call } from './call.js';
import type { Flight } from './flight.js';

export const DEFAULT_ACCEPT_ENCODING = 'gzip, deflate, br';

export interface OriginOptions {
  agents: Agents;
  limiter: RateLimiter | undefined;
  cookies: Cookies | undefined;
  clock: () => number;
  /** With it, each hop of a redirect goes through the cache. Without, a chain is one response here. */
  cacheControl: boolean;
  invalidate: (url: string) => Promise<void>;
}

export interface Trip {
  /** An uncached unsafe request: it may change resources, and may be a login. */
  isWrite: boolean;
  /** The cookies that the call was keyed with. */
  cookies?: CookieView;
  /** Conditional fields, for the hop to this URL. */
  conditions?: { url: string; fields: Fields } | undefined;
}

export interface Hop {
  request: CachedRequest;
  message: Message;
  cookies: CookieView;
}

/** A response from the origin, at its headers. */
export interface Arrival extends Pick<WireReply, 'collect' | 'chunks' | 'discard'> {
  reply: Reply;
  hops: Hop[];
  /** Whether a login overlapped it, so that it can't be told whose it is. */
  isAmbiguous: boolean;
}

/** The call for the next hop of a redirect. */
export function redirectedCall(call: Call, request: CachedRequest, followsWrite: boolean): Call {
  const { sending } = call;
  const tls = isSameOrigin(request.url, call.request.url)
    ? sending.tls
    : withoutClientCertificate(sending.tls);
  return { ...call, request, followsWrite, sending: tls === sending.tls ? sending : { ...sending, tls } };
}

/** The network, with what sits just above the transport: rate limits, cookies and redirects. */
export class Origin {
  readonly #options: OriginOptions;

  constructor(options: OriginOptions) {
    this.#options = options;
  }

  async send(first: Call, watch: Flight, trip: Trip): Promise<Arrival> {
    const { clock, cacheControl, limiter } = this.#options;
    const hops: Hop[] = [];
    let requestedAt: number | undefined;
    let isAmbiguous = false;
    for (let call = first; ;) {
      const { request, sending } = call;
      if (limiter) await limiter.wait(new URL(request.url).origin, watch.signal);
      requestedAt ??= clock();
      const cookies = await this.#cookiesFor(call, hops.length === 0 ? trip.cookies : undefined);
      const { status, statusText, headers, collect, chunks, discard } = await this.#sendHop(
        call,
        watch,
        trip,
        cookies,
      );
      const { url } = request;
      const message = { url, status, statusText, headers };
      const history = hops.map((hop) => hop.message);
      const reply = { url, status, statusText, headers, history, requestedAt, receivedAt: clock() };
      hops.push({ request, message, cookies });
      if (cookies.isLoose) isAmbiguous ||= await this.#options.cookies!.mayHaveSignedIn(request.url, cookies);

      const next =
        !cacheControl && sending.followsRedirects ? redirectedRequest(request, message) : undefined;
      if (!next) return { reply, collect, chunks, discard, hops, isAmbiguous };
      await discard();
      if (hops.length > sending.maxRedirects)
        throw new TooManyRedirectsError(first.request, sending.maxRedirects);
      call = redirectedCall(call, next, trip.isWrite || call.followsWrite === true);
    }
  }

  /** An unsafe request that was meant to be cached but wasn't stored is a write after all. */
  async treatAsWrite({ sending }: Call, { hops }: Arrival): Promise<void> {
    for (const { request, message } of hops) {
      if (sending.usesCookies) await this.#options.cookies?.pin(request.url);
      await this.#invalidate(request, message);
    }
  }

  /** The jar's cookies now, unless someone has signed in or out since the call was keyed. */
  async #cookiesFor({ request, sending }: Call, keyed: CookieView | undefined): Promise<CookieView> {
    const { cookies } = this.#options;
    const current = cookies && sending.usesCookies ? await cookies.viewFor(request) : NO_COOKIES;
    return keyed && keyed.identity !== current.identity ? keyed : current;
  }

  async #sendHop(call: Call, watch: Watch, trip: Trip, view: CookieView): Promise<WireReply> {
    const { request, sending } = call;
    const { agents, limiter, clock } = this.#options;
    const cookies = sending.usesCookies ? this.#options.cookies : undefined;
    const mayBeLogin = trip.isWrite || call.followsWrite === true;
    const endWrite = mayBeLogin ? cookies?.beginWrite(request.url) : undefined;
    let reply: WireReply | undefined;
    try {
      reply = await send(request, wireFieldsOf(call, trip, view), { tls: sending.tls, agents, watch });
      const skipsCookies = !mayBeLogin && !sending.keepsPublicCookies && this.#isPublic(request, reply);
      if (!skipsCookies) await cookies?.receive(request.url, reply.headers, mayBeLogin);
    } catch (error) {
      await reply?.discard();
      if (mayBeLogin) await cookies?.pin(request.url);
      throw error;
    } finally {
      endWrite?.();
    }
    if (trip.isWrite) await this.#invalidate(request, reply);
    if (reply.status === 429)
      limiter?.pause(new URL(request.url).origin, retryAfterMs(reply.headers, clock()) ?? 0);
    return reply;
  }

  #isPublic({ url, method }: CachedRequest, reply: WireReply): boolean {
    const { cacheControl, clock } = this.#options;
    if (!cacheControl || method !== 'GET') return false;
    return isPublic({ ...reply, url, history: [], requestedAt: clock(), receivedAt: clock() });
  }

  async #invalidate(
    { method, url }: CachedRequest,
    reply: Pick<Message, 'status' | 'headers'>,
  ): Promise<void> {
    if (isSafeMethod(method)) return;
    await Promise.all(urlsChangedBy(url, reply.status, reply.headers).map(this.#options.invalidate));
  }
}

function wireFieldsOf({ request, sending }: Call, { conditions }: Trip, cookies: CookieView): Fields {
  let fields = withCookies(request.fields, cookies);
  if (sending.wireFields.length > 0) fields = mergeFields(sending.wireFields, fields);
  if (conditions?.url === request.url) fields = mergeFields(fields, conditions.fields);
  // A part of a compressed body can't be decompressed.
  const wantsPart = getField(fields, 'range') !== undefined;
  return wantsPart && getField(fields, 'accept-encoding') === DEFAULT_ACCEPT_ENCODING
    ? mergeFields(fields, [['accept-encoding', 'identity']])
    : fields;
}
