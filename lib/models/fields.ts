import { invalid, invalidSecret, isPlainObject } from '../values/check.js';

/** Header fields as plain data: lower-case names in the order received, repeated names included. */
export type Fields = readonly (readonly [name: string, value: string])[];

/** A caller's field also has its name as they wrote it, for the wire. As a property, it stays out of keys and JSON. */
interface Spelt {
  readonly spelling?: string | undefined;
}

export function spelt<Value>(name: string, value: Value): [string, Value] {
  const field: [string, Value] & { spelling?: string } = [name.toLowerCase(), value];
  field.spelling = name;
  return field;
}

/** A name as it is sent: as its caller wrote it, or else as in `User-Agent`. */
export function spellingOf(name: string, fields: Fields): string {
  const field = fields.find((any) => any[0] === name) as Spelt | undefined;
  return field?.spelling ?? name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase());
}

/** Changes that came through a `Headers`, which has only lower case, with the spellings of the fields before them. */
export function keepingSpellings(changes: FieldChanges, before: Fields): FieldChanges {
  return changes.map((change) => {
    const [name, value] = change;
    const isKept = (change as Spelt).spelling === name && getField(before, name) === value;
    return isKept ? spelt(spellingOf(name, before), value) : change;
  });
}

/** Headers as a caller gives them. `null` removes a default. */
export type HeadersInput =
  | Record<string, string | number | boolean | readonly string[] | null | undefined>
  | Iterable<readonly [string, string | null]>;

/** The value of a field, with repeats joined as a list. */
export function getField(fields: Fields, name: string): string | undefined {
  let joined: string | undefined;
  for (const field of fields) {
    if (field[0] === name) joined = joined === undefined ? field[1] : `${joined}, ${field[1]}`;
  }
  return joined;
}

export function getAllFields(fields: Fields, name: string): string[] {
  return fields.filter((field) => field[0] === name).map((field) => field[1]);
}

/** The lower-case members of a comma-separated field, such as `Vary`. */
export function getTokens(fields: Fields, name: string): string[] {
  const members = getField(fields, name)?.toLowerCase().split(',') ?? [];
  return members.map((member) => member.trim()).filter(Boolean);
}

const SHORT_LIST = 10;

export function withoutFields(fields: Fields, names: readonly string[]): Fields {
  // A `Set` pays only for a long list, which an origin can send.
  const dropped = names.length > SHORT_LIST ? new Set(names) : undefined;
  return fields.filter((field) => !(dropped ? dropped.has(field[0]) : names.includes(field[0])));
}

/** Each name replaces that name in other fields; `null` removes it. */
export type FieldChanges = readonly (readonly [name: string, value: string | null])[];

export function changesBetween(before: Fields, after: Fields): FieldChanges {
  const names = new Set([...before, ...after].map(([name]) => name));
  const changed = [...names].filter((name) => getField(before, name) !== getField(after, name));
  return changed.map((name) => [name, getField(after, name) ?? null]);
}

export function mergeFields(fields: Fields, changes: FieldChanges): Fields {
  const kept = withoutFields(
    fields,
    changes.map((change) => change[0]),
  );
  return kept.concat(changes.filter((change): change is [string, string] => change[1] !== null));
}

/** The type and subtype of a `Content-Type`, in lower case. */
export function mediaTypeOf(fields: Fields): string {
  return (getField(fields, 'content-type') ?? '').split(/[;,]/, 1)[0]!.trim().toLowerCase();
}

export function isJsonType(mediaType: string): boolean {
  return /[/+]json$/.test(mediaType);
}

/** Whether a body has a `Content-Encoding`. */
export function isCoded(fields: Fields): boolean {
  return getTokens(fields, 'content-encoding').some((coding) => coding !== 'identity');
}

export function contentLengthOf(fields: Fields): number | undefined {
  const value = getField(fields, 'content-length');
  return value !== undefined && /^\d+$/.test(value) ? Number(value) : undefined;
}

/** A request's `Range`, if it asks for bytes. Any other selects a page of a list. */
export function byteRangeOf(fields: Fields): string | undefined {
  const range = getField(fields, 'range');
  return range !== undefined && /^bytes\s*=/i.test(range) ? range : undefined;
}

/** Not `trim`, which takes the byte 0xA0 too. The look-behind keeps a long run from taking quadratic time. */
export function trimBlanks(text: string): string {
  return text.replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, '');
}

/** The names and values in a `Cookie` header. */
export function cookiesIn(header = ''): Fields {
  return header.split(';').flatMap((pair) => {
    const at = pair.indexOf('=');
    const [name, value] = [pair.slice(0, Math.max(0, at)), pair.slice(at + 1)].map(trimBlanks);
    return at < 0 && value === '' ? [] : [[name!, value!]];
  });
}

/** The names and values of the cookies that a response sets. */
export function cookiesSetBy(headers: Fields): Fields {
  const cookies = getAllFields(headers, 'set-cookie').flatMap((line) => cookiesIn(line.split(';', 1)[0]));
  return cookies.filter(([name]) => name !== '');
}

export const TOKEN = /^[!#$%&'*+.^_`|~\w-]+$/;
export const NOT_FIELD_TEXT = /[^\t\x20-\x7e\x80-\xff]/;

/** Checks a caller's headers. A `null` value is kept, to remove a default. */
export function parseHeaders(input: unknown): [string, string | null][] {
  if (input === undefined) return [];
  const isIterable = typeof input === 'object' && input !== null && Symbol.iterator in input;
  if (!isIterable && !isPlainObject(input)) {
    throw invalidSecret('headers', input, 'an object, a Headers or a list of pairs');
  }
  const fields: [string, string | null][] = [];
  for (const pair of isIterable ? (input as Iterable<unknown>) : Object.entries(input)) {
    if (!Array.isArray(pair)) throw invalidSecret('headers', pair, 'a [name, value] pair');
    const [name, value] = pair as unknown[];
    if (typeof name !== 'string' || !TOKEN.test(name)) throw invalid('headers', name, 'a valid header name');
    for (const item of Array.isArray(value) ? (value as unknown[]) : [value]) {
      if (item !== undefined) fields.push(spelt(name, item === null ? null : fieldText(name, item)));
    }
  }
  return fields;
}

function fieldText(name: string, value: unknown): string {
  const isScalar = typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
  const text = isScalar ? String(value).replace(/^[\t\n\r ]+|(?<![\t\n\r ])[\t\n\r ]+$/g, '') : '\n';
  if (!NOT_FIELD_TEXT.test(text)) return text;
  throw invalidSecret(`headers.${name}`, value, 'one line of Latin-1 text; percent-encode anything else');
}

export function toHeaders(fields: Fields, headers = new Headers()): Headers {
  for (const [name, value] of fields) {
    try {
      headers.append(name, value);
    } catch {
      // An origin's malformed field must not cost the caller the others.
    }
  }
  return headers;
}

/** A real `Headers` that calls `beforeChange` with the name ahead of every change. */
export function watchedHeaders(fields: Fields, beforeChange: (name: string) => void): Headers {
  const headers = toHeaders(fields);
  for (const method of ['append', 'set', 'delete'] as const) {
    const change = headers[method].bind(headers);
    const value = (...args: [string, string]) => {
      beforeChange(String(args[0]));
      change(...args);
    };
    Object.defineProperty(headers, method, { value, configurable: true, writable: true });
  }
  return headers;
}
