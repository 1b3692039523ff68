import type { Stats } from 'node:fs';
import { sep } from 'node:path';
import type { Files } from './files.js';

export type Breathe = () => Promise<void> | undefined;

export interface Visited {
  path: string;
  stats: Stats;
  /** `other` is whatever cacache wouldn't have named or put there, and an algorithm's folder. */
  kind: 'file' | 'folder' | 'other';
}

export interface WalkOptions {
  files: Pick<Files, 'list' | 'stat'>;
  breathe: Breathe;
}

/** How many levels of folders each of cacache's trees has. Content has one more, for the algorithm. */
export const LEVELS = { index: 2, content: 3 };

const FOLDER_NAME = /^[\da-f]{2}$/;
const FILE_NAME = /^[\da-f]{28,}$/;

/**
 * Everything in one of cacache's trees, by name, a folder after what it holds. It opens one file at a time.
 * `after` is a path within the tree, in parts, at which an earlier walk stopped.
 */
export async function* walk(
  options: WalkOptions,
  folder: string,
  levels: number,
  after: readonly string[] = [],
): AsyncGenerator<Visited> {
  const { files, breathe } = options;
  const [last = '', ...within] = after;
  for (const name of (await files.list(folder)).sort()) {
    if (name < last || (name === last && within.length === 0)) continue;
    await breathe();
    const path = folder + sep + name;
    const stats = await files.stat(path);
    if (!stats) continue;
    const isFanOut = levels > 0 && stats.isDirectory() && FOLDER_NAME.test(name);
    if (isFanOut || (levels === LEVELS.content && stats.isDirectory()))
      yield* walk(options, path, levels - 1, name === last ? within : []);
    const isFile = levels === 0 && stats.isFile() && FILE_NAME.test(name);
    yield { path, stats, kind: isFile ? 'file' : isFanOut ? 'folder' : 'other' };
  }
}
