import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { command, DIST, startPlain } from '../support/intercepting.js';
import { describeSqlite, HAS_SQLITE } from '../support/sqlite.js';
import { useWorld } from '../support/world.js';
import { keyOf, recordOf } from '../stores/contract.js';

describe('a mistake in --sqlite', () => {
  const world = useWorld();
  const run = (...args) => command(args, { cwd: world.root });

  it('is named', async () => {
    for (const [args, message] of [
      [['ls', '--sqlite', 'a', '--dir', 'b'], 'give --dir or --sqlite, not both'],
      [['ls', '--sqlite', ''], 'Invalid --sqlite'],
      [['run', '--sqlite', '', 'node'], 'Invalid --sqlite'],
    ]) {
      const { status, stderr } = await run(...args);
      expect([status, stderr.includes(message)], stderr).to.eql([2, true]);
    }
  });

  if (!HAS_SQLITE) {
    it('can be the version of Node', async () => {
      const { status, stderr } = await run('ls', '--sqlite', 'a');
      expect([status, stderr.includes('Node 22.16')]).to.eql([1, true]);
    });
  }
});

describeSqlite('the commands with --sqlite', (world) => {
  const optionsWith = (env) => ({ cwd: world.root, env: { URL: world.url, NODE_NO_WARNINGS: '1', ...env } });
  const run = (name, ...args) => command([name, '--sqlite', 'cache/cache.sqlite', ...args], optionsWith());
  const json = async (...args) => JSON.parse((await run(...args, '--json')).stdout);
  const GET = 'const get = async () => (await fetch(process.env.URL)).text();';
  const program = [
    process.execPath,
    '--input-type=module',
    '-e',
    `${GET} console.log(await get(), await get())`,
  ];

  it('get, list, export, clear and import', async () => {
    await run('get', world.url);
    expect((await run('get', world.url, '--offline')).stderr).to.contain('hit from sqlite');
    expect(await json('info')).to.include({ location: world.path, entries: 1 });
    await run('export', 'a.har');
    expect(await json('clear')).to.eql({ removed: 1 });
    await run('import', 'a.har');
    expect([(await json('ls')).length, world.files()]).to.eql([1, ['cache.sqlite']]);
  });

  it('create nothing to look, and refuse a file that is no cache', async () => {
    expect([await json('ls'), readdirSync(world.root)]).to.eql([[], []]);
    mkdirSync(world.dir);
    writeFileSync(world.path, 'notes');
    const { status, stderr } = await run('clear');
    expect([status, stderr.includes('is not a SQLite database'), String(world.bytes())]).to.eql([
      1,
      true,
      'notes',
    ]);
  });

  it('take the file from the environment, unless --dir is given, and point to --sqlite for a file', async () => {
    await run('get', world.url);
    const ls = (...args) =>
      command(['ls', '--json', ...args], optionsWith({ CACHED_SESSION_SQLITE: world.path }));
    const [byVariable, byDir] = [await ls(), await ls('--dir', world.path)];
    expect([JSON.parse(byVariable.stdout).length, byDir.stderr.includes('use --sqlite')]).to.eql([1, true]);
  });

  it('leave one whole file though the process that recorded was killed', async () => {
    const killed = program.with(-1, `${GET} await get(); process.kill(process.pid, 'SIGKILL')`);
    await run('run', '--record', ...killed);
    expect([world.files(), world.count('records')]).to.eql([['cache.sqlite'], 1]);
  });

  it('fail a recording that the cache did not take, and name its requests', async () => {
    mkdirSync(world.dir);
    writeFileSync(world.path, 'notes');
    const options = optionsWith({ NODE_NO_WARNINGS: '' });
    const { status, stdout, stderr } = await command(
      ['run', '--record', '--sqlite', world.path, ...program],
      options,
    );
    expect([status, stdout]).to.eql([1, '1 2\n']);
    expect(stderr).to.contain(`${world.url}/ was not recorded`).and.contain("didn't take 2 of");
  });

  it('evict nothing', async () => {
    const store = world.store({ maxSize: '10MB' });
    for (let index = 0; index < 50; index++) await store.set(keyOf(index), recordOf(Buffer.alloc(200_000)));
    const before = world.count('records');
    world.serve(() => Buffer.alloc(250_000));
    expect([(await run('get', world.url)).status, world.count('records')]).to.eql([0, before]);
  });

  it('record into one file, and replay without changing it', async () => {
    expect(await run('run', '--record', ...program)).to.include({ status: 0, stdout: '1 2\n' });
    const before = world.bytes();
    expect(await run('run', '--replay', ...program)).to.include({ status: 0, stdout: '1 2\n' });
    expect([world.origin.count, world.files(), world.bytes().equals(before)]).to.eql([
      2,
      ['cache.sqlite'],
      true,
    ]);
  });

  it('take the file from CACHED_SESSION_SQLITE, unless --dir is given', async () => {
    const options = optionsWith({ CACHED_SESSION_SQLITE: 'cache/cache.sqlite' });
    const elsewhere = ['sh', '-c', 'cd / && exec "$@"', 'sh', ...program];
    const outputs = [
      await startPlain(['--require', join(DIST, 'register.cjs'), ...program.slice(1)], options).done,
      await command(['run', '--offline', ...elsewhere], options),
      await command(['run', '--dir', 'folder', ...program], options),
    ];
    expect(outputs.map(({ stdout }) => stdout)).to.eql(['1 1\n', '1 1\n', '2 2\n']);
  });
});
