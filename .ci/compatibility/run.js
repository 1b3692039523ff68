// Checks the built working tree against every release: its programs still work, and its caches still open.
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { checkApiCoverage } from './api-coverage.js';
import { buildRelease, useWorkingTree } from './builds.js';
import { checkNoWrongAnswer, checkReads, writeCaches } from './caches.js';
import { checkCommands } from './commands.js';
import { startOrigin } from './origin.js';
import { checkTypes, compilePrograms, runPrograms } from './programs.js';
import { startRedis } from './redis-server.js';
import { RELEASES } from './releases.js';
import { step } from './report.js';

const VERSIONS = RELEASES.map(({ version }) => version);

async function checkPrograms(build, versions, context) {
  let compiled;
  await step(`The programs compile against ${build.name}`, () =>
    checkTypes((compiled = compilePrograms(build, versions))),
  );
  await step(`The programs run on ${build.name}`, () => runPrograms(build, versions, context));
  return compiled;
}

async function checkRelease(release, versions, current, currentCaches, context) {
  const { name } = release;
  const compiled = await checkPrograms(release, versions, context);
  await step(`The programs use all of ${name}`, () => checkApiCoverage(compiled, release));

  const caches = await step(`${name} writes caches`, () => writeCaches(release, context));
  if (caches) {
    // Reading online may change the caches, so it comes last.
    await step(`The commands of ${name} say the same`, () => checkCommands(release, current, caches));
    await step('The working tree reads them offline', () => checkReads(current, 'offline', caches));
    await step('The working tree reads them online', () => checkReads(current, 'read', caches));
  }
  if (currentCaches) {
    await step(`${name} gives no wrong answer from the working tree's caches`, () =>
      checkNoWrongAnswer(release, currentCaches),
    );
  }
}

async function checkAll(context) {
  const current = await step('Install the working tree', () => useWorkingTree(context.scratch));
  if (!current) return;
  const builds = [];
  for (const release of RELEASES) {
    builds.push(await step(`Build ${release.version}`, () => buildRelease(release, context.scratch)));
  }
  if (builds.includes(undefined)) return;

  await checkPrograms(current, VERSIONS, context);
  const currentCaches = await step('The working tree writes caches', () => writeCaches(current, context));
  for (const [index, build] of builds.entries()) {
    await checkRelease(build, VERSIONS.slice(0, index + 1), current, currentCaches, context);
  }
}

const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'cached-session-compatibility-')));
process.once('exit', () => rmSync(scratch, { recursive: true, force: true, maxRetries: 3 }));
// A signal alone would skip the exit handlers, and leave Redis running.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));

const redis = await startRedis(scratch);
const origin = await startOrigin();
try {
  await checkAll({ scratch, origin, redis });
} finally {
  origin.stop();
  await redis.stop();
}
