import { invalid } from '../../values/check.js';

const followers = new WeakMap<object, AbortSignal>();
const owners = new WeakMap<AbortSignal, Request>();

/** The platform's own signal for a call, which may have been given a polyfill's. */
export function toSignal(given: unknown): AbortSignal | undefined {
  if (given === null || given === undefined) return undefined;
  if (given instanceof AbortSignal) return given;
  const polyfill = given as AbortSignal;
  if (typeof polyfill.aborted !== 'boolean' || typeof polyfill.addEventListener !== 'function') {
    throw invalid('signal', given, 'an AbortSignal');
  }
  let signal = followers.get(polyfill);
  if (!signal) {
    const controller = new AbortController();
    const abort = () => controller.abort(polyfill.reason);
    if (polyfill.aborted) abort();
    else polyfill.addEventListener('abort', abort, { once: true });
    followers.set(polyfill, (signal = controller.signal));
  }
  return signal;
}

/** A `Request`'s signal follows the caller's only while that `Request` is alive, so the signal is made to hold it. */
export function signalOf(request: Request): AbortSignal {
  owners.set(request.signal, request);
  return request.signal;
}
