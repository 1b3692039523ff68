import type { Answer } from '../models/answer.js';
import { Content } from '../models/content.js';
import { requestsOf } from '../models/redirects.js';
import type { CachedRequest } from '../models/request.js';
import type { CacheDecision, CallMessage } from './messages.js';
import { showReason, showUrl } from './redact.js';

/** An answer as a message has it: each redirect, and the response that they ended in. */
export function responsesOf(answer: Answer): Pick<CallMessage, 'redirects' | 'response'> {
  const { reply, redirects } = answer;
  const requests = requestsOf(answer.request, reply);
  const responseOf = <Decision>(request: CachedRequest, status: number, decision: Decision) => ({
    method: request.method,
    // By the first request's credentials too, which a later hop may no longer carry.
    url: showUrl(answer.request, request === answer.request ? undefined : request.showUrl()),
    status,
    decision,
  });
  return {
    redirects: reply.history.map(({ status }, at) =>
      responseOf(requests[at]!, status, redirects?.[at] && decisionOf(redirects[at])),
    ),
    response: responseOf(requests.at(-1)!, reply.status, decisionOf(answer)),
  };
}

function decisionOf(answer: Answer): CacheDecision {
  const { cacheStatus, source, key, savedBytes = 0 } = answer;
  const [forwardedFor, reason] = [showReason(answer.forwardedFor), showReason(answer.reason)];
  return { cacheStatus, source, key, forwardedFor, reason, write: writeOf(answer), savedBytes };
}

/** A forwarded answer has a `reason` of its own only if it wasn't stored. */
export function writeOf({ cacheStatus, forwardedFor, reason, body }: Answer): CacheDecision['write'] {
  const isFromOrigin =
    cacheStatus === 'revalidated' || (cacheStatus === 'miss' && reason?.code !== 'stale-forbidden');
  if (!forwardedFor || !isFromOrigin) return undefined;
  if (reason !== forwardedFor) return 'skipped';
  return cacheStatus === 'miss' && !(body instanceof Content) ? 'pending' : 'stored';
}
