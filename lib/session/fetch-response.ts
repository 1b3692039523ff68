import { hash } from 'node:crypto';
import type { Readable } from 'node:stream';
import type { Call } from '../exchange/transaction.js';
import { fieldsOf, isFromCache, urlOf, type Answer } from '../models/answer.js';
import { Content } from '../models/content.js';
import { SessionError } from '../models/errors.js';
import { toHeaders } from '../models/fields.js';
import { bornAtOf } from '../policy/freshness.js';
import { isRedirectStatus } from '../transport/redirects.js';
import { hasNoBody } from '../transport/wire-reply.js';
import { cacheStatusOf } from './cache-status.js';
import type { FetchCall } from './fetch-request.js';

/** `fetch` rejects with a `TypeError` whose `cause` says what happened. An abort's reason stays as it is. */
export function toFetchError(error: unknown, message = 'fetch failed'): unknown {
  return error instanceof SessionError ? new TypeError(message, { cause: error }) : error;
}

export async function toFetchResponse(
  answer: Answer,
  { settings, signal }: Call,
  call: FetchCall,
  nowMs: number,
): Promise<Response> {
  const { reply, request, body } = answer;
  const isUnfollowed = isRedirectStatus(reply.status) && call.redirect !== 'manual';
  const hasLocation = reply.headers.some(([name]) => name === 'location');
  const isRefused = isUnfollowed && (call.redirect === 'error' || (hasLocation && settings.followsRedirects));
  const hasBody = !isRefused && !hasNoBody(request.method, reply.status);
  if (!hasBody && !(body instanceof Content)) body.destroy();
  if (isRefused)
    throw new TypeError('fetch failed', { cause: new Error(`A ${reply.status} redirect was not followed`) });

  const headers = toHeaders(fieldsOf(answer));
  // Some SDKs set their clock by `Date`, unless `Age` tells them that it is old.
  if (isFromCache(answer) && answer.ageSeconds === undefined && headers.has('date')) {
    headers.set('age', String(Math.max(0, Math.floor((nowMs - bornAtOf(reply)) / 1000))));
  }
  headers.append('cache-status', cacheStatusOf(answer, nowMs));
  // `Response` copies bytes that it is given.
  const content = !hasBody ? null : body instanceof Content ? body.bytes : toWebStream(body, signal);
  const isOrdinary = reply.status >= 200 && reply.status <= 599;
  const statusText = reply.statusText.replace(/[^\t\x20-\x7e\x80-\xff]/g, '');
  const response = new Response(content, { status: isOrdinary ? reply.status : 500, statusText, headers });
  const facts = {
    url: urlOf(answer),
    redirected: reply.history.length > 0,
    type: 'basic',
    status: reply.status,
  };
  if (call.integrity !== '') await checkIntegrity(response.clone(), call.integrity);
  return withFacts(response, facts);
}

/** No constructor argument sets these. */
function withFacts(response: Response, facts: Record<string, unknown>): Response {
  const clone = () => withFacts(Response.prototype.clone.call(response), facts);
  for (const [name, value] of Object.entries({ ...facts, clone })) {
    Object.defineProperty(response, name, { value, configurable: true });
  }
  return response;
}

function toWebStream(source: Readable, signal: AbortSignal | null | undefined): ReadableStream<Uint8Array> {
  const chunks = source[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
  return new ReadableStream({
    type: 'bytes',
    async pull(controller) {
      try {
        const { done, value } = await chunks.next();
        signal?.throwIfAborted();
        // A copy, since a byte stream takes over the whole buffer, which may be a pool.
        if (!done) return controller.enqueue(new Uint8Array(value));
        controller.close();
        controller.byobRequest?.respond(0);
      } catch (error) {
        source.destroy();
        controller.error(toFetchError(error, 'terminated'));
      }
    },
    cancel: () => void source.destroy(),
  });
}

/** Subresource Integrity: the strongest algorithm that is listed must match. */
async function checkIntegrity(response: Response, integrity: string): Promise<void> {
  const listed = [...integrity.matchAll(/\b(sha256|sha384|sha512)-([\w+/-]+)/gi)];
  const algorithm = listed
    .map(([, name]) => name!.toLowerCase())
    .sort()
    .at(-1);
  if (algorithm === undefined) return;
  const digest = hash(algorithm, new Uint8Array(await response.arrayBuffer()), 'buffer');
  if (listed.some(([, , expected]) => digest.equals(Buffer.from(expected!, 'base64')))) return;
  throw new TypeError('fetch failed', { cause: new Error('The body does not match `integrity`') });
}
