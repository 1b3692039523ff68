import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { CachedResponse } from '../../lib/index.js';
import { startNode } from '../support/processes.js';
import { describeWith, startRedis } from '../support/servers.js';
import { filesIn, fingerprintOf, useWorld } from '../support/world.js';

const MAIN = fileURLToPath(new URL('../../lib/cli/main.ts', import.meta.url));

describe('the command', () => {
  const world = useWorld();
  const start = (...args) =>
    startNode([MAIN, ...args], { env: { PATH: process.env.PATH, CACHED_SESSION_DIR: world.dir } });
  const run = (...args) => start(...args).done;
  const json = async (...args) => JSON.parse((await run(...args, '--json')).stdout);

  async function populate() {
    const session = world.session({ clock: Date.now });
    await session.get(`${world.url}/api/a?token=hunter2`, { tags: ['t'], ttl: '90m' });
    await session.get(`${world.url}/old`, { ttl: new Date(0) });
    const named = world.session({ clock: Date.now, namespace: 'other', ttl: -1 });
    await named.get(`http://localhost:${world.origin.port}/api/b`);
    await Promise.all([session.close(), named.close()]);
  }

  it('gets a body to stdout and the status to stderr, then from the cache, also offline', async () => {
    const body = randomBytes(1000);
    world.serve(() => body);
    const miss = await run('get', world.url, '--ttl', '90m', '-H', 'X-A: b: c', '-H', 'x-b:2');
    expect([miss.status, miss.bytes, miss.stderr]).to.eql([
      0,
      body,
      '200 OK: miss (not in the cache), expires in 1h\n',
    ]);
    expect(world.origin.last.headers).to.include({ 'x-a': 'b: c', 'x-b': '2' });

    const path = join(world.root, 'out.bin');
    const hit = await run('get', world.url, '--offline', '-o', path, '--json');
    expect([hit.stdout, JSON.parse(hit.stderr).cacheStatus, readFileSync(path)]).to.eql(['', 'hit', body]);
    expect(await run('get', `${world.url}/absent`, '--offline')).to.include({ status: 1, stdout: '' });
    expect((await run('get', `${world.url}/forever`, '--ttl', '-1')).stderr).to.contain('expires never');
  });

  it('lists, shows and totals every namespace, and changes nothing', async () => {
    await populate();
    const before = fingerprintOf(world.dir);
    const [header, first] = (await run('ls')).stdout.split('\n');
    expect(header).to.match(/^METHOD +STATUS +SIZE +AGE +EXPIRES +NAMESPACE +URL$/);
    expect(first).to.match(/^GET +200 +1 B +\d+s +in 1h +- +http:.*\/api\/a\?token=REDACTED$/);
    expect([(await json('ls', '*/api')).length, (await json('ls', '--namespace', 'other')).length]).to.eql([
      2, 1,
    ]);
    expect((await run('show', `${world.url}/api/a`)).stdout).to.match(
      /Tags: +t\n[^]*200 OK\n {2}content-length: 1/,
    );
    expect(await run('show', `${world.url}/absent`)).to.include({ status: 1, stdout: '' });
    const { hosts, ...total } = await json('info');
    expect(total).to.eql({ location: world.dir, exists: true, entries: 3, fresh: 2, expired: 1, bytes: 3 });
    expect(hosts.map(({ entries }) => entries)).to.eql([2, 1]);
    expect((await run('info')).stdout).to.contain('3 entries (2 fresh, 1 expired), 3 B');
    expect(fingerprintOf(world.dir)).to.eql(before);
  });

  it('creates no cache by looking or cleaning', async () => {
    const results = await Promise.all(
      ['ls', 'info', 'prune', 'verify', 'clear'].map((command) => run(command)),
    );
    expect([results.map(({ status }) => status), existsSync(world.dir)]).to.eql([[0, 0, 0, 0, 0], false]);
  });

  it('removes by selector, prunes, verifies and clears', async () => {
    await populate();
    expect([await json('rm', `${world.url}/api`), await json('rm', '--tag', 't', '--expired')]).to.eql([
      { removed: 0 },
      { removed: 0 },
    ]);
    expect([(await run('rm', '--tag', 't')).stdout, await json('prune')]).to.eql([
      'Removed 1 entry\n',
      { removed: 1 },
    ]);
    expect([await json('clear', '-n', 'absent'), await json('verify')]).to.eql([
      { removed: 0 },
      { checked: 1, removed: 0 },
    ]);
    writeFileSync(filesIn(join(world.dir, 'content-v2'))[0], 'x');
    expect(await run('verify')).to.include({ status: 1, stdout: 'Checked 1 entry, removed 1 damaged\n' });
    await populate();
    expect(await json('clear')).to.eql({ removed: 3 });
  });

  it('escapes control characters in what is stored', async () => {
    const response = new CachedResponse({
      url: world.url,
      statusText: '\x1b[2J',
      headers: { 'x-a': '\x9b31m' },
    });
    const session = world.session({ namespace: '\x07\n' });
    await session.cache.save(response, { tags: ['\u202e'] });
    for (const args of [['ls'], ['show', world.url], ['show', world.url, '--json']]) {
      expect((await run(...args)).stdout)
        .to.contain('\\u0007')
        .and.match(/^[\n -~]*$/);
    }
  });

  it('answers a mistake with one line and status 2, and a failure with status 1', async () => {
    await world.origin.stop();
    const cases = [
      [[], 2, 'a command is needed'],
      [['clera'], 2, 'did you mean clear'],
      [['ls', '--jsno'], 2, 'did you mean --json'],
      [['clear', '--expired'], 2, 'clear has no option --expired'],
      [['clear', 'site.test'], 2, 'too many arguments'],
      [['rm'], 2, 'needs a URL or a selector'],
      [['ls', '--dir'], 2, '--dir needs a value'],
      [['get', 'site.test'], 2, 'absolute http'],
      [['get', world.url, '--ttl', 'soon'], 2, "'soon'"],
      [['get', world.url], 1, 'ECONNREFUSED'],
    ];
    for (const [args, expected, words] of cases) {
      const { status, stdout, stderr } = await run(...args);
      expect([status, stdout], args.join(' ')).to.eql([expected, '']);
      expect(stderr)
        .to.match(/^cached-session: .*\n$/)
        .and.contain(words);
    }
    expect((await run('--help')).stdout).to.contain('Usage:');
  });

  it('is quiet when its pipe is closed', async () => {
    world.serve(() => Buffer.alloc(5e6));
    const { child, done } = start('get', world.url);
    child.stdout.once('data', () => child.stdout.destroy());
    expect(await done).to.include({ status: 0, stderr: '' });
  });

  describeWith(['script'], 'on a terminal', () => {
    it('shows a body as harmless text', async () => {
      world.serve(() => 'a\x1b]0;title\x07\tb\r\nc');
      await run('get', world.url);
      const command = `"${process.execPath}" --import tsx/esm "${MAIN}" get ${world.url} --offline --dir "${world.dir}"`;
      const { stdout } = spawnSync('script', ['-qec', command, '/dev/null'], { encoding: 'utf8' });
      expect(stdout).to.contain('a\\u001b]0;title\\u0007\tb\r\nc\r\n200 OK: hit');
    });
  });

  describeWith(['redis-server'], 'with --redis', () => {
    it('works on Redis, and says when it cannot', async () => {
      const redis = await startRedis();
      world.defer(redis.stop);
      await run('get', world.url, '--redis', redis.url);
      expect([
        (await json('ls', '--redis', redis.url)).length,
        await json('clear', '--redis', redis.url),
      ]).to.eql([1, { removed: 1 }]);
      await redis.stop();
      expect(await run('ls', '--redis', redis.url)).to.include({ status: 1, stdout: '' });
    });
  });
});
