// Type-checks the samples of the README and the docs against the built package, and checks relative links.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

const SAMPLES = '.cache/doc-samples';
/** TypeScript, or a whole program in JavaScript, which starts with its file's name. */
const SAMPLE = /^```(?:ts\n|js\n(?=\/\/ \S+\.mjs\n))([^]*?)^```/gm;
/** Samples may use `session` without making it. */
const PRELUDE = `declare const session: import('cached-session').CachedSession;`;

const anchorsOf = (page) =>
  [...readFileSync(page, 'utf8').matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

rmSync(SAMPLES, { recursive: true, force: true });
mkdirSync(SAMPLES, { recursive: true });
writeFileSync(join(SAMPLES, 'prelude.d.ts'), PRELUDE);

const pages = ['README.md', 'CHANGELOG.md', ...readdirSync('docs').map((name) => join('docs', name))];
const brokenLinks = [];
let count = 0;
for (const page of pages.filter((name) => name.endsWith('.md'))) {
  const text = readFileSync(page, 'utf8');
  for (const [, code] of text.matchAll(SAMPLE)) {
    writeFileSync(join(SAMPLES, `${basename(page, '.md')}-${++count}.ts`), `${code}\nexport {};\n`);
  }
  for (const [link, path, anchor] of text.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)) {
    const target = path === '' ? page : join(dirname(page), path);
    if (!existsSync(target) || (anchor && !anchorsOf(target).includes(anchor)))
      brokenLinks.push(`${page}: ${link}`);
  }
}

const compilerOptions = {
  strict: true,
  noEmit: true,
  skipLibCheck: true,
  module: 'nodenext',
  target: 'esnext',
  types: ['node'],
};
writeFileSync(join(SAMPLES, 'tsconfig.json'), JSON.stringify({ compilerOptions, include: ['*.ts'] }));
const { status } = spawnSync('npx', ['tsc', '-p', SAMPLES], { stdio: 'inherit' });

console.log([`${count} samples, ${brokenLinks.length} broken links`, ...brokenLinks].join('\n'));
process.exitCode = status === 0 && count > 0 && brokenLinks.length === 0 ? 0 : 1;
