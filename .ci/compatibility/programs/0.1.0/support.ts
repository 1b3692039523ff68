import assert from 'node:assert/strict';
import type { CachedResponse } from 'cached-session';

export const ORIGIN = process.env.ORIGIN!;
export const REDIS_URL = process.env.REDIS_URL!;

/** The request as the origin saw it. */
export interface Echo {
  serial: number;
  method: string;
  url: string;
  headers: Record<string, string | undefined>;
  body: string;
}

export async function echoOf(response: CachedResponse | Promise<CachedResponse>): Promise<Echo> {
  return (await response).json<Echo>();
}

/** Asserts both the declared type of a value, as `equal<string>(…)`, and the value. */
export function equal<T>(actual: T, expected: NoInfer<T>): void {
  assert.deepEqual(actual, expected);
}

export async function collect<T>(items: AsyncIterable<T> | Iterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}
