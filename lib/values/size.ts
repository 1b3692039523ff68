import { invalid } from './check.js';

/** Bytes, or words: `'64MB'` (powers of 1000), `'2 GiB'` (powers of 1024). */
export type Size = number | string;

const WORDS = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])(i)?)?(?:b|bytes?)?$/;

/** A Size in bytes, which may be `Infinity`. */
export function parseSize(name: string, value: unknown): number {
  const bytes = typeof value === 'string' ? wordsToBytes(value) : typeof value === 'number' ? value : NaN;
  if (bytes >= 1) return Math.floor(bytes);
  const accepted = "bytes above zero, or words such as '64MB' or '2 GiB'";
  throw invalid(name, value, accepted, Number.isNaN(bytes) ? TypeError : RangeError);
}

function wordsToBytes(words: string): number {
  const text = words.trim().toLowerCase();
  if (text === 'infinity') return Infinity;
  const [, amount, prefix, binary] = WORDS.exec(text) ?? [];
  return Number(amount) * (binary ? 1024 : 1000) ** (prefix ? 'kmgt'.indexOf(prefix) + 1 : 0);
}

/** Bytes as people read them: `512 B`, `1.5 MB`. */
export function formatSize(bytes: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(bytes, 1)) / 3));
  return `${Number((bytes / 1000 ** power).toFixed(1))} ${units[power]}`;
}
