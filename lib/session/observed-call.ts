import type { Call } from '../exchange/transaction.js';
import type { Answer } from '../models/answer.js';
import { CachedRequest } from '../models/request.js';
import type { Awaitable } from '../values/check.js';
import type { Setup } from './setup.js';

/** What a caller asked for, and the call that is being made of it. */
interface Making {
  readonly method: string;
  readonly url: string | URL;
  readonly call: Awaitable<Call>;
}

/** `exchange.answer`, with the call's messages published. A failure of `conclude` is the call's too. */
export function observeCall<Result>(
  { calls, exchange, monitor: { publisher }, shared }: Setup,
  { method, url, call }: Making,
  conclude: (answer: Answer) => Awaitable<Result>,
): Promise<Result> {
  const run = (made: Call) =>
    publisher.call(made, async (onAnswer) => {
      const answer = await exchange.answer(made);
      onAnswer(answer);
      return conclude(answer);
    });
  if (!(call instanceof Promise)) return run(call);

  // A hook or a body has failed, so there is no request to say what is secret in the URL or the error.
  const fail = (error: unknown) => {
    const { origin, pathname } = calls.requests.resolve(url);
    const request = new CachedRequest({ method, url: origin + pathname });
    return publisher.call({ request, signal: undefined, isUnmade: true }, () => Promise.reject(error));
  };
  return shared.lifecycle.runCall(call.then(run, fail));
}

export function observeAnswer(setup: Setup, making: Making): Promise<Answer> {
  return observeCall(setup, making, (answer) => answer);
}
