import { isObserved } from '../../diagnostics/channel.js';
import type { Answer } from '../../models/answer.js';
import { parseUrl } from '../../models/request.js';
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
    const args = given;
    // Part of the call, since `redirect` and `integrity` may yet fail it.
    const respond = async (answer: Answer) => {
      monitor.report(answer, clock, startedAt);
      return toFetchResponse(answer, await call, args, clock());
    };
    if (isObserved()) return await observeCall(setup, { method: given.method, url, call }, respond);
    return await respond(await exchange.answer(call));
  } catch (error) {
    given?.upload?.destroy(error as Error);
    throw toFetchError(error);
  }
}
