/**
 * What a recording holds for a request that got no whole response, so that those after it keep their places.
 * Its status is 0, as in a browser's HAR, and it has no body.
 */
import type { Reply } from '../models/entry.js';
import { withoutFields } from '../models/fields.js';
import { codeOf, failure, toError } from '../values/check.js';

export type Unanswered =
  /** The body was cancelled or cut off. */
  { kind: 'head'; reply: Reply } | { kind: 'cancelled' } | { kind: 'error'; error: Error };

const CANCELLED = 'cancelled';

export function toMarker(what: Unanswered, url: string, nowMs: number): Reply {
  const blank = {
    url,
    status: 0,
    statusText: CANCELLED,
    headers: [],
    history: [],
    requestedAt: nowMs,
    receivedAt: nowMs,
  };
  if (what.kind === 'cancelled') return blank;
  if (what.kind === 'error')
    return { ...blank, statusText: `${codeOf(what.error)}: ${toError(what.error).message}` };
  const { status, statusText, headers } = what.reply;
  const kept = withoutFields(headers, ['content-encoding', 'content-length']);
  return { ...what.reply, status: 0, statusText: `${status} ${statusText}`, headers: kept };
}

export function fromMarker(reply: Reply): Unanswered | undefined {
  if (reply.status !== 0) return undefined;
  const [, status, statusText] = /^(\d{3}) (.*)$/s.exec(reply.statusText) ?? [];
  if (status) return { kind: 'head', reply: { ...reply, status: Number(status), statusText: statusText! } };
  const [, code, message] = /^(.*?): (.*)$/s.exec(reply.statusText) ?? [];
  return code ? { kind: 'error', error: failure(message!, code) } : { kind: 'cancelled' };
}
