import { discard } from '../../exchange/answers.js';
import type { Call } from '../../exchange/transaction.js';
import { fieldsOf, urlOf, type Answer } from '../../models/answer.js';
import { Content } from '../../models/content.js';
import { SessionError } from '../../models/errors.js';
import { toHeaders } from '../../models/fields.js';
import { IntegrityCheck } from '../../models/integrity.js';
import { isRedirectStatus } from '../../models/redirects.js';
import { hasNoBody } from '../../transport/wire-reply.js';
import { unlessAborted } from '../../values/abort.js';
import { collect } from '../../values/bytes.js';
import { withCacheFields } from './cache-status.js';
import type { FetchArguments } from './arguments.js';
import { isSameOrigin } from './hops.js';
import { jsonOf } from './json.js';
import { toBody } from './stream.js';

export async function toFetchResponse(
  answer: Answer,
  call: Call,
  { redirect }: FetchArguments,
  nowMs: number,
): Promise<Response> {
  const { reply, request } = answer;
  const isUnfollowed = isRedirectStatus(reply.status) && redirect !== 'manual';
  const hasLocation = isUnfollowed && reply.headers.some(([name]) => name === 'location');
  const isRefused = isUnfollowed && (redirect === 'error' || (hasLocation && call.settings.followsRedirects));
  const hasBody = !isRefused && !hasNoBody(request.method, reply.status);
  if (!hasBody) discard(answer);
  if (isRefused)
    throw new SessionError(`a ${reply.status} redirect was not followed`, request, 'ERR_REDIRECT');
  const given = hasBody ? answer.body : undefined;
  const body = call.cacheOptions.integrity ? await verified(given, call) : given;

  const isOrdinary = reply.status >= 200 && reply.status <= 599;
  const statusText = reply.statusText.replace(/[^\t\x20-\x7e\x80-\xff]/g, '');
  const status = isOrdinary ? reply.status : 500;
  const response = new Response(body && toBody(body, call.signal), { status, statusText });
  // One by one, since `Response` would copy a `Headers` that it was given, and trim what had been joined.
  toHeaders(withCacheFields(fieldsOf(answer), answer, nowMs), response.headers);
  if (body instanceof Content) {
    const value = jsonOf(response, body, reply.headers, call.signal);
    Object.defineProperty(response, 'json', { value, configurable: true, writable: true });
  }
  const redirected = reply.history.length > 0;
  const hasLeft =
    redirected && [...reply.history.slice(1), reply].some(({ url }) => !isSameOrigin(url, request.url));
  return withFacts(response, {
    url: urlOf(answer),
    redirected,
    type: hasLeft ? 'cors' : 'basic',
    status: reply.status,
  });
}

/** No constructor argument sets these. */
function withFacts(response: Response, facts: Record<string, unknown>): Response {
  const clone = () => withFacts(Response.prototype.clone.call(response), facts);
  for (const name of Object.keys(facts))
    Object.defineProperty(response, name, { value: facts[name], configurable: true });
  return Object.defineProperty(response, 'clone', { value: clone, configurable: true });
}

/** The whole body, since no byte may be given out before the last has been checked. */
async function verified(body: Answer['body'] | undefined, call: Call): Promise<Content> {
  const { request, cacheOptions, signal } = call;
  const bytes =
    body instanceof Content
      ? body.bytes
      : body && (await unlessAborted(collect(body, Infinity), signal).finally(() => body.destroy()));
  if (bytes && new IntegrityCheck(cacheOptions.integrity!).add(bytes).passes()) return new Content(bytes);
  throw new SessionError('the body does not match `integrity`', request, 'ERR_INTEGRITY');
}
