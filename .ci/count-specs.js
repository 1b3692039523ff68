// Prints "passes failures" from mocha's JSON report, and on stderr what failed or was skipped.
import { readFileSync } from 'node:fs';

const { passes, failures, pending } = JSON.parse(readFileSync(process.argv[2], 'utf8'));
for (const { fullTitle, err } of failures) console.error(`FAILED: ${fullTitle}\n${err.stack}\n`);
for (const { fullTitle } of pending) console.error(`SKIPPED: ${fullTitle}`);
console.log(`${passes.length} ${failures.length + pending.length}`);
