import type { Answer } from '../models/answer.js';
import { Content } from '../models/content.js';
import type { Reply } from '../models/entry.js';
import { notStored, type Reason } from '../models/reason.js';
import { bornAtOf } from '../policy/freshness.js';
import type { WriteResult } from '../tiers/tiers.js';
import type { Call, Hop, Transaction } from './transaction.js';

/** A reply, with what was sent on each of its hops. */
export interface Fetched {
  readonly reply: Reply;
  readonly hops: readonly Pick<Hop, 'cookies' | 'changedIdentity'>[];
  /** The bytes of its body that were stored already. */
  readonly savedBytes?: number;
}

/** A response as the origin gave it. */
export function missOf<Body>(
  transaction: Transaction,
  { reply, hops, savedBytes }: Fetched,
  body: Body,
): Answer<Body> {
  const { request, rules } = transaction.plan;
  const { key } = transaction.cacheKey;
  const bornAt = rules.cacheControl ? bornAtOf(reply) : undefined;
  const changedIdentity = hops.some((hop) => hop.changedIdentity);
  return {
    request,
    reply,
    body,
    cacheStatus: 'miss',
    source: 'network',
    key,
    bornAt,
    transaction,
    changedIdentity,
    savedBytes,
    reason: undefined,
    forwardedFor: undefined,
    expiresAt: undefined,
  };
}

/** An answer that says why it was forwarded, and what became of the response. */
export function withResult(answer: Answer, forwardedFor: Reason, result: WriteResult): Answer {
  return result.kind === 'stored'
    ? { ...answer, forwardedFor, reason: forwardedFor, expiresAt: result.head.expiresAt ?? Infinity }
    : { ...answer, forwardedFor, reason: notStored(result.reason), expiresAt: undefined };
}

/** The 504 for a call that can have neither the network nor a stored response (RFC 9111 §5.2.1.7). */
export function gatewayTimeout({ request }: Call, nowMs: number, reason: Reason, key?: string): Answer {
  const message = { url: request.url, status: 504, statusText: 'Gateway Timeout', headers: [] };
  const reply = { ...message, history: [], requestedAt: nowMs, receivedAt: nowMs };
  return { request, reply, body: Content.empty, cacheStatus: 'miss', source: 'network', reason, key };
}

/** Gives up an answer that its caller will never see. */
export function discard({ body }: Answer): void {
  if (!(body instanceof Content)) body.destroy();
}
