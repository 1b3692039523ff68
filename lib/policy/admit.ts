import { toStoredTime, type EntryHead, type LifetimeSource, type Reply } from '../models/entry.js';
import { because, type Reason } from '../models/reason.js';
import type { CachedResponse } from '../models/response.js';
import { endOf, parseTtl, TTL_ONE_DAY } from '../values/duration.js';
import { isStaleForbidden, longestWindowMs } from './decide.js';
import { originExpiryOf } from './freshness.js';
import { replaysAnything, type Plan } from './plan.js';
import type { Policy } from './policy.js';
import { reportsError } from './rpc.js';
import { isStatusAllowed, refusalOf } from './storability.js';
import { conditionsFor } from './validation.js';

/** How long an entry with a validator stays of use once it can no longer be served stale. */
const REVALIDATION_GRACE_MS = 7 * TTL_ONE_DAY * 1000;

export type Lifespan = Pick<
  EntryHead,
  'expiresAt' | 'deadAt' | 'lifetimeSource' | 'ruleEndsAt' | 'followsOrigin'
>;

/** What to do with a response from the origin. */
export type Admission = { kind: 'store'; lifespan: Lifespan } | { kind: 'skip'; reason: Reason };

export async function admit(plan: Plan, policy: Policy, response: CachedResponse): Promise<Admission> {
  const { request, rules, cacheOptions } = plan;
  const { reply } = response.answer;
  const refusal = refusalOf(request, reply, rules);
  if (refusal !== undefined) return skip(refusal);
  // Awaited, since the promise of an async override in JavaScript would always count as true.
  if (!(await Promise.resolve(policy.shouldStore(request, response)))) {
    return skip(isStatusAllowed(request, reply, rules) ? because('policy') : because('status', reply.status));
  }
  if (isFailedCall(plan, response)) return skip(because('error-body'));
  if (rules.filter && !(await rules.filter(response))) return skip(because('filter'));

  const lifetime = cacheOptions.ttl ?? parseTtl('ttlFor()', policy.ttlFor(request, response));
  if (lifetime === 0) return skip(because('zero-ttl'));
  const expiresAt = endOf(lifetime, reply.receivedAt);
  const isOrigins =
    rules.cacheControl && lifetime instanceof Date && expiresAt === originExpiryOf(reply, rules.shared);
  const source = cacheOptions.ttl !== undefined ? 'call' : isOrigins ? 'origin' : 'rule';
  const lifespan = lifespanOf(plan, reply, expiresAt, source);
  const isDead = source === 'origin' && (lifespan.deadAt ?? Infinity) <= reply.receivedAt;
  // With `staleIfError` it still records that the origin wants an error instead.
  const isUseless = isDead && !isStaleForbidden(plan, reply);
  return isUseless ? skip(because('no-lifetime')) : { kind: 'store', lifespan };
}

/** Whether a response that looks successful says that it is not. */
export function isFailedCall(plan: Plan, response: CachedResponse): boolean {
  return !replaysAnything(plan) && response.ok && reportsError(plan.request, response);
}

export function skip(reason: Reason): Admission {
  return { kind: 'skip', reason };
}

export function lifespanOf(plan: Plan, reply: Reply, expiresAt: number, source: LifetimeSource): Lifespan {
  const graceMs = conditionsFor(plan.request, reply) ? REVALIDATION_GRACE_MS : 0;
  return {
    expiresAt: toStoredTime(expiresAt),
    deadAt: toStoredTime(endOf(longestWindowMs(plan, reply) + graceMs, expiresAt)),
    lifetimeSource: source,
    ruleEndsAt: toStoredTime(endOf(plan.ruleTtl, reply.receivedAt)),
    followsOrigin: plan.rules.cacheControl,
  };
}

/** An entry with a new expiry, which no session's rules will shorten. It keeps its time from expiry to death. */
export function withExpiry(entry: EntryHead, expiresAt: number): EntryHead {
  const afterlifeMs =
    entry.expiresAt === null ? REVALIDATION_GRACE_MS : (entry.deadAt ?? Infinity) - entry.expiresAt;
  const deadAt = toStoredTime(endOf(afterlifeMs, expiresAt));
  return { ...entry, expiresAt: toStoredTime(expiresAt), deadAt, lifetimeSource: 'call' };
}
