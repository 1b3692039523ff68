const main = require('cached-session');
const { installJob, mainJob, redisJob, sqliteJob } = require('./job.cjs');

test('the main job', () => mainJob(main, require('cached-session/quick'), require('tough-cookie')), 30_000);
test('install()', () => installJob(require('cached-session/global')), 30_000);
test('install() under fake timers', async () => {
  const { uninstall } = require('cached-session/global').install({ disk: false });
  jest.useFakeTimers();
  const response = await new Promise((resolve) =>
    require('node:http').get(`${process.env.ORIGIN}/json`, resolve),
  );
  jest.useRealTimers();
  expect(response.resume().statusCode).toBe(200);
  await uninstall();
});
test('SQLite', () => sqliteJob(main, require('cached-session/sqlite')), 30_000);
test('Redis', () => redisJob(main, require('cached-session/redis')), 30_000);
