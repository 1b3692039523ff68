import { byteRangeOf, getField, type Fields } from '../models/fields.js';
import { isApiVersion, isSelecting } from './header-kinds.js';

const ANYTHING: Record<string, string | undefined> = { accept: '*/*', 'accept-language': '*' };

/** The fields without an `Accept` or `Accept-Language` that asks for nothing. */
export function withoutWildcards(fields: Fields): Fields {
  const kept = fields.filter(([name, value]) => ANYTHING[name] !== value);
  return kept.length === fields.length ? fields : kept;
}

/**
 * What a request's headers select, as a part of its key. With `cacheControl` the `Accept` headers are left to `Vary`.
 * Of `Accept-Language` it says only that there is one: languages are compared as variants.
 */
export function selectionOf(fields: Fields, cacheControl: boolean): Fields {
  const given = withoutWildcards(fields);
  return [...new Set(given.map(([name]) => name))].sort().flatMap((name): Fields => {
    const value = getField(given, name)!;
    if (name === 'accept-language') return cacheControl ? [] : [[name, '']];
    if (name === 'accept')
      return cacheControl
        ? []
        : [
            [
              name,
              value
                .split(/([,;])/)
                .map((part) => part.trim())
                .join(''),
            ],
          ];
    const isPart = name === 'range' && byteRangeOf(given) !== undefined;
    return isSelecting(name) && !isPart ? [[name, value]] : [];
  });
}

/** Whether a program is likely to send one value of this header, so that what 0.1.0 stored without it will do. */
export function isConstant(name: string): boolean {
  return name === 'accept' || name === 'accept-language' || isApiVersion(name);
}
