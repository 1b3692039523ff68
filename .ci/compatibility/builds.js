import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { statSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { attempt, run } from './processes.js';

const CHECKOUT = join(import.meta.dirname, '../..');

/** Builds a release from git history, with its own lock file. */
export async function buildRelease({ version, commit }, scratch) {
  await checkHistory(version, commit);
  const root = join(scratch, version, 'package');
  const archive = join(scratch, version, 'source.tar');
  mkdirSync(root, { recursive: true });
  await run('git', ['archive', '--output', archive, commit], { cwd: CHECKOUT });
  await run('tar', ['-xf', archive], { cwd: root });
  const flags = ['--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'];
  await run('npm', ['ci', ...flags], { cwd: root });
  await run('npm', ['run', 'build'], { cwd: root });

  const build = install(version, root, join(scratch, version, 'app'));
  if (build.manifest.version !== version) {
    throw new Error(`Commit ${commit} is version ${build.manifest.version}, not ${version}`);
  }
  return build;
}

export function useWorkingTree(scratch) {
  const builtAt = statSync(join(CHECKOUT, 'dist/index.js'), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const lib = join(CHECKOUT, 'lib');
  if (readdirSync(lib, { recursive: true }).some((file) => statSync(join(lib, file)).mtimeMs > builtAt)) {
    throw new Error('dist/ is missing or older than lib/. Run `npm run build` first.');
  }
  return install('the working tree', CHECKOUT, join(scratch, 'working-tree'));
}

async function checkHistory(version, commit) {
  const git = (...args) => attempt('git', args, { cwd: CHECKOUT });
  if ((await git('cat-file', '-e', `${commit}^{commit}`)).status === 0) return;
  const isShallow = (await git('rev-parse', '--is-shallow-repository')).stdout.trim() === 'true';
  const advice = isShallow
    ? 'This clone is shallow: run `git fetch --unshallow`.'
    : 'The check needs a git clone with the whole history.';
  throw new Error(`Release ${version} is commit ${commit}, which is not here. ${advice}`);
}

/** Makes an application that depends on the package, and so reaches it only through `exports` and `bin`. */
function install(name, root, app) {
  const links = {
    'cached-session': root,
    '@types/node': join(root, 'node_modules/@types/node'),
    redis: join(root, 'node_modules/redis'),
  };
  for (const [dependency, target] of Object.entries(links)) {
    if (!existsSync(target)) throw new Error(`${dependency} is not installed for ${name}`);
    const path = join(app, 'node_modules', dependency);
    mkdirSync(dirname(path), { recursive: true });
    symlinkSync(target, path);
  }
  writeFileSync(join(app, 'package.json'), JSON.stringify({ private: true, type: 'module' }));
  for (const folder of ['client', 'programs']) {
    cpSync(join(import.meta.dirname, folder), join(app, folder), { recursive: true });
  }
  const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  return { name, root: realpathSync(root), app, manifest };
}
