import { splitQuery } from '../models/query.js';
import { PATH_GROUP_LENGTH } from '../values/envelope.js';
import { shortSha256 } from '../values/hash.js';
import type { KeyBuilder } from './key-builder.js';
import { normalizePath } from './normalize-url.js';

/** A URL without its query, and without a slash at the end of its path. */
function barePathOf(url: string): string {
  const [base] = splitQuery(url);
  return base.endsWith('/') ? base.slice(0, -1) : base;
}

function isRoot(barePath: string): boolean {
  return !barePath.includes('/', barePath.indexOf('//') + 2);
}

function groupOfPath({ namespace }: KeyBuilder, path: string): string {
  const resource = normalizePath(path);
  return shortSha256(JSON.stringify([namespace, 'path', resource]), PATH_GROUP_LENGTH);
}

/** The group that a URL shares with the other queries on its path. A bare path is reached by its own group. */
export function pathGroupOf(builder: KeyBuilder, url: string): string | undefined {
  const path = barePathOf(url);
  return path === url || isRoot(path) ? undefined : groupOfPath(builder, path);
}

/** A URL's groups: by the session's rules, and with the parameters that a call or an extension also ignores. */
export function groupsAt(
  builder: KeyBuilder,
  url: string,
  alsoIgnored: readonly string[] | undefined,
): string[] {
  return alsoIgnored ? [builder.groupOf(url), builder.groupOf(url, alsoIgnored)] : [builder.groupOf(url)];
}

/** The groups of everything on a URL's path, and on its parent. Neither is ever `/`, which is no collection. */
export function collectionGroupsOf(builder: KeyBuilder, url: string): string[] {
  const path = barePathOf(url);
  if (isRoot(path)) return [];
  const parent = path.slice(0, path.lastIndexOf('/'));
  const paths = isRoot(parent) ? [path] : [path, parent];
  return paths.flatMap((any) => [builder.groupOf(any), groupOfPath(builder, any)]);
}
