/** The bound in bytes that the directory and the SQLite file both have. */
import { invalid } from '../values/check.js';
import { formatSize, parseSize, type Size } from '../values/size.js';

export const MIN_LIMIT_BYTES = 10e6;
export const DEFAULT_LIMIT_BYTES = 2e9;

export function parseLimit(name: string, maxSize: Size | undefined): number | undefined {
  if (maxSize === undefined) return undefined;
  const bytes = parseSize(name, maxSize);
  if (bytes < MIN_LIMIT_BYTES) throw invalid(name, maxSize, "'10MB' or more, or Infinity", RangeError);
  return bytes;
}

export function warnOfDefaultLimit(place: string, option: string): void {
  process.emitWarning(
    `${place} has reached the default limit of ${formatSize(DEFAULT_LIMIT_BYTES)}, so fresh entries are being ` +
      `evicted. Set ${option} to choose a limit.`,
    'CachedSessionWarning',
  );
}
