import { expect } from 'chai';
import { debugLines, linesIn } from '../support/diagnostics.js';
import { command } from '../support/intercepting.js';
import { useWorld } from '../support/world.js';

const NOT_CACHED = 'miss forwardedFor=not-cached (not in the cache)';

describe('NODE_DEBUG', () => {
  const world = useWorld();
  beforeEach(() => {
    const headers = { 'cache-control': 'max-age=60' };
    const pages = {
      '/gone': { status: 404 },
      '/old': { status: 301, headers: { ...headers, location: '/new' } },
    };
    world.serve(({ path }) => pages[path] ?? { headers });
  });

  const calls = async ({ CachedSession }, { url, cacheDir }) => {
    const session = new CachedSession({ cacheDir, baseUrl: url, invalidateOnWrite: false });
    for (const path of ['/a?token=hunter2&q=%s', '/a?token=hunter2&q=%s', '/gone']) await session.get(path);
    await session.post('/b');
  };

  it('says why a call missed, and why its response was not stored', async () => {
    expect(await debugLines(world, calls)).to.eql([
      `GET /a?token=REDACTED&q=%s 200 ${NOT_CACHED} stored key`,
      'GET /a?token=REDACTED&q=%s 200 hit from memory key',
      `GET /gone 404 ${NOT_CACHED} reason=status (not stored: status 404) key`,
      'POST /b 200 bypass reason=method (method POST is not cached)',
    ]);
  });

  it('prints nothing for another name', async () => {
    expect(await debugLines(world, calls, 'other')).to.eql([]);
  });

  it('has a line for each hop of a redirect', async () => {
    const script = async ({ CachedSession }, { url }) => {
      await new CachedSession({ disk: false }).get(`${url}/old`);
      const session = new CachedSession({ disk: false, cacheControl: true });
      await session.get(`${url}/new`);
      await session.get(`${url}/old`);
    };
    expect(await debugLines(world, script)).to.eql([
      'GET /old 301 followed',
      `GET /new 200 ${NOT_CACHED} stored key`,
      `GET /new 200 ${NOT_CACHED} stored key`,
      `GET /old 301 ${NOT_CACHED} stored key`,
      'GET /new 200 hit from memory key',
    ]);
  });

  it('keeps a failure and a fault to one line each', async () => {
    const script = async ({ CachedSession }, { url }) => {
      const error = new Error('one\ntwo\x1b[2J');
      const store = { get: () => Promise.reject(error), set() {}, delete() {}, async *entries() {} };
      const session = new CachedSession({ store, filter: () => Promise.reject(error) });
      await session.get(`${url}/\x1bc`).catch(() => undefined);
    };
    expect(new Set(await debugLines(world, script))).to.eql(
      new Set([
        'fault read ERR_CACHE (A cache read failed: one\\u000atwo\\u001b[2J)',
        'fault write ERR_CACHE (A cache write failed: one\\u000atwo\\u001b[2J)',
        'GET /%1Bc failed: Error (one\\u000atwo\\u001b[2J)',
      ]),
    );
  });

  it('has evictions', async () => {
    const script = async ({ CachedSession }, { url }) => {
      const session = new CachedSession({ disk: false, memory: { maxSize: '50KB' } });
      for (let page = 0; page < 100; page++) await session.get(`${url}/${page}`);
    };
    expect(await debugLines(world, script)).to.include('evict from memory reason=size key');
  });

  it('works under `cached-session run`', async () => {
    const env = { NODE_DEBUG: 'cached-session', CACHED_SESSION_DIR: world.dir };
    const program = `(async () => {
      for (const path of ['/a', '/a', '/gone', '/live']) await (await fetch('${world.url}' + path)).text();
    })()`;
    const args = ['run', '--exclude', `${world.url}/live`, '--', process.execPath, '-e', program];
    const { stderr } = await command(args, { env });
    expect(linesIn(stderr, world.url).filter((line) => !line.startsWith('write '))).to.eql([
      `GET /a 200 ${NOT_CACHED} write pending key`,
      'GET /a 200 hit from memory key',
      `GET /gone 404 ${NOT_CACHED} reason=status (not stored: status 404) key`,
      'skip GET /live cause=left-out',
    ]);
  });
});
