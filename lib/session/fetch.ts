import { Content } from '../models/content.js';
import { StreamedResponse } from '../models/response.js';
import { isLocalUrl, platformFetch, toFetchCall, type FetchInput } from './fetch-request.js';
import { toFetchError, toFetchResponse } from './fetch-response.js';
import type { FetchInit } from './options.js';
import type { Setup } from './setup.js';

export type { FetchInput };

/** The global `fetch`, through a session's cache, defaults and jar. */
export async function fetchThrough(setup: Setup, input: FetchInput, init?: FetchInit): Promise<Response> {
  if (isLocalUrl(input)) return platformFetch(input, init);
  const startedAt = performance.now();
  const { calls, exchange, monitor, clock } = setup;
  try {
    const parsing = toFetchCall(input, init, calls.requests);
    const call = parsing.then(({ method, url, options, settingsOf }) =>
      calls.make(method, url, options, true, settingsOf),
    );
    const answer = await exchange.answer(call);
    monitor.count(answer);
    if (monitor.hearsResponses) {
      const body = answer.body instanceof Content ? answer.body : Content.empty;
      monitor.emit(
        'response',
        new StreamedResponse({ ...answer, body }, clock, performance.now() - startedAt),
      );
    }
    return await toFetchResponse(answer, await call, await parsing, clock());
  } catch (error) {
    throw toFetchError(error);
  }
}
