import { readFileSync } from 'node:fs';

export const manifest = JSON.parse(readFileSync('package.json', 'utf8'));

/** Each entry of `exports`, by the name of its file in lib/. */
export const ENTRIES = Object.keys(manifest.exports)
  .filter((subpath) => subpath !== './package.json')
  .map((subpath) => (subpath === '.' ? 'index' : subpath.slice('./'.length)));

/** What `require` can't load everywhere, since it is an ES module or needs one, and the file that it becomes. */
export const BUILT_IN = new Map([
  ['got', 'built-in/got.cjs'],
  ['@exodus/bytes/encoding.js', 'built-in/encodings.cjs'],
  ['html-encoding-sniffer', 'built-in/html-encoding-sniffer.cjs'],
]);
