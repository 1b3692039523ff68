import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { BUILT_IN } from './manifest.js';

/** Turns each built-in package, with all that it needs, into one CommonJS file, and gathers their licences. */
export async function convertPackages() {
  const { metafile } = await build({
    entryPoints: [...BUILT_IN].map(([id, file]) => ({ in: id, out: file.replace(/\.cjs$/, '') })),
    outdir: 'dist',
    outExtension: { '.js': '.cjs' },
    bundle: true,
    platform: 'node',
    format: 'cjs',
    target: 'node20',
    // Or the paths in its comments would depend on where the packages are kept.
    preserveSymlinks: true,
    metafile: true,
  });
  const folders = Object.keys(metafile.inputs).map(
    (file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)[0],
  );
  const notices = new Set(folders.map(noticeOf).sort());
  writeFileSync('dist/built-in/LICENSES.md', ['# Packages built into this folder\n', ...notices].join('\n'));
}

function noticeOf(folder) {
  const { name, version, license, author } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const file = readdirSync(folder).find((candidate) => /^licen[cs]e/i.test(candidate));
  if (!file) throw new Error(`${name} (${license}, ${JSON.stringify(author)}) has no licence file to ship`);
  return `## ${name} ${version}\n\n${readFileSync(join(folder, file), 'utf8').trim()}\n`;
}
