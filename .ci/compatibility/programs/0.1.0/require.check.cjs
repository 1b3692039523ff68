const assert = require('node:assert/strict');
const { CachedSession, Store } = require('cached-session');
const { version } = require('cached-session/package.json');
const quick = require('cached-session/quick');
const { RedisStore } = require('cached-session/redis');

assert.match(version, /^\d+\./);
assert.ok(RedisStore.prototype instanceof Store);

async function main() {
  const url = `${process.env.ORIGIN}/required`;
  assert.equal((await quick.get(url)).status, 200);

  // JavaScript may give any object with the four methods as a store.
  const store = new Map();
  const session = new CachedSession({ store, memory: false });
  await session.get(url);
  assert.deepEqual([(await session.get(url)).cacheStatus, store.size], ['hit', 1]);
}

main();
