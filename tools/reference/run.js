// Writes docs/reference.md from the types in lib/. With --check, it only fails if that page is out of date.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { readApi } from './api.js';
import { undescribedOptions } from './options.js';
import { pageOf } from './page.js';

const PAGE = 'docs/reference.md';

function fail(...lines) {
  console.error(lines.join('\n'));
  process.exit(1);
}

const { values: flags } = parseArgs({ options: { check: { type: 'boolean' } } });
process.chdir(fileURLToPath(new URL('../..', import.meta.url)));

const api = readApi();
const undescribed = undescribedOptions(api);
if (undescribed.length > 0)
  fail('Give each of these options a doc comment that says what it does:', ...undescribed);

const page = pageOf(api);
if (!flags.check) {
  writeFileSync(PAGE, page);
} else if (!existsSync(PAGE) || readFileSync(PAGE, 'utf8') !== page) {
  fail(`${PAGE} is out of date. Run \`node tools/reference/run.js\`, and commit the result.`);
}
console.log(`${PAGE} is current.`);
