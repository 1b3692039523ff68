import { fileURLToPath } from 'node:url';
import { inspect, types } from 'node:util';

export type Awaitable<T> = T | Promise<T>;

/** A short, escaped rendering of a caller's value, for an error message. */
export function show(value: unknown): string {
  return inspect(value, { depth: 0, maxStringLength: 80, maxArrayLength: 5, breakLength: Infinity });
}

/** The error for a bad option: its name, its value and what is accepted. */
export function invalid(
  name: string,
  value: unknown,
  accepted: string,
  Kind: TypeErrorConstructor | RangeErrorConstructor = TypeError,
): Error {
  return new Kind(`Invalid \`${name}\`: got ${show(value)}, expected ${accepted}`);
}

/** As `invalid`, for a value that may be a credential: only its type is shown. */
export function invalidSecret(name: string, value: unknown, accepted: string): Error {
  const type = value === null ? 'null' : typeof value;
  return new TypeError(`Invalid \`${name}\`: got a value of type ${type} (not shown), expected ${accepted}`);
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  // Not `=== Object.prototype`: test runners make objects in another realm.
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

export function checkBoolean(name: string, value: unknown, fallback: boolean): boolean {
  if (value === undefined) return fallback;
  if (typeof value !== 'boolean') throw invalid(name, value, 'true or false');
  return value;
}

export function checkText(name: string, value: unknown): string {
  if (typeof value !== 'string' || value === '') throw invalid(name, value, 'a string that is not empty');
  return value;
}

export function checkPath(name: string, value: unknown): string {
  return value instanceof URL ? fileURLToPath(value) : checkText(name, value);
}

export function checkTexts(name: string, value: unknown, accepted = 'an array of strings'): string[] {
  if (value === undefined) return [];
  const items: unknown = types.isSet(value) ? [...value] : value;
  if (!Array.isArray(items) || items.some((item) => typeof item !== 'string' || item === '')) {
    throw invalid(name, value, accepted);
  }
  return [...(items as string[])];
}

export function checkCount(name: string, value: unknown, least = 0): number {
  const accepted = `a whole number, ${least} or more`;
  if (typeof value !== 'number') throw invalid(name, value, accepted);
  if (!Number.isInteger(value) || value < least) throw invalid(name, value, accepted, RangeError);
  return value;
}

export function checkFunction<T>(name: string, value: T): T {
  if (value !== undefined && typeof value !== 'function') throw invalid(name, value, 'a function');
  return value;
}

export function checkChoice<T extends string>(name: string, value: unknown, choices: readonly T[]): T {
  const choice = choices.find((candidate) => candidate === value);
  if (choice === undefined) throw invalid(name, value, `one of ${choices.map(show).join(', ')}`);
  return choice;
}

/** `instanceof Error` is not enough: under Jest, Node's own errors are of another realm. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value) || value instanceof DOMException;
}

export function toError(thrown: unknown): Error {
  return isError(thrown) ? thrown : new Error(show(thrown));
}

/** The `code` of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** An error with a `code`, as Node's own have. */
export function failure(message: string, code: string | undefined, cause?: unknown): Error {
  return Object.assign(new Error(message, cause === undefined ? undefined : { cause }), { code });
}

/** The library refuses a bad value with one of these. */
export function isMistake(error: unknown): boolean {
  return error instanceof TypeError || error instanceof RangeError;
}
