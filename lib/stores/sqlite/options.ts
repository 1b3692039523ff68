import { resolve } from 'node:path';
import { checkPath, invalid } from '../../values/check.js';
import { checkOptionNames } from '../../values/option-names.js';
import type { Size } from '../../values/size.js';
import { parseLimit } from '../limit.js';

/** @internal An option for the commands, which evict nothing. */
export const EVICTS = Symbol('evicts');

export interface SqliteStoreOptions {
  /** The file. It is created when the first request that may be stored is sent, readable by its owner only. */
  path: string | URL;
  /**
   * The most to keep, 10 MB or more. Dead entries go first, then the least recently used. A limit that is given
   * is recorded in the file; the default applies only where none is. Default: `'2GB'`.
   */
  maxSize?: Size;
  /** @internal */
  [EVICTS]?: boolean;
}

export function parseOptions(options: SqliteStoreOptions) {
  checkOptionNames('SqliteStore', options, ['path', 'maxSize']);
  const { path, maxSize } = options;
  const limitBytes = parseLimit('maxSize', maxSize);
  return { path: resolveFile('path', path), limitBytes, evicts: options[EVICTS] ?? true };
}

/** Absolute, so that SQLite takes neither `:memory:` nor `file:…` for more than a name. */
export function resolveFile(name: string, given: unknown, cwd = ''): string {
  const path = checkPath(name, given);
  if (path.includes('\0') || path.endsWith('/')) throw invalid(name, path, 'the path of a file');
  return resolve(cwd, path);
}
