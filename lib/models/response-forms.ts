import { STATUS_CODES } from 'node:http';
import { types } from 'node:util';
import { NO_BYTES } from '../values/bytes.js';
import { checkCount, invalid, invalidSecret } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';
import { fieldsOf, type Answer, type CacheStatus } from './answer.js';
import { Content } from './content.js';
import { toStoredTime, type Message } from './entry.js';
import { mergeFields, parseHeaders, type HeadersInput } from './fields.js';
import type { CacheReasonCode, Reason } from './reason.js';
import { CachedRequest, parseBytes } from './request.js';
import type { ResponseHead } from './response-head.js';
import { mapUrlFields } from './secrets.js';

/** A response made by hand, for a test or for `session.cache.save`. */
export interface CachedResponseInit {
  /** The URL that answered. */
  url: string | URL;
  /** The HTTP status. Default: 200. */
  status?: number;
  /** The reason phrase. Default: the usual words for the status. */
  statusText?: string;
  /** The response's headers. */
  headers?: HeadersInput;
  /** Text is taken as UTF-8. */
  body?: string | Uint8Array | null;
  /** When it stops being fresh. Default: none, as for a response that is not stored. */
  expiresAt?: Date | null;
  /** The request that it answers. Default: a plain GET of `url`. */
  request?: CachedRequest;
}

/** A response as plain data. Times are in ms since 1970. */
export interface CachedResponseJson extends Message {
  request: ReturnType<CachedRequest['toJSON']>;
  history: Message[];
  /** In base64. */
  body: string;
  elapsed: number;
  createdAt: number;
  /** When its age was zero, if that was before `createdAt`. */
  bornAt?: number;
  /** `null` if never; absent if it is not stored. */
  expiresAt?: number | null;
  cacheStatus: CacheStatus;
  source: string;
  cacheReason?: string;
  cacheReasonCode?: CacheReasonCode;
  cacheKey?: string;
}

const INIT_NAMES = ['url', 'status', 'statusText', 'headers', 'body', 'expiresAt', 'request'];

/** @internal The requests that stand in for a caller's own: they lack a session's defaults and credentials. */
export const standInRequests = new WeakSet<CachedRequest>();

/** @internal */
export function answerFromInit(init: CachedResponseInit): Answer<Content> {
  checkOptionNames('CachedResponse', init, INIT_NAMES);
  const { status = 200, expiresAt } = init;
  if (expiresAt != null && !(types.isDate(expiresAt) && expiresAt.getTime() >= -Infinity)) {
    throw invalid('expiresAt', expiresAt, 'a Date or null');
  }
  const plain = new CachedRequest({ url: init.url });
  standInRequests.add(plain);
  const nowMs = Date.now();
  return {
    request: init.request ?? plain,
    reply: {
      url: plain.url,
      status: checkCount('status', status, 100),
      statusText: init.statusText ?? STATUS_CODES[status] ?? '',
      headers: mergeFields([], parseHeaders(init.headers)),
      history: [],
      requestedAt: nowMs,
      receivedAt: nowMs,
    },
    body: new Content(parseBytes(init.body) ?? NO_BYTES),
    cacheStatus: 'miss',
    source: 'network',
    expiresAt: expiresAt?.getTime(),
  };
}

/** @internal */
export function answerToJson(
  response: ResponseHead & { history: ResponseHead[]; body: Buffer },
): CachedResponseJson {
  const { request, answer, expiresAtMs } = response;
  const { reason } = answer;
  const toMessage = (hop: ResponseHead): Message => ({
    url: request.showUrl(hop.url),
    status: hop.status,
    statusText: hop.statusText,
    headers: mapUrlFields(fieldsOf(hop.answer), (value) => request.scrub(value)).map((field) => [...field]),
  });
  return {
    ...toMessage(response),
    request: request.toJSON(),
    history: response.history.map(toMessage),
    body: response.body.toString('base64'),
    elapsed: response.elapsed,
    createdAt: answer.reply.receivedAt,
    cacheStatus: answer.cacheStatus,
    source: answer.source,
    ...(answer.bornAt !== undefined && { bornAt: answer.bornAt }),
    ...(expiresAtMs !== undefined && { expiresAt: toStoredTime(expiresAtMs) }),
    ...(reason && { cacheReason: reason.words }),
    ...(reason?.code && { cacheReasonCode: reason.code }),
    ...(answer.key !== undefined && { cacheKey: answer.key }),
  };
}

/** @internal */
export function answerFromJson(input: CachedResponseJson | string): {
  answer: Answer<Content>;
  elapsed: number;
} {
  const json = (typeof input === 'string' ? JSON.parse(input) : structuredClone(input)) as CachedResponseJson;
  const isWellFormed =
    typeof json?.body === 'string' && json.request && [json.headers, json.history].every(Array.isArray);
  if (!isWellFormed) throw invalidSecret('json', input, 'what response.toJSON() gives');

  const { url, status, statusText, headers, history, createdAt, request } = json;
  const answer = {
    request: new CachedRequest({ ...request, body: request.body && Buffer.from(request.body, 'base64') }),
    reply: { url, status, statusText, headers, history, requestedAt: createdAt, receivedAt: createdAt },
    body: new Content(Buffer.from(json.body, 'base64')),
    cacheStatus: json.cacheStatus,
    source: json.source,
    // The JSON of 0.1.0 has the words alone.
    reason:
      json.cacheReason === undefined
        ? undefined
        : ({ code: json.cacheReasonCode, words: json.cacheReason } as Reason),
    key: json.cacheKey,
    bornAt: json.bornAt,
    expiresAt: json.expiresAt === null ? Infinity : json.expiresAt,
  };
  return { answer, elapsed: json.elapsed };
}
