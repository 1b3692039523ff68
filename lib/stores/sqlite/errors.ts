import { codeOf, failure, toError } from '../../values/check.js';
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
  return failure(`${path} is ${what}, so it is left alone. Give the cache another path`, 'ERR_FOREIGN_FILE');
}

export function unwritable(path: string, cause: unknown): Error {
  return failure(`${path} is open read-only (${toError(cause).message})`, codeOf(cause), cause);
}

export function unreadableWal(path: string, cause: unknown): Error {
  const advice = 'Open and close the cache once where it can be written';
  return failure(`${path} is read-only, and its -wal file can't be read. ${advice}`, codeOf(cause), cause);
}

/** SQLite's own errors name no file, and all have one code. */
export function explain(path: string, error: unknown): unknown {
  const { message } = toError(error);
  if (isBusy(error)) return failure(`${path} stayed locked by another connection`, 'EBUSY', error);
  if (isDamage(error))
    return failure(`${path} is damaged (${message}). Delete it, or let a session replace it`, DAMAGED, error);
  if (resultOf(error) === undefined) return error;
  if (resultOf(error) === RESULTS.cantOpen)
    return failure(
      `${path} can't be opened. Check its owner and mode, and those of its -wal`,
      codeOf(error),
      error,
    );
  return failure(`${path}: ${message}`, resultOf(error) === RESULTS.full ? 'ENOSPC' : codeOf(error), error);
}
