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
  const found = findAll(plain, values);
  if (found.length === 0) return text;

  const offsets = offsetsOf(text);
  let [result, done] = ['', 0];
  for (const { start, end, spellings } of found) {
    if (start < done) continue;
    const written = text.slice(offsets[start], offsets[end]);
    result += text.slice(offsets[done], offsets[start]) + replacement(nearest(spellings, written));
    done = end;
  }
  return result + text.slice(offsets[done]);
}

/** Where the values stand in an unescaped text, in order, and the longest first. */
function findAll(plain: string, values: readonly SecretValue[]) {
  const bySecret = new Map<string, SecretValue[]>();
  for (const value of values) {
    const secret = unescaped(value.text);
    bySecret.set(secret, [...(bySecret.get(secret) ?? []), value]);
  }
  const found = [...bySecret].flatMap(([secret, all]) => {
    const isDistinctive = secret.length >= DISTINCTIVE_LENGTH;
    const params = isDistinctive ? [undefined] : [...new Set(all.flatMap(({ param }) => param ?? []))];
    return params.flatMap((param) => {
      const spellings = param === undefined ? all : all.filter((value) => value.param === param);
      return startsOf(plain, secret, param).map((start) => ({
        start,
        end: start + secret.length,
        spellings,
      }));
    });
  });
  return found.sort((a, b) => a.start - b.start || b.end - a.end);
}

/** With `param`, only where it is that parameter's whole value. */
function startsOf(plain: string, secret: string, param: string | undefined): number[] {
  const before = param === undefined ? '' : `${unescaped(param)}=`;
  const wanted = before + secret;
  const starts = [];
  for (let at = plain.indexOf(wanted); at >= 0; at = plain.indexOf(wanted, at + wanted.length)) {
    const isWholeValue = /^[?&][&#>;,+]?$/.test(plain.charAt(at - 1) + plain.charAt(at + wanted.length));
    if (param === undefined || (at > 0 && isWholeValue)) starts.push(at + before.length);
  }
  return starts;
}

/** Where each character of the unescaped text starts, and then the end. */
function offsetsOf(text: string): number[] {
  const starts = Array.from(text.matchAll(/%(?:25)*[\da-f]{2}|[^]/gi), ({ index }) => index);
  return [...starts, text.length];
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
