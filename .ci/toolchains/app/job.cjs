// Not `require`, which would fail in this file where esbuild makes an ES module of it.
const assert = process.getBuiltinModule('node:assert/strict');

const { ORIGIN, WARM_CACHE, REDIS_URL, HAS_REDIS } = process.env;

/** The first thing that a process does. got is known by `node:http2`, which nothing else loads. */
exports.hitBeforeGot = async ({ CachedSession }) => {
  const hasGot = () => process.moduleLoadList.includes('NativeModule http2');
  const session = new CachedSession({ cacheDir: WARM_CACHE });
  assert.equal((await session.get(`${ORIGIN}/json`)).source, 'disk');
  assert.equal(hasGot(), false);
  await session.get(`${ORIGIN}/json`, { cacheMode: 'no-store' });
  assert.equal(hasGot(), true);
  await session.close();
};

exports.mainJob = async ({ CachedSession, HTTPError, NetworkError }, quick, { CookieJar }) => {
  const session = new CachedSession({ retry: 0 });
  const get = (path) => session.get(ORIGIN + path);
  assert.equal((await get('/json')).source, 'network');
  assert.equal((await get('/json')).source, 'memory');
  assert.equal((await get('/shift-jis')).text(), '日本');
  assert.match((await get('/meta')).text(), />да$/);
  assert.equal((await get('/zstd')).text(), 'zstd');

  await get('/set-cookie');
  assert.equal((await get('/cookie')).text(), 'theme=dark');
  assert.ok(session.cookies instanceof CookieJar);

  const isA = (Kind, name) => (error) => error instanceof Kind && error.name === name;
  await assert.rejects(get('/hang-up'), isA(NetworkError, 'NetworkError'));
  await assert.rejects(session.get(`${ORIGIN}/none`, { throwHttpErrors: true }), isA(HTTPError, 'HTTPError'));
  await session.close();

  const next = new CachedSession();
  const hit = await next.get(`${ORIGIN}/json`);
  assert.deepEqual([hit.source, hit.json()], ['disk', { items: [1] }]);
  await next.close();

  assert.equal((await quick.post(`${ORIGIN}/echo`)).cacheStatus, 'miss');
  assert.equal((await quick.post(`${ORIGIN}/echo`)).cacheStatus, 'hit');
};

exports.installJob = async ({ install }) => {
  const { session, uninstall } = install({ disk: false });
  const { get } = process.getBuiltinModule('node:http');
  assert.match(await (await fetch(`${ORIGIN}/json`)).text(), /items/);
  await new Promise((resolve) => get(`${ORIGIN}/json`, (response) => response.resume().on('end', resolve)));
  assert.deepEqual([session.stats.misses, session.stats.hits], [1, 1]);
  await uninstall();
};

exports.redisJob = async ({ CachedSession }, { RedisStore }) => {
  const open = () => new RedisStore({ url: REDIS_URL });
  if (!HAS_REDIS) {
    // Twice, since a bundler may keep a module that failed to load.
    assert.throws(open, /npm install redis/);
    return assert.throws(open, /npm install redis/);
  }
  const session = new CachedSession({ store: open(), memory: false });
  const url = `${ORIGIN}/json?run=${crypto.randomUUID()}`;
  assert.equal((await session.get(url)).source, 'network');
  assert.equal((await session.get(url)).source, 'redis');
  await session.close();
};

exports.sqliteJob = async ({ CachedSession }, { SqliteStore }) => {
  const open = () => new SqliteStore({ path: `${process.env.CACHED_SESSION_DIR}/${crypto.randomUUID()}` });
  if (!process.getBuiltinModule('node:sqlite')) return assert.throws(open, /Node 22\.16/);
  const session = new CachedSession({ store: open(), memory: false });
  assert.equal((await session.get(`${ORIGIN}/json`)).source, 'network');
  assert.equal((await session.get(`${ORIGIN}/json`)).source, 'sqlite');
  await session.close();
};

exports.finish = () => {
  assert.equal(globalThis.require, undefined);
  console.log('done');
};
