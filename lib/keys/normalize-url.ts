import { decodeBytes, decodeText, splitPairs, splitQuery } from '../models/query.js';
import { compareText } from '../values/words.js';

/** What becomes of a parameter in a key. */
export type Treatment = 'keep' | 'blank' | 'drop';

/** A query or a form as a list that is the same however it was ordered and encoded. */
export function normalizePairs(query: string, treat: (name: string) => Treatment): unknown[] {
  const pairs: [name: string, value: string | null | 0][] = [];
  for (const { name, value } of splitPairs(query)) {
    const treatment = name === '' && value === undefined ? 'drop' : treat(decodeText(name));
    if (treatment === 'drop') continue;
    pairs.push([
      decodeBytes(name),
      treatment === 'blank' ? 0 : value === undefined ? null : decodeBytes(value),
    ]);
  }
  return sortByName(pairs);
}

/** A stable sort, so repeated names keep their order. So do the members of a list such as `a[][x]`, `a[][y]`. */
export function sortByName<T extends readonly [string, ...unknown[]]>(pairs: T[]): T[] {
  const rankOf = ([name]: T) => name.split('[]', 1)[0]!;
  return pairs.sort((a, b) => compareText(rankOf(a), rankOf(b)));
}

/** `url` has been through the URL parser, which settles host case, default ports and dot segments. */
export function normalizeUrl(url: string, treat: (name: string) => Treatment): string {
  const [base, query] = splitQuery(url);
  return `${normalizePath(base)} ${JSON.stringify(normalizePairs(query, treat))}`;
}

/** RFC 3986 §6.2.2. */
export function normalizePath(base: string): string {
  return base.replace(/%[\da-f]{2}/gi, (escape) => {
    const character = decodeBytes(escape);
    return /[\w.~-]/.test(character) ? character : escape.toUpperCase();
  });
}
