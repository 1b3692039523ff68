import { cpSync, existsSync, mkdtempSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { differences } from './differences.js';
import { attempt } from './processes.js';
import { failOn } from './report.js';

/** In order, since the later ones change the cache. Each has `--dir` unless it names its own cache. */
function commandsFor({ origin: { url }, redisUrl, prefix, stored }) {
  const { key } = stored.plain.entries.find((entry) => entry.url === `${url}/permanent`);
  return [
    { args: ['ls', '--json'] },
    { args: ['ls', '*/plain', '-n', 'other', '--json'] },
    { args: ['ls', '--redis', redisUrl, '--prefix', prefix, '--tag', 'prices', '--json'] },
    { args: ['ls', '--expired', '--older-than', '1ms', '--namespace', '', '-d', 'cache', '--json'] },
    { args: ['show', `${url}/redirect?to=/target`, '--json'] },
    { args: ['show', `${url}/never-asked`], status: 1 },
    { args: ['info', '--json'] },
    { args: ['get', `${url}/plain`, '--ttl', '1h', '-H', 'X-Note: a', '-o', '-'] },
    { args: ['get', `${url}/me`, '--header', 'Authorization: Bearer a', '--offline', '--output', 'body'] },
    { args: ['verify', '--json'] },
    { args: ['rm', '--url', `${url}/me`, '--json'] },
    { args: ['rm', '--pattern', '*/permanent', '--key', key, '--json'] },
    { args: ['rm'], status: 2 },
    { args: ['prune', '--json'] },
    { args: ['clear', '--json'] },
    { args: ['--help', '-h'], isProse: true },
    { args: ['--version', '-v'], isProse: true },
  ];
}

/** Both builds run the same commands, each on its own copy of the released cache, and must say the same. */
export async function checkCommands(release, current, caches) {
  const commands = commandsFor(caches);
  const before = caches.origin.requests;
  const [expected, actual] = await Promise.all(
    [release, current].map((build) => runCommands(build, commands, caches)),
  );
  failOn([
    ...commands.flatMap(({ args, status = 0, isProse }, index) => {
      const name = `cached-session ${args.join(' ')}`;
      const [was, is] = [expected[index], actual[index]];
      if (was.status !== status) return `${name}: ${release.name} ended with ${was.status}: ${was.stderr}`;
      if (is.status !== status) return `${name}: ended with ${is.status}, not ${status}: ${is.stderr}`;
      return isProse ? [] : differences(was.output, is.output, `${name}: output`);
    }),
    ...differences(0, caches.origin.requests - before, 'the number of requests to the origin'),
  ]);
  return `${commands.length} commands`;
}

async function runCommands({ root, app, manifest }, commands, { dir }) {
  const cwd = mkdtempSync(join(app, 'commands-'));
  cpSync(join(dir, 'plain'), join(cwd, 'cache'), { recursive: true });
  const bin = join(root, manifest.bin['cached-session']);
  // `get` would use the environment's proxy.
  const env = { no_proxy: '*', NO_PROXY: '*', npm_config_no_proxy: '*' };

  const results = [];
  for (const { args } of commands) {
    const place = args.includes('--redis') || args.includes('-d') ? [] : ['--dir', 'cache'];
    const { status, stdout, stderr } = await attempt(process.execPath, [bin, ...args, ...place], {
      cwd,
      env,
    });
    const file = args.includes('--output') && join(cwd, args.at(-1));
    // Each build has its own folder, which `info` names.
    const text = file && existsSync(file) ? readFileSync(file, 'utf8') : stdout.replaceAll(cwd, '.');
    const output = status === 0 && args.includes('--json') ? sorted(JSON.parse(text)) : text;
    results.push({ status, output, stderr: stderr.trim() });
  }
  return results;
}

/** The entries of one URL come in no set order. */
function sorted(json) {
  const idOf = ({ key, createdAt }) => `${key} ${createdAt}`;
  return Array.isArray(json) ? json.toSorted((a, b) => idOf(a).localeCompare(idOf(b))) : json;
}
