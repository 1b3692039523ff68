import { NO_COOKIES, withCookies, type CookieView } from '../cookies/view.js';
import type { Message, Reply } from '../models/entry.js';
import { TooManyRedirectsError } from '../models/errors.js';
import { byteRangeOf, getField, mergeFields, type Fields } from '../models/fields.js';
import { redirectedRequest, redirectProblemOf } from '../models/redirects.js';
import { OPTIONS } from '../models/request.js';
import type { Agents } from '../transport/agents.js';
import { isDigestLogin, type DigestChallenges } from '../transport/digest.js';
import type { RateLimiter } from '../transport/rate-limiter.js';
import { retryAfterMs } from '../transport/retry.js';
import { send } from '../transport/transport.js';
import type { WireReply } from '../transport/wire-reply.js';
import type { Effects } from './effects.js';
import { redirectedCall, renewedFor } from './redirects.js';
import type { SharedRequest } from './shared-request.js';
import { jarOf, type Call, type Hop } from './transaction.js';

export const DEFAULT_ACCEPT_ENCODING = 'gzip, deflate, br';

const ACCEPT_ANYTHING: Fields = [['accept', '*/*']];

export interface SendOptions {
  /** An uncached unsafe request: it may change resources, and may be a login. */
  isWrite: boolean;
  /** The cookies that the call was keyed with. */
  cookies?: CookieView;
  /** The conditional fields, if any, for the hop to a URL. */
  conditionsAt?: (url: string) => Fields | undefined;
}

/** A response from the origin, at its headers. */
export interface NetworkResponse extends Pick<WireReply, 'isDecoded' | 'collect' | 'chunks' | 'discard'> {
  reply: Reply;
  hops: Hop[];
  /** Whether a login overlapped it, so that it can't be told whose it is. */
  isAmbiguous: boolean;
}

/** The network, with what sits just above the transport: rate limits, cookies, Digest challenges and redirects. */
export class Network {
  constructor(
    private readonly agents: Agents,
    private readonly limiter: RateLimiter | undefined,
    private readonly challenges: DigestChallenges,
    readonly effects: Effects,
    private readonly clock: () => number,
    /** With it, each hop of a redirect goes through the cache. Without, a chain is one response here. */
    private readonly cacheControl: boolean,
    private readonly warnOnce: (kind: string, message: string) => void,
  ) {}

  async send(first: Call, watch: SharedRequest, options: SendOptions): Promise<NetworkResponse> {
    const hops: Hop[] = [];
    let isAmbiguous = false;
    let isChallenged = false;
    for (let call = first; ;) {
      const { request, settings } = call;
      if (this.limiter) await this.limiter.wait(new URL(request.url).origin, watch.signal);
      const { wire, hop, usedDigest } = await this.#sendHop(call, watch, options, hops);
      const { isDecoded, collect, chunks, discard } = wire;
      const { reply, cookies, changedIdentity } = hop;

      const hasChallenge =
        usedDigest && reply.status === 401 && this.challenges.learn(request.url, reply.headers);
      isChallenged = hasChallenge && !isChallenged && !request.hasStreamBody;
      if (isChallenged) {
        await discard();
        continue;
      }
      hops.push(hop);
      if (cookies.looseUntil && !changedIdentity)
        isAmbiguous ||= await jarOf(call)!.mayHaveSignedIn(request.url, cookies);

      this.#warnIfStuck(call, reply);
      const next =
        !this.cacheControl && settings.followsRedirects ? redirectedRequest(request, reply) : undefined;
      if (!next) return { reply, isDecoded, collect, chunks, discard, hops, isAmbiguous };
      await discard();
      if (hops.length > settings.maxRedirects)
        throw new TooManyRedirectsError(first.request, settings.maxRedirects);
      call = redirectedCall(
        call,
        renewedFor(call, next, reply.headers),
        reply.headers,
        options.isWrite || changedIdentity,
      );
    }
  }

  #warnIfStuck({ request, settings }: Call, reply: Reply): void {
    const problem =
      settings.followsRedirects && settings.warnsOfRedirects && redirectProblemOf(request, reply);
    if (problem)
      this.warnOnce(
        'redirect',
        `${request.method} ${request.showUrl()}: the ${reply.status} was not followed: ${problem}`,
      );
  }

  async #sendHop(call: Call, watch: SharedRequest, options: SendOptions, earlier: readonly Hop[]) {
    const { request, settings } = call;
    const { agents, limiter, clock } = this;
    const requestedAt = earlier[0]?.reply.requestedAt ?? clock();
    const cookies = await cookiesFor(call, earlier.length === 0 ? options.cookies : undefined);
    let fields = wireFieldsOf(call, options, cookies);
    const login = getField(fields, 'authorization');
    const usedDigest = isDigestLogin(login);
    if (usedDigest) fields = mergeFields(fields, [['authorization', this.challenges.answer(request, login)]]);

    let wire: WireReply | undefined;
    let reply!: Reply;
    const sendNow = async () => {
      wire = await (settings.ownTransport?.(request, fields, watch) ??
        send(request, fields, { settings, agents, watch }));
      const history = earlier.map((hop) => messageOf(hop.reply));
      const { status, statusText, headers } = wire;
      return (reply = {
        url: request.url,
        status,
        statusText,
        headers,
        history,
        requestedAt,
        receivedAt: clock(),
      });
    };
    try {
      const changedIdentity = await this.effects.around(call, cookies, options.isWrite, sendNow);
      if (reply.status === 429)
        limiter?.pause(new URL(request.url).origin, retryAfterMs(reply.headers, clock()) ?? 0);
      return { wire: wire!, hop: { request, cookies, reply, changedIdentity }, usedDigest };
    } catch (error) {
      await wire?.discard();
      throw error;
    }
  }
}

function messageOf({ url, status, statusText, headers }: Message): Message {
  return { url, status, statusText, headers };
}

/** The jar's cookies now, unless someone has signed in or out since the call was keyed. */
async function cookiesFor(call: Call, keyed: CookieView | undefined): Promise<CookieView> {
  const current = (await jarOf(call)?.viewFor(call.request.url, keyed)) ?? NO_COOKIES;
  return keyed && keyed.identity !== current.identity ? keyed : current;
}

function wireFieldsOf(call: Call, { conditionsAt }: SendOptions, cookies: CookieView): Fields {
  const { request, settings } = call;
  let fields = withCookies(request.fields, cookies.header);
  if (settings.wireFields.length > 0) fields = mergeFields(settings.wireFields, fields);
  if (!request[OPTIONS].omitsAccept) fields = mergeFields(ACCEPT_ANYTHING, fields);
  const conditions = conditionsAt?.(request.url);
  if (conditions) fields = mergeFields(fields, conditions);
  // A part of a compressed body can't be decompressed.
  return byteRangeOf(fields) !== undefined && getField(fields, 'accept-encoding') === DEFAULT_ACCEPT_ENCODING
    ? mergeFields(fields, [['accept-encoding', 'identity']])
    : fields;
}
