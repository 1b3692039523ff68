/** What one call asks of a response, beyond its key and the session's rules. Both reads and writes apply it. */
import type { Reply } from '../models/entry.js';
import { changesBetween, getTokens } from '../models/fields.js';
import { IntegrityCheck } from '../models/integrity.js';
import { isRedirectStatus, redirectedRequest } from '../models/redirects.js';
import type { Call } from './transaction.js';

/** A call's `integrity` is for the response that it ends with. */
export function integrityCheckFor(
  { cacheOptions, settings }: Call,
  reply: Reply,
): IntegrityCheck | undefined {
  const { integrity } = cacheOptions;
  if (!integrity || (settings.followsRedirects && isRedirectStatus(reply.status))) return undefined;
  return new IntegrityCheck(integrity);
}

/**
 * Whether the call's `onRedirect` refuses a hop of this chain, or changes a header that the hop varies by.
 * The variants of a chain are told apart by its first request alone, so such a call can't share one.
 */
export function departsFromChain({ request, settings: { onRedirect } }: Call, reply: Reply): boolean {
  if (!onRedirect) return false;
  let [plain, own] = [request, request];
  for (const [at, redirect] of reply.history.entries()) {
    const [plainNext, ownNext] = [redirectedRequest(plain, redirect), redirectedRequest(own, redirect)];
    if (!plainNext || !ownNext) return false;
    try {
      [plain, own] = [plainNext, onRedirect(ownNext, own, redirect.headers)];
    } catch {
      return true;
    }
    const varied = getTokens((reply.history[at + 1] ?? reply).headers, 'vary');
    if (changesBetween(plain.fields, own.fields).some(([name]) => varied.includes(name))) return true;
  }
  return false;
}
