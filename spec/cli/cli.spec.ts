import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { CachedResponse } from '../../lib/index.js';
import { command, DIST } from '../support/intercepting.js';
import { startNode } from '../support/processes.js';
import { describeWith, startRedis } from '../support/servers.js';
import { filesIn, fingerprintOf, useWorld } from '../support/world.js';

const MAIN = `${DIST}cli/main.cjs`;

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

  it('has help for each command, with an example of it', async () => {
    const overview = (await run('help')).stdout;
    const names = /Commands:\n(.*?)\n\n/s.exec(overview)[1].match(/(?<=^ {2})\w+/gm);
    expect(names).to.include.members(['get', 'run', 'export', 'import', 'clear']);
    for (const name of names) {
      const { status, stdout } = await command([name, '--help']);
      expect([status, /^Usage: cached-session (\w+)/.exec(stdout)[1]]).to.eql([0, name]);
      expect(stdout).to.match(new RegExp(`Examples?:\\n {2}cached-session ${name}\\b`));
    }
    expect((await run('help', 'get')).stdout).to.contain('--json-body');
  });

  it('sends a method and a body, caches them only with --ttl, and fetches anew with --refresh', async () => {
    const sent = async (...args) => {
      await command(['get', world.url, '--dir', world.dir, ...args], { cwd: world.root });
      const { method, headers, body } = world.origin.last;
      return [method, headers['content-type'], body.toString(), world.origin.count];
    };
    const [form, big] = ['application/x-www-form-urlencoded', '{"id": 12345678901234567890}'];
    writeFileSync(join(world.root, 'body.json'), `\ufeff${big}`, 'utf16le');
    expect(await sent('-X', 'put', '-d', 'a=1', '-d', 'b=é')).to.eql(['PUT', form, 'a=1&b=é', 1]);
    expect(await sent('--data', 'a', '-H', 'Content-Type: text/plain')).to.eql([
      'POST',
      'text/plain',
      'a',
      2,
    ]);
    expect(await sent('--json-body', '@body.json', '--ttl', '1h')).to.eql([
      'POST',
      'application/json',
      big,
      3,
    ]);
    expect(await sent('--json-body', big, '--ttl', '1h')).to.include(3);
    expect(await sent('--json-body', big, '--ttl', '1h', '--refresh')).to.include(4);
  });

  it('keeps -d for the directory without -X, and says so if it looks like a body', async () => {
    const { stderr } = await command(['get', world.url, '-d', 'a=1'], { cwd: world.root });
    expect([world.origin.last.method, existsSync(join(world.root, 'a=1'))]).to.eql(['GET', true]);
    expect(stderr).to.contain('use --data');
  });

  it('lists by a plain part of a URL, which deletes nothing', async () => {
    await populate();
    await world.session({ clock: Date.now }).get(`${world.url}/Caf%C3%A9?q=1`);
    const found = async (text) => (await json('ls', text)).length;
    expect(await Promise.all(['api', 'café', 'q=1', 'localhost', ':', 'nothing'].map(found))).to.eql([
      2, 1, 1, 1, 4, 0,
    ]);
    expect(await json('rm', 'api')).to.eql({ removed: 0 });
  });

  it('takes a bare --older-than as seconds, and says so', async () => {
    await world.session({ clock: () => Date.now() - 60_000 }).get(world.url);
    const { stdout, stderr } = await run('ls', '--older-than', '7');
    expect([stdout.includes(world.url), stderr]).to.eql([
      true,
      'cached-session: note: --older-than 7 means 7 seconds. Add a unit, as in 7d for days\n',
    ]);
    expect((await run('ls', '--older-than', '7s')).stderr).to.equal('');
  });

  it('words its errors by the flags, not by the library', async () => {
    const cases = [
      [['get', world.url, '--ttl', 'soon'], 'Invalid --ttl'],
      [['get', world.url, '-X', 'G T'], 'Invalid -X'],
      [['get', world.url, '-H', 'a b: c'], 'Invalid -H'],
      [['get', world.url, '-H', 'a: ☃'], 'Invalid -H a'],
      [['get', world.url, '--json-body', '{a}'], '--json-body is not JSON'],
      [['get', world.url, '--user', ' '], 'Invalid --user'],
      [['get', world.url, '--refresh', '--offline'], 'not both'],
      [['get', 'site.test'], 'Invalid URL'],
      [['rm', '--older-than', 'a week'], 'Invalid --older-than'],
      [['ls', '--pattern', ':'], 'Invalid --pattern'],
      [['ls', '--dir', ''], 'Invalid --dir'],
    ];
    for (const [args, words] of cases) {
      const { status, stderr } = await command(args, { cwd: world.root });
      expect([status, stderr.includes(words)], stderr).to.eql([2, true]);
      expect(stderr).not.to.match(/`|Date|RegExp|session has/);
    }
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
      const command = `"${process.execPath}" "${MAIN}" get ${world.url} --offline --dir "${world.dir}"`;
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
