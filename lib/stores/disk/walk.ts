import type { Stats } from 'node:fs';
import { sep } from 'node:path';
import type { Files } from './files.js';

export type Breathe = () => Promise<void> | undefined;

export interface Visited {
  path: string;
  stats: Stats;
  /** False for folders, and for files that cacache wouldn't have named or put there. */
  isCacheFile: boolean;
}

const FOLDER_NAME = /^[\da-f]{2}$/;
const FILE_NAME = /^[\da-f]{28,}$/;

/** Everything in one of cacache's two-level trees, a folder after what it holds. It opens one file at a time. */
export async function* walk(
  files: Files,
  folder: string,
  breathe: Breathe,
  depth = 0,
): AsyncGenerator<Visited> {
  for (const name of await files.list(folder)) {
    await breathe();
    const path = folder + sep + name;
    const stats = await files.stat(path);
    if (!stats) continue;
    if (depth < 2 && stats.isDirectory() && FOLDER_NAME.test(name))
      yield* walk(files, path, breathe, depth + 1);
    yield { path, stats, isCacheFile: depth === 2 && stats.isFile() && FILE_NAME.test(name) };
  }
}

export function isFanOutFolder({ path, stats }: Visited): boolean {
  return stats.isDirectory() && FOLDER_NAME.test(path.slice(path.lastIndexOf(sep) + 1));
}
