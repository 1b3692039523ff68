import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, posix, sep } from 'node:path';

/** One set of declarations serves `import` and `require`: with two, a class of one wouldn't fit the other. */
export function copyDeclarations() {
  for (const file of readdirSync('build', { recursive: true }).filter((name) => name.endsWith('.d.ts'))) {
    const copies = posix.join('../'.repeat(file.split(sep).length), 'runtime/tough-cookie.cjs');
    const text = readFileSync(join('build', file), 'utf8').replaceAll(
      "from 'tough-cookie'",
      `from '${copies}'`,
    );
    const target = join('dist/types', file);
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, text);
  }
  writeFileSync('dist/types/package.json', '{ "type": "commonjs" }\n');
}
