import { types } from 'node:util';
import { decodeText, joinPairs, splitPairs, splitQuery, type RawPair } from '../models/query.js';
import { invalidSecret, isPlainObject } from '../values/check.js';

/** A pair as it will be written, or the removal of a default. */
export interface Param extends RawPair {
  /** The name, decoded. */
  plainName: string;
  isRemoval: boolean;
}

function encode(text: string): string {
  return /^[\w.*-]*$/.test(text) ? text : new URLSearchParams([['', text]]).toString().slice(1);
}

function textOf(name: string, value: unknown): string {
  if (types.isDate(value) && !Number.isNaN(value.getTime())) return value.toISOString();
  if (['string', 'number', 'boolean', 'bigint'].includes(typeof value)) return String(value);
  throw invalidSecret(name, value, 'a string, a number, a boolean, a Date, or an array of them');
}

export function parseParams(option: string, input: unknown): Param[] {
  if (input === undefined) return [];
  if (typeof input === 'string') {
    // Through the URL parser, which escapes only what can't be sent as it is.
    const query = Object.assign(new URL('http://host'), { search: input }).search.slice(1);
    const pairs = query === '' ? [] : splitPairs(query);
    return pairs.map((pair) => ({ ...pair, plainName: decodeText(pair.name), isRemoval: false }));
  }
  const isIterable = typeof input === 'object' && input !== null && Symbol.iterator in input;
  if (!isIterable && !isPlainObject(input)) {
    throw invalidSecret(option, input, 'an object, a string, a URLSearchParams or a list of pairs');
  }
  const params: Param[] = [];
  for (const pair of isIterable ? (input as Iterable<unknown>) : Object.entries(input)) {
    const [plainName, value] = Array.isArray(pair) ? (pair as unknown[]) : [];
    if (typeof plainName !== 'string') throw invalidSecret(option, pair, 'a [name, value] pair');
    for (const item of Array.isArray(value) ? (value as unknown[]) : [value]) {
      if (item === undefined) continue;
      const text = item === null ? undefined : encode(textOf(`${option}.${plainName}`, item));
      params.push({ name: encode(plainName), value: text, plainName, isRemoval: item === null });
    }
  }
  return params;
}

export function encodeParams(params: readonly Param[]): string {
  return joinPairs(params.filter(({ isRemoval }) => !isRemoval));
}

/** A URL with a call's params, and with those defaults that neither names. Its own query is left as it is. */
export function withParams(url: string, defaults: readonly Param[], own: readonly Param[]): string {
  if (defaults.length + own.length === 0) return url;
  const [base, query] = splitQuery(url);
  const named = [
    ...splitPairs(query).map(({ name }) => decodeText(name)),
    ...own.map((param) => param.plainName),
  ];
  const added = encodeParams([...defaults.filter(({ plainName }) => !named.includes(plainName)), ...own]);
  return added === '' ? url : `${base}?${query === '' ? '' : `${query}&`}${added}`;
}
