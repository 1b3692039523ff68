/** Finds the credentials that an origin has echoed in a URL, however often it percent-encoded them. */

/** A shorter value may turn up in a URL by chance, so it is replaced only after its own name. */
const DISTINCTIVE_LENGTH = 8;

const ESCAPE = /%((?:25)*)([\da-f]{2})/gi;

/** One spelling of a credential that a request carries. */
export interface SecretValue {
  /** The same for the same place and spelling in any request. */
  id: string;
  /** The parameter that it belongs to, as written. */
  param?: string | undefined;
  text: string;
}

/** A text with its percent-encoding undone to any depth, one byte to a character. A space is a `+`. */
export function unescaped(text: string): string {
  return text
    .replace(ESCAPE, (_, __, hex: string) => String.fromCharCode(parseInt(hex, 16)))
    .replaceAll(' ', '+');
}

/** Replaces each of `values` in a text that holds URLs. `replacement` is given the spelling nearest to the text's. */
export function replaceSecrets(
  text: string,
  values: readonly SecretValue[],
  replacement: (value: SecretValue) => string,
): string {
  if (values.length === 0) return text;
  const plain = unescaped(text);
  const present = values
    .map((value) => ({ value, secret: unescaped(value.text) }))
    .filter(({ secret }) => plain.includes(secret))
    .sort((a, b) => b.secret.length - a.secret.length);
  if (present.length === 0) return text;

  const offsets = offsetsOf(text);
  let result = '';
  for (let at = 0; at < plain.length;) {
    const found = present.filter(({ value, secret }) => standsAt(plain, at, secret, value.param));
    const end = at + (found[0]?.secret.length ?? 1);
    const written = text.slice(offsets[at], offsets[end]);
    const spellings = found.filter(({ secret }) => secret === found[0]!.secret).map(({ value }) => value);
    result += found.length > 0 ? replacement(nearest(spellings, written)) : written;
    at = end;
  }
  return result;
}

/** Where each character of the unescaped text starts, and then the end. */
function offsetsOf(text: string): number[] {
  const starts = Array.from(text.matchAll(/%(?:25)*[\da-f]{2}|[^]/gi), ({ index }) => index);
  return [...starts, text.length];
}

function standsAt(plain: string, at: number, secret: string, param: string | undefined): boolean {
  if (!plain.startsWith(secret, at)) return false;
  if (secret.length >= DISTINCTIVE_LENGTH) return true;
  if (param === undefined || !/^[&#>;,+]?$/.test(plain.charAt(at + secret.length))) return false;
  return ['?', '&'].some((before) => plain.endsWith(`${before}${unescaped(param)}=`, at));
}

/** The same spelling or, failing that, one that is encoded as often. */
function nearest(spellings: SecretValue[], written: string): SecretValue {
  const depthOf = (text: string) =>
    [...text.matchAll(ESCAPE)].reduce((most, [, again]) => Math.max(most, again!.length / 2 + 1), 0);
  const depth = depthOf(written);
  return (
    spellings.find(({ text }) => text === written) ??
    spellings.find(({ text }) => depthOf(text) === depth) ??
    spellings[0]!
  );
}
