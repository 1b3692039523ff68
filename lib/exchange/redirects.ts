import { withRenewedCookies } from '../cookies/renewed.js';
import { afterChanges } from '../keys/user-fields.js';
import { isFromCache, type Answer } from '../models/answer.js';
import { isSafeMethod } from '../models/call.js';
import { Content } from '../models/content.js';
import { TooManyRedirectsError } from '../models/errors.js';
import type { Fields } from '../models/fields.js';
import { keepsCredentials, redirectedRequest } from '../models/redirects.js';
import { OPTIONS, type CachedRequest } from '../models/request.js';
import { withoutClientCertificate } from '../transport/tls.js';
import type { Awaitable } from '../values/check.js';
import { discard } from './answers.js';
import { jarOf, type Call } from './transaction.js';

/** The request for the next hop, with the cookies that the redirect renewed, if the call keeps cookies. */
export function renewedFor(call: Call, next: CachedRequest, headers: Fields): CachedRequest {
  return jarOf(call) ? withRenewedCookies(next, call.request.url, headers) : next;
}

/** The call for the next hop of a redirect. */
export function redirectedCall(call: Call, next: CachedRequest, headers: Fields, wasWrite: boolean): Call {
  const { settings } = call;
  const request = settings.onRedirect?.(next, call.request, headers) ?? next;
  const follows = wasWrite || call.follows === 'write' ? 'write' : 'read';
  if (keepsCredentials(call.request.url, request.url)) return { ...call, request, follows };

  // It has lost its credentials, also for when it comes back, so `user` no longer stands for it.
  const options = request[OPTIONS];
  const user = options.user && afterChanges(options.user, ['authorization'], false);
  const tls = withoutClientCertificate(settings.tls);
  return {
    ...call,
    request: request.with({ [OPTIONS]: { ...options, user } }),
    follows,
    settings: { ...settings, tls },
  };
}

/** Follows the redirects that were cached, or are to be cached, one hop at a time. */
export async function followRedirects(
  first: Call,
  firstAnswer: Awaitable<Answer>,
  answerHop: (call: Call) => Awaitable<Answer>,
  identityOf: (request: CachedRequest) => string,
): Promise<Answer> {
  const { followsRedirects, maxRedirects } = first.settings;
  const redirects: Answer<Content>[] = [];
  let answer = await firstAnswer;
  for (let call = first; followsRedirects && answer.reply.history.length === 0;) {
    // The answer's request, since signing in may have made the call anew.
    const next = redirectedRequest(answer.request, answer.reply);
    if (!next) break;
    discard(answer);
    if (redirects.push({ ...answer, body: Content.empty }) > maxRedirects) {
      throw new TooManyRedirectsError(first.request, maxRedirects);
    }
    const wasWrite = !isSafeMethod(call.request.method) && answer.expiresAt === undefined;
    const renewed = renewedFor(call, next, answer.reply.headers);
    // Unless the cookie is in the key, a stored redirect may have set it for someone else.
    const isOwn = renewed === next || !isFromCache(answer) || identityOf(renewed) !== identityOf(next);
    call = redirectedCall(
      call,
      isOwn ? renewed : next,
      answer.reply.headers,
      wasWrite || answer.changedIdentity === true,
    );
    answer = await answerHop(call);
  }
  return redirects.length === 0 ? answer : afterRedirects(redirects, answer);
}

function afterRedirects(redirects: Answer<Content>[], last: Answer): Answer {
  const { request } = redirects[0]!;
  const hops = redirects.map((hop) => ({ ...hop.reply, url: hop.request.url }));
  const [firstLater, ...rest] = last.reply.history;
  const later = firstLater ? [{ ...firstLater, url: last.request.url }, ...rest] : [];
  const reply = {
    ...last.reply,
    url: firstLater ? last.reply.url : last.request.url,
    history: [...hops, ...later],
  };
  return { ...last, request, reply, redirects: firstLater ? undefined : redirects };
}
