/** One `name=value` of a query or a form, as it was written. */
export interface RawPair {
  name: string;
  /** `undefined` where there is no `=`. */
  value: string | undefined;
}

export function splitPairs(query: string): RawPair[] {
  return query.split('&').map((pair) => {
    const at = pair.indexOf('=');
    return at < 0 ? { name: pair, value: undefined } : { name: pair.slice(0, at), value: pair.slice(at + 1) };
  });
}

export function joinPairs(pairs: readonly RawPair[]): string {
  return pairs.map(({ name, value }) => (value === undefined ? name : `${name}=${value}`)).join('&');
}

/** The bytes that a form-encoded text stands for, one to a character, so that no two values merge. */
export function decodeBytes(encoded: string): string {
  if (!/[%+]/.test(encoded)) return encoded;
  return encoded.replace(/\+|%([\da-f]{2})/gi, (_, hex?: string) =>
    hex ? String.fromCharCode(parseInt(hex, 16)) : ' ',
  );
}

export function decodeText(encoded: string): string {
  return /[%+\x80-\xff]/.test(encoded) ? Buffer.from(decodeBytes(encoded), 'latin1').toString() : encoded;
}

/** A URL's text before its `?`, and after. */
export function splitQuery(url: string): [base: string, query: string] {
  const at = url.indexOf('?');
  return at < 0 ? [url, ''] : [url.slice(0, at), url.slice(at + 1)];
}
