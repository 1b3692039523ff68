// Takes the packed package through its main job in each toolchain, first without `redis` and then with it.
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { run } from '../compatibility/processes.js';
import { startRedis } from '../compatibility/redis-server.js';
import { failOn, step } from '../compatibility/report.js';
import { bundlersIn } from './bundlers.js';
import { startOrigin } from './origin.js';

const TOOLS = ['esbuild@0.28', 'webpack@5', `jest@${process.env.JEST_VERSION ?? 30}`];
const NODES = [process.execPath, process.env.NODE_24].filter(Boolean);
/** webpack can't be told that a package is optional. */
const REDIS_IS_MISSING = /Module not found: Error: Can't resolve 'redis'/;

const scratch = mkdtempSync(join(tmpdir(), 'toolchains-'));
process.once('exit', () => rmSync(scratch, { recursive: true, force: true }));
const [app, tools] = [join(scratch, 'app'), join(scratch, 'tools')];
const newFolder = () => mkdtempSync(join(scratch, 'run-'));
const install = (cwd, ...packages) =>
  run('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', ...packages], { cwd });

async function installPackage() {
  const checkout = join(import.meta.dirname, '../..');
  const packed = await run('npm', ['pack', '--silent', '--pack-destination', scratch], { cwd: checkout });
  cpSync(join(import.meta.dirname, 'app'), app, { recursive: true });
  await install(app, join(scratch, packed.trim().split('\n').at(-1)), 'tough-cookie@6');
}

for (const folder of [app, tools]) {
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "private": true }');
}
await Promise.all([installPackage(), install(tools, ...TOOLS)]);
const [origin, redis] = await Promise.all([startOrigin(), startRedis(scratch)]);

const warmCache = newFolder();
await run(join(app, 'node_modules/.bin/cached-session'), ['get', `${origin.url}/json`], {
  env: { CACHED_SESSION_DIR: warmCache },
});

for (const hasRedis of [false, true]) {
  if (hasRedis) await install(app, 'redis@6');
  const title = (name) => `${name}, ${hasRedis ? 'with' : 'without'} redis`;
  const settings = () => ({
    ORIGIN: origin.url,
    WARM_CACHE: warmCache,
    CACHED_SESSION_DIR: newFolder(),
    REDIS_URL: redis.url,
    HAS_REDIS: hasRedis ? 'yes' : '',
  });
  const execute = async (node, ...args) => {
    const output = await run(node, args, { cwd: newFolder(), env: settings() });
    // A program that is left waiting for nothing ends with status 0 too.
    if (output !== 'done\n') throw new Error(`${args.at(-1)} printed ${JSON.stringify(output)}`);
  };

  await step(title('Node, able to require an ES module and not'), async () => {
    for (const node of NODES) {
      for (const program of ['required.cjs', 'imported.mjs', 'mixed.cjs', 'with-redis.mjs']) {
        const file = join(app, program);
        await Promise.all([execute(node, file), execute(node, '--no-experimental-require-module', file)]);
      }
    }
    return '';
  });

  for (const [name, bundle] of Object.entries(bundlersIn(tools))) {
    await step(title(name), async () => {
      // Only the last reaches `redis`, so the others' bundles are the same with it.
      const programs = hasRedis
        ? ['with-redis.mjs']
        : ['required.cjs', 'imported.mjs', 'mixed.cjs', 'with-redis.mjs'];
      for (const program of programs) {
        const { file, warnings } = await bundle(join(app, program), newFolder());
        const lacksRedis = !hasRedis && program === 'with-redis.mjs';
        const ours = warnings.filter((warning) => !/^\S*node_modules\/@redis\//.test(warning));
        failOn(ours.filter((warning) => !(lacksRedis && REDIS_IS_MISSING.test(warning))));
        await execute(process.execPath, file);
      }
      return '';
    });
  }

  await step(title('Jest'), async () => {
    await run(join(tools, 'node_modules/.bin/jest'), ['--ci'], { cwd: app, env: settings() });
    return '';
  });
}

origin.stop();
await redis.stop();
