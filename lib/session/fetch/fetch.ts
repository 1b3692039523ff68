import { isObserved } from '../../diagnostics/channel.js';
import type { Call } from '../../exchange/transaction.js';
import { parseUrl } from '../../models/request.js';
import type { Awaitable } from '../../values/check.js';
import { observeCall } from '../observed-call.js';
import { readArguments, type FetchArguments } from './arguments.js';
import { resolveUrl, toFetchCall } from './request.js';
import { toFetchResponse } from './response.js';
import { toFetchError } from './stream.js';
import type { FetchInit } from '../options.js';
import type { Setup } from '../setup.js';

export type FetchInput = string | URL | Request;

/** Taken now, since a program may go on to replace the global with a session's. */
const platformFetch = globalThis.fetch;

/** These hold their own content, and so have nothing to do with the network or the cache. */
const LOCAL_URL = /^\s*(?:data|blob):/i;

/** The global `fetch`, through a session's cache, defaults and jar. */
export async function fetchThrough(setup: Setup, input: FetchInput, init?: FetchInit): Promise<Response> {
  const startedAt = performance.now();
  const request = input instanceof Request ? input : undefined;
  const href = input instanceof Request ? input.url : String(input);
  if (LOCAL_URL.test(href)) return platformFetch(request ?? href, init);

  const { calls, exchange, monitor, clock } = setup;
  let given: FetchArguments | undefined;
  try {
    // `baseUrl` would make a path of `undefined`, or of another library's `Request`.
    const isText = typeof input === 'string' || (input != null && !href.startsWith('[object '));
    const url = isText ? resolveUrl(href, calls.requests) : parseUrl('url', href);
    given = readArguments(request, (init ??= {}));
    const call = toFetchCall(url, given, init, calls);
    if (isObserved()) return await observeFetch(setup, url, call, given, startedAt);
    const answer = await exchange.answer(call);
    monitor.report(answer, clock, startedAt);
    return await toFetchResponse(answer, await call, given, clock());
  } catch (error) {
    given?.upload?.destroy(error as Error);
    throw toFetchError(error);
  }
}

/** Making the `Response` is part of the call, since `redirect` and `integrity` may yet fail it. */
function observeFetch(
  setup: Setup,
  url: URL,
  call: Awaitable<Call>,
  given: FetchArguments,
  startedAt: number,
) {
  const { monitor, clock } = setup;
  return observeCall(setup, { method: given.method, url, call }, async (answer) => {
    monitor.report(answer, clock, startedAt);
    return toFetchResponse(answer, await call, given, clock());
  });
}
