/**
 * Each version of tough-cookie unescapes a URL's path in its own way, but not a cookie's, so it misses
 * `Path=/my%20app`. Jars and files hold such paths in either spelling.
 */
import { pathMatch } from 'tough-cookie';
import type { CookieClasses } from './classes.js';

/** Whether it has only one spelling. */
export function isPlainPath(path: string): boolean {
  return !/[^\w/.~,;:=+@$&!*()-]/.test(path);
}

/** Segment by segment, so that one which isn't UTF-8 doesn't affect the others. */
export function unescapePath(path: string): string {
  return path.replace(/[^/]+/g, (segment) => {
    try {
      return decodeURI(segment);
    } catch {
      return segment;
    }
  });
}

export function coversPath(cookiePath: string, unescapedPath: string): boolean {
  return pathMatch(unescapedPath, cookiePath) || pathMatch(unescapedPath, unescapePath(cookiePath));
}

/** The spelling by which a jar's own `getCookies` finds a path, unless that would make it another path. */
export function jarSpellingOf(path: string, { CookieJar }: CookieClasses): string {
  const spelling = new CookieJar().setCookieSync('a=b', `http://localhost${path}/file`)?.path ?? path;
  return unescapePath(spelling) === unescapePath(path) ? spelling : path;
}
