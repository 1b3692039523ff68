import type { Answer } from '../../models/answer.js';
import { fwdOf } from '../../models/reason.js';

/** This cache's member of `Cache-Status` (RFC 9211). */
export function cacheStatusOf(answer: Answer, nowMs: number): string {
  const { reason, expiresAt, source } = answer;
  const parameters = outcomeOf(answer);
  if (expiresAt !== undefined && expiresAt !== Infinity)
    parameters.push(`ttl=${Math.floor((expiresAt - nowMs) / 1000)}`);
  parameters.push(`detail="${(reason?.words ?? source).replace(/[^\x20-\x7e]|["\\]/g, '')}"`);
  return `cached-session; ${parameters.join('; ')}`;
}

function outcomeOf({ cacheStatus, reason, forwardedFor, forwardStatus, expiresAt }: Answer): string[] {
  if (cacheStatus === 'bypass') return [reason && fwdOf(reason) === 'method' ? 'fwd=method' : 'fwd=bypass'];
  // A miss that was not forwarded is the cache's own 504.
  if (!forwardedFor) return cacheStatus === 'miss' ? [] : ['hit'];
  const fwd = `fwd=${fwdOf(forwardedFor)}`;
  if (cacheStatus === 'revalidated') return [fwd, 'fwd-status=304'];
  if (forwardStatus !== undefined) return [fwd, `fwd-status=${forwardStatus}`];
  if (cacheStatus === 'collapsed') return [fwd, 'collapsed'];
  return cacheStatus === 'miss' && expiresAt !== undefined ? [fwd, 'stored'] : [fwd];
}
