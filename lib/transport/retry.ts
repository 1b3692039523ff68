import type { SessionError } from '../models/errors.js';
import { getField, type Fields } from '../models/fields.js';
import { parseHttpDate } from '../models/http-date.js';
import { checkCount, checkFunction, checkTexts, invalid } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';

/** What `calculateDelay` is told. */
export interface RetryState {
  /** 1 after the first failure. */
  attemptCount: number;
  /** The options, with their defaults filled in. */
  retryOptions: Required<Omit<RetryOptions, 'calculateDelay' | 'enforceRetryRules'>>;
  /** An `HTTPError` where the failure is a status. */
  error: SessionError;
  /** The origin's `Retry-After`, in milliseconds. */
  retryAfter: number | undefined;
  /** The wait that would apply, in milliseconds. */
  computedValue: number;
}

/** got's retry options. A request with a stream body is never retried. */
export interface RetryOptions {
  /** How many times to try again. Default: 2. */
  limit?: number;
  /** The methods to retry. Default: GET, HEAD, PUT, DELETE, OPTIONS and TRACE. */
  methods?: readonly string[];
  /** The statuses to retry. Default: 408, 413, 429, 500, 502, 503, 504, 521, 522 and 524. */
  statusCodes?: readonly number[];
  /** The error codes to retry. Default: timeouts, and connection and DNS errors. */
  errorCodes?: readonly string[];
  /** The wait in milliseconds, or 0 to give up. Default: one second, doubling each time. */
  calculateDelay?: (state: RetryState) => number | Promise<number>;
  /** The longest computed wait, in milliseconds. Default: `Infinity`. */
  backoffLimit?: number;
  /** Up to this many milliseconds are added at random. Default: 100. */
  noise?: number;
  /** Give up if `Retry-After` asks for more milliseconds than this. Default: a minute. */
  maxRetryAfter?: number;
  /** Accepted for got's sake. `limit`, `methods` and the codes always apply. */
  enforceRetryRules?: boolean;
}

export type Retry = RetryState['retryOptions'] & Pick<RetryOptions, 'calculateDelay'>;

const DEFAULTS: Retry = {
  limit: 2,
  methods: ['GET', 'HEAD', 'PUT', 'DELETE', 'OPTIONS', 'TRACE'],
  statusCodes: [408, 413, 429, 500, 502, 503, 504, 521, 522, 524],
  errorCodes: 'ETIMEDOUT ECONNRESET EADDRINUSE ECONNREFUSED EPIPE ENOTFOUND ENETUNREACH EAI_AGAIN'.split(' '),
  backoffLimit: Infinity,
  noise: 100,
  maxRetryAfter: 60_000,
};

export function parseRetry(value: number | RetryOptions, defaults = DEFAULTS): Retry {
  if (typeof value !== 'object') return { ...defaults, limit: checkCount('retry', value) };
  checkOptionNames('retry', value, [...Object.keys(DEFAULTS), 'calculateDelay', 'enforceRetryRules']);
  const given = Object.fromEntries(Object.entries(value).filter(([, item]) => item !== undefined));
  const retry: Retry = { ...defaults, ...given };
  checkCount('retry.limit', retry.limit);
  checkTexts('retry.errorCodes', retry.errorCodes);
  checkFunction('retry.calculateDelay', retry.calculateDelay);
  if (!Array.isArray(retry.statusCodes) || !retry.statusCodes.every(Number.isInteger)) {
    throw invalid('retry.statusCodes', retry.statusCodes, 'an array of statuses');
  }
  for (const name of ['backoffLimit', 'noise', 'maxRetryAfter'] as const) {
    if (typeof retry[name] !== 'number' || !(retry[name] >= 0)) {
      throw invalid(`retry.${name}`, retry[name], 'milliseconds, 0 or more');
    }
  }
  return {
    ...retry,
    methods: checkTexts('retry.methods', retry.methods).map((method) => method.toUpperCase()),
  };
}

/** `Retry-After` as milliseconds from now (RFC 9110 §10.2.3). */
export function retryAfterMs(headers: Fields, nowMs: number): number | undefined {
  const value = getField(headers, 'retry-after') ?? '';
  if (/^\d+(\.\d+)?$/.test(value)) return Number(value) * 1000;
  const until = parseHttpDate(value, nowMs);
  return until === undefined ? undefined : Math.max(0, until - nowMs);
}

/** How long to wait before trying again; 0 means don't. */
export async function retryDelayMs(
  retry: Retry,
  failure: Pick<RetryState, 'attemptCount' | 'error' | 'retryAfter'>,
): Promise<number> {
  const { attemptCount, retryAfter } = failure;
  if (retryAfter !== undefined && retryAfter > retry.maxRetryAfter) return 0;
  const backoffMs =
    Math.min(2 ** (attemptCount - 1) * 1000, retry.backoffLimit) + Math.random() * retry.noise;
  const computedValue = Math.max(1, retryAfter ?? backoffMs);
  return retry.calculateDelay?.({ ...failure, retryOptions: retry, computedValue }) ?? computedValue;
}
