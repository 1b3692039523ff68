const assert = require('node:assert/strict');
const { CachedSession } = require('cached-session');
const { getCacheInfo } = require('cached-session/quick');

async function main() {
  const session = new CachedSession();
  for await (const { url } of session.cache.entries()) assert.equal((await session.get(url)).source, 'disk');
  assert.equal(session.stats.hits, 1);
  assert.equal((await getCacheInfo()).entries, 1);
  console.log('CommonJS works.');
}

main();
