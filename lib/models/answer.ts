import type { Readable } from 'node:stream';
import type { Content } from './content.js';
import type { Reply } from './entry.js';
import { contentLengthOf, getField, mergeFields, type Fields } from './fields.js';
import type { Reason } from './reason.js';
import type { CachedRequest } from './request.js';

/** How the cache took part in a response. */
export type CacheStatus = 'hit' | 'miss' | 'revalidated' | 'stale' | 'collapsed' | 'bypass';

/** The outcome of a call, before it becomes a `CachedResponse`, a stream or a fetch `Response`. */
export interface Answer<Body = Content | Readable> {
  readonly request: CachedRequest;
  /** May be shared with the memory tier, in which case its first URL is redacted: use `urlOf`. */
  readonly reply: Reply;
  readonly body: Body;
  readonly cacheStatus: CacheStatus;
  readonly source: string;
  readonly reason?: Reason | undefined;
  /** Why its request went to the origin, if it did. */
  readonly forwardedFor?: Reason | undefined;
  /** The status of the origin's failure, where a stored response stands in for it. */
  readonly forwardStatus?: number | undefined;
  readonly key?: string | undefined;
  /** `Infinity` if never; `undefined` if the response is not stored. */
  readonly expiresAt?: number | undefined;
  /** When its age was zero, if that was before it was received. */
  readonly bornAt?: number | undefined;
  /** The `Age` to report, for a stored response under `cacheControl`. */
  readonly ageSeconds?: number | undefined;
  /** The exchange's record of who asked and how, so that saving the response later puts it in the same place. */
  readonly transaction?: object | undefined;
  /** The bytes that the origin didn't have to send. */
  readonly savedBytes?: number | undefined;
  /** Whether its request signed someone in or out. */
  readonly changedIdentity?: boolean | undefined;
  /** The redirects that led here, where each was answered on its own. */
  readonly redirects?: readonly Answer<Content>[] | undefined;
}

export function isFromCache({ cacheStatus }: Answer): boolean {
  return cacheStatus !== 'miss' && cacheStatus !== 'bypass';
}

/** The size of a body that is still to be read, if that is known. */
export function expectedSizeOf(answer: Answer): number | undefined {
  return (isFromCache(answer) ? answer.savedBytes : undefined) ?? contentLengthOf(answer.reply.headers);
}

export function urlOf({ reply, request }: Answer): string {
  return reply.history.length === 0 ? request.url : reply.url;
}

/** The header fields that the caller gets. */
export function fieldsOf({ reply, ageSeconds }: Answer): Fields {
  if (ageSeconds === undefined) return reply.headers;
  const date = getField(reply.headers, 'date') ?? new Date(reply.receivedAt).toUTCString();
  return mergeFields(reply.headers, [
    ['date', date],
    ['age', String(ageSeconds)],
  ]);
}
