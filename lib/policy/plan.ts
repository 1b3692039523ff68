import type { Ask, CacheMode } from '../models/call.js';
import { parseTtl, type Lifetime } from '../values/duration.js';
import { requestDirectivesOf, type RequestDirectives } from './directives.js';
import type { Policy } from './policy.js';
import type { Rules } from './rules.js';

/** A call that may use the cache, with all that is known before the lookup. */
export interface Plan extends Ask {
  readonly kind: 'look';
  readonly rules: Rules;
  readonly mode: CacheMode;
  /** What the session's rules give this request. */
  readonly ruleTtl: Lifetime;
  readonly directives: RequestDirectives;
}

/** A call that goes past the cache, or that may neither use it nor the network. */
export interface Detour {
  readonly kind: 'bypass' | 'refuse';
  readonly reason: string;
}

export function planCall(ask: Ask, policy: Policy): Plan | Detour {
  const { request, wishes } = ask;
  const { rules } = policy;
  const directives = requestDirectivesOf(request.fields);
  const mode = rules.isOffline ? 'only-if-cached' : (wishes.cacheMode ?? rules.cacheMode);
  const ruleTtl = wishes.ttl === undefined ? parseTtl('ttlFor()', policy.ttlFor(request)) : Infinity;
  const plan: Plan = { kind: 'look', request, wishes, rules, mode, ruleTtl, directives };

  const reason = bypassReasonOf(plan);
  if (reason === undefined) return plan;
  return mayUseNetwork(plan)
    ? { kind: 'bypass', reason }
    : { kind: 'refuse', reason: `only-if-cached: ${reason}` };
}

export function mayUseNetwork({ mode, directives }: Plan): boolean {
  return mode !== 'only-if-cached' && !directives.onlyIfCached;
}

function bypassReasonOf({ request, wishes, rules, mode, ruleTtl, directives }: Plan): string | undefined {
  if (mode === 'no-store') return 'cacheMode is no-store';
  if ((wishes.ttl ?? ruleTtl) === 0) return 'ttl is 0';
  const isOptedIn = wishes.ttl !== undefined || rules.methods === 'all' || rules.methods.has(request.method);
  if (!isOptedIn) return `method ${request.method} is not cached`;
  if (request.hasStreamBody) return 'the request body is a stream';
  if (directives.noStore) return 'the request has no-store';
  return directives.hasOriginPrecondition ? 'the request has a precondition' : undefined;
}

/** The plan of a look that ignores what would make a call bypass the cache, and never uses the network. */
export function planLookup({ request, wishes }: Ask, policy: Policy): Plan {
  const ruleTtl = parseTtl('ttlFor()', policy.ttlFor(request)) || Infinity;
  const directives = requestDirectivesOf(request.fields);
  return { kind: 'look', request, wishes, rules: policy.rules, mode: 'only-if-cached', ruleTtl, directives };
}
