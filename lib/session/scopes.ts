import { AsyncLocalStorage } from 'node:async_hooks';
import type { Calls } from './calls.js';

/** One `withOptions`: the defaults that stand in for a session's own. */
interface Scope {
  readonly own: Calls;
  readonly calls: Calls;
  readonly outer: Scope | undefined;
}

const scopes = new AsyncLocalStorage<Scope | undefined>();

/** The defaults that apply to the running code, given a session's own. */
export function callsInScope(own: Calls): Calls {
  for (let scope = scopes.getStore(); scope; scope = scope.outer) if (scope.own === own) return scope.calls;
  return own;
}

export function runInScope<Result>(own: Calls, calls: Calls, work: () => Result): Result {
  return scopes.run({ own, calls, outer: scopes.getStore() }, work);
}

export function runOutsideScopes<Result>(work: () => Result): Result {
  return scopes.getStore() ? scopes.run(undefined, work) : work();
}
