import { isFromCache, type Answer } from '../models/answer.js';
import { Content } from '../models/content.js';
import { NetworkError, TimeoutError } from '../models/errors.js';
import { CachedResponse, HTTPError } from '../models/response.js';
import { retryAfterMs, retryDelayMs } from '../transport/retry.js';
import { sleep } from '../values/abort.js';
import { discard } from './answers.js';
import type { Call } from './transaction.js';

export function isOriginError(error: unknown): error is NetworkError | TimeoutError {
  return error instanceof NetworkError || error instanceof TimeoutError;
}

/** Runs `attempt` again for as long as the call's `retry` allows. */
export function withRetries(
  call: Call,
  clock: () => number,
  attempt: () => Promise<Answer>,
): Promise<Answer> {
  const { request, settings, signal } = call;
  const { retry } = settings;
  if (!retry || request.hasStreamBody || !retry.methods.includes(request.method)) return attempt();

  const run = async (attemptCount: number): Promise<Answer> => {
    if (attemptCount > retry.limit) return attempt();
    let delayMs: number;
    try {
      const answer = await attempt();
      const isOrigins = !isFromCache(answer) || answer.cacheStatus === 'collapsed';
      if (!isOrigins || !retry.statusCodes.includes(answer.reply.status)) return answer;
      const body = answer.body instanceof Content ? answer.body : Content.empty;
      const error = new HTTPError(new CachedResponse({ ...answer, body }, clock, 0));
      const retryAfter = retryAfterMs(answer.reply.headers, clock());
      // As in got: a 413 is worth another try only if the origin says when.
      if (answer.reply.status === 413 && retryAfter === undefined) return answer;
      delayMs = await retryDelayMs(retry, { attemptCount, error, retryAfter });
      if (!(delayMs > 0)) return answer;
      discard(answer);
    } catch (error) {
      if (!isOriginError(error) || !retry.errorCodes.includes(error.code)) throw error;
      delayMs = await retryDelayMs(retry, { attemptCount, error, retryAfter: undefined });
      if (!(delayMs > 0)) throw error;
    }
    await sleep(delayMs, signal);
    return run(attemptCount + 1);
  };
  return run(1);
}
