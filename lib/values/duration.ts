import { types } from 'node:util';
import { invalid } from './check.js';

/** A number of seconds, or words: `'500ms'`, `'90s'`, `'1 hour'`, `'1h 30m'`, `'3600'`. */
export type Duration = number | string;

/** A Duration, a `Date`, `0` (no read, no write), or `-1` / `Infinity` (never expires). */
export type Ttl = Duration | Date;

/** A `ttl` that neither reads nor writes the cache. */
export const TTL_DISABLED = 0;
/** A `ttl` that never expires. */
export const TTL_PERMANENT = -1;
/** The default `ttl`, in seconds. */
export const TTL_ONE_DAY = 86400;

/** A checked Ttl: milliseconds (0 to Infinity), or a fixed moment. */
export type Lifetime = number | Date;

/** Node fires a longer timer at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

const DAY_MS = TTL_ONE_DAY * 1000;
const UNIT_MS = new Map(
  (
    [
      [1, 'ms msec msecs millisecond milliseconds'],
      [1000, 's sec secs second seconds'],
      [60_000, 'm min mins minute minutes'],
      [3_600_000, 'h hr hrs hour hours'],
      [DAY_MS, 'd day days'],
      [7 * DAY_MS, 'w wk wks week weeks'],
      [365 * DAY_MS, 'y yr yrs year years'],
    ] as const
  ).flatMap(([ms, names]) => names.split(' ').map((name) => [name, ms] as const)),
);

const MAX_TEXT_LENGTH = 100;
const BARE_NUMBER = /^\s*-?(\d+(\.\d+)?|\.\d+|Infinity)\s*$/;
const TERM = /(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)[\s,]*/gy;
const WORDS = "words such as '500ms', '90s', '10m' or '1h 30m'";

function wordsToMs(words: string): number {
  const text = words.trim().toLowerCase();
  if (text === '' || text.length > MAX_TEXT_LENGTH) return NaN;
  let totalMs = 0;
  let consumed = 0;
  for (const [term, amount, unit] of text.matchAll(TERM)) {
    totalMs += Number(amount) * (UNIT_MS.get(unit!) ?? NaN);
    consumed += term.length;
  }
  return consumed === text.length ? totalMs : NaN;
}

function toMs(value: unknown): number {
  if (typeof value === 'number') return value * 1000;
  if (typeof value !== 'string') return NaN;
  return BARE_NUMBER.test(value) ? Number(value) * 1000 : wordsToMs(value);
}

function checked(name: string, value: unknown, ms: number, accepted: string): number {
  if (ms >= 0) return ms;
  throw invalid(name, value, accepted, ms < 0 ? RangeError : TypeError);
}

/** A Duration in milliseconds. */
export function parseDuration(name: string, value: unknown): number {
  return checked(name, value, toMs(value), `seconds, or ${WORDS}`);
}

/** Words with a unit, in milliseconds, for options where a bare number would be ambiguous. */
export function parseDurationWords(name: string, value: unknown, accepted = WORDS): number {
  const ms = checked(name, value, typeof value === 'string' ? wordsToMs(value) : NaN, accepted);
  if (ms === 0) throw invalid(name, value, 'a time longer than zero', RangeError);
  return ms;
}

/** A timeout in milliseconds. A number is milliseconds, as in got; `Infinity` means none. */
export function parseTimeout(name: string, value: unknown): number {
  const accepted = `milliseconds above zero, or ${WORDS}`;
  if (typeof value !== 'number') return parseDurationWords(name, value, accepted);
  if (!(value > 0)) throw invalid(name, value, accepted, RangeError);
  return value;
}

export function parseTtl(name: string, value: unknown): Lifetime {
  if (types.isDate(value) && !Number.isNaN(value.getTime())) return new Date(value);
  const ms = toMs(value);
  if (ms === TTL_PERMANENT * 1000) return Infinity;
  return checked(name, value, ms, `seconds, ${WORDS}, a Date, 0 (don't cache) or -1 (never expires)`);
}

/** The last moment that a `Date` can hold. */
const MAX_DATE_MS = 8.64e15;

/** When a lifetime that starts at `startMs` ends; `Infinity` if never. */
export function endOf(lifetime: Lifetime, startMs: number): number {
  const endMs = typeof lifetime === 'number' ? startMs + lifetime : lifetime.getTime();
  return endMs > MAX_DATE_MS ? Infinity : endMs;
}

/** A stale window in milliseconds: `true` is unbounded and `false` is none. */
export function parseWindow(name: string, value: unknown): number {
  if (typeof value === 'boolean') return value ? Infinity : 0;
  return checked(name, value, toMs(value), `true, false, seconds, or ${WORDS}`);
}

/** The moment that an age (a Duration) or a `Date` stands for. */
export function parseCutoff(name: string, value: unknown, nowMs: number): number {
  if (types.isDate(value) && !Number.isNaN(value.getTime())) return value.getTime();
  return nowMs - checked(name, value, toMs(value), `a Date, seconds, or ${WORDS}`);
}
