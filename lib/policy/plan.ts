import { intendedMethodOf, isSafeMethod, type CacheMode, type RequestWithOptions } from '../models/call.js';
import { because, type Reason } from '../models/reason.js';
import { parseTtl, type Lifetime } from '../values/duration.js';
import { requestDirectivesOf, type RequestDirectives } from './directives.js';
import type { Policy } from './policy.js';
import { rpcKindOf } from './rpc.js';
import type { Rules } from './rules.js';

/** A call that may use the cache, with all that is known before the lookup. */
export interface Plan extends RequestWithOptions {
  readonly kind: 'lookup';
  readonly rules: Rules;
  readonly mode: CacheMode;
  /** What the session's rules give this request. */
  readonly ruleTtl: Lifetime;
  readonly directives: RequestDirectives;
}

/** A call that goes past the cache, or that may neither use it nor the network. */
export interface NoLookup {
  readonly kind: 'bypass' | 'refuse';
  readonly reason: Reason;
}

export function planCall(call: RequestWithOptions, policy: Policy): Plan | NoLookup {
  const { request, cacheOptions } = call;
  const rules = rulesFor(call, policy);
  const directives = requestDirectivesOf(request);
  const mode = rules.isOffline ? 'only-if-cached' : (cacheOptions.cacheMode ?? rules.cacheMode);
  const ruleTtl = cacheOptions.ttl === undefined ? parseTtl('ttlFor()', policy.ttlFor(request)) : Infinity;
  const plan: Plan = { kind: 'lookup', request, cacheOptions, rules, mode, ruleTtl, directives };

  const reason = call.isSigningIn ? because('signing-in') : bypassReasonOf(plan);
  if (reason === undefined) return plan;
  return mayUseNetwork(plan)
    ? { kind: 'bypass', reason }
    : { kind: 'refuse', reason: because('only-if-cached', reason.words) };
}

function rulesFor({ cacheOptions: { filter } }: RequestWithOptions, { rules }: Policy): Rules {
  return filter ? { ...rules, filter } : rules;
}

/** Whether the caller has asked for this call to be cached, whatever it does. */
export function replaysAnything({ cacheOptions, rules }: Plan): boolean {
  return cacheOptions.optsIn || rules.methods === 'all';
}

export function mayUseNetwork({ mode, directives }: Plan): boolean {
  return mode !== 'only-if-cached' && !directives.onlyIfCached;
}

/** Whether only a response to a request sent after this call began will do. */
export function insistsOnOrigin({ mode, directives }: Plan): boolean {
  return mode === 'reload' || mode === 'no-cache' || directives.noCache || directives.maxAgeMs === 0;
}

function bypassReasonOf(plan: Plan): Reason | undefined {
  const { request, cacheOptions, mode, ruleTtl, directives } = plan;
  if (mode === 'no-store') return because('cache-mode', mode);
  if ((cacheOptions.ttl ?? ruleTtl) === 0) return because('zero-ttl');
  const asWrite = replaysAnything(plan) ? undefined : writeReasonOf(plan);
  if (asWrite) return asWrite;
  if (request.hasStreamBody) return because('stream-body');
  if (directives.noStore) return because('request-no-store');
  return directives.hasOriginPrecondition ? because('precondition') : undefined;
}

function writeReasonOf({ request, rules }: Plan): Reason | undefined {
  const methods = rules.methods as ReadonlySet<string>;
  if (!methods.has(request.method)) return because('method', request.method);
  if (isSafeMethod(request.method)) return undefined;
  const intended = intendedMethodOf(request);
  if (!methods.has(intended)) return because('method', intended);
  return rpcKindOf(request) === 'mutation' ? because('mutation') : undefined;
}

/** The plan of a lookup that ignores what would make a call bypass the cache, and never uses the network. */
export function planLookup(call: RequestWithOptions, policy: Policy): Plan {
  const { request, cacheOptions } = call;
  const ruleTtl = parseTtl('ttlFor()', policy.ttlFor(request)) || Infinity;
  const directives = requestDirectivesOf(request);
  return {
    kind: 'lookup',
    request,
    cacheOptions,
    rules: rulesFor(call, policy),
    mode: 'only-if-cached',
    ruleTtl,
    directives,
  };
}
