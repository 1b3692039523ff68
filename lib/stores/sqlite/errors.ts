import { codeOf, toError } from '../../values/check.js';
import { DAMAGED } from '../record.js';

/** SQLite's primary result codes. */
const RESULTS = {
  error: 1,
  busy: 5,
  corrupt: 11,
  full: 13,
  cantOpen: 14,
  protocol: 15,
  constraint: 19,
  notADatabase: 26,
} as const;

/** The store's statements are fixed, so in a file of its own only damage makes one invalid or breaks a constraint. */
const DAMAGE: unknown[] = [RESULTS.error, RESULTS.corrupt, RESULTS.constraint, RESULTS.notADatabase];

export function resultOf(error: unknown): number | undefined {
  const { errcode } = error as { errcode?: number };
  return errcode === undefined ? undefined : errcode & 0xff;
}

/** For a lock that a pragma reports in its result, where a statement would throw. */
export function busy(): Error {
  return Object.assign(new Error('database is locked'), { errcode: RESULTS.busy });
}

/** For damage to the database that SQLite doesn't notice. */
export function corrupt(what: string): Error {
  return Object.assign(new Error(what), { errcode: RESULTS.corrupt });
}

/** Damage can put rows out of order, and a scan that goes on from the last id might then never end. */
export function inOrder<Row extends [id: number, ...unknown[]]>(rows: Row[], afterId: number): Row[] {
  if (rows.every(([id], index) => id > (rows[index - 1]?.[0] ?? afterId))) return rows;
  throw corrupt('its rows are out of order');
}

export function isBusy(error: unknown): boolean {
  return resultOf(error) === RESULTS.busy || resultOf(error) === RESULTS.protocol;
}

export function isDamage(error: unknown): boolean {
  // Node refuses an integer past 2^53, and the store writes none.
  return DAMAGE.includes(resultOf(error)) || codeOf(error) === 'ERR_OUT_OF_RANGE';
}

export function foreign(path: string, what: string): Error {
  return fault('ERR_FOREIGN_FILE', `${path} is ${what}, so it is left alone. Give the cache another path`);
}

export function unwritable(path: string, cause: unknown): Error {
  return fault(codeOf(cause), `${path} is open read-only (${toError(cause).message})`, cause);
}

export function unreadableWal(path: string, cause: unknown): Error {
  const advice = 'Open and close the cache once where it can be written';
  return fault(codeOf(cause), `${path} is read-only, and its -wal file can't be read. ${advice}`, cause);
}

/** SQLite's own errors name no file, and all have one code. */
export function explain(path: string, error: unknown): unknown {
  const { message } = toError(error);
  if (isBusy(error)) return fault('EBUSY', `${path} stayed locked by another connection`, error);
  if (isDamage(error))
    return fault(DAMAGED, `${path} is damaged (${message}). Delete it, or let a session replace it`, error);
  if (resultOf(error) === undefined) return error;
  if (resultOf(error) === RESULTS.cantOpen)
    return fault(
      codeOf(error),
      `${path} can't be opened. Check its owner and mode, and those of its -wal`,
      error,
    );
  return fault(resultOf(error) === RESULTS.full ? 'ENOSPC' : codeOf(error), `${path}: ${message}`, error);
}

function fault(code: string | undefined, message: string, cause?: unknown): Error {
  return Object.assign(new Error(message, { cause }), { code });
}
