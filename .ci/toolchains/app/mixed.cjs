const required = require('cached-session');
const requiredQuick = require('cached-session/quick');
const { finish } = require('./job.cjs');

const assert = process.getBuiltinModule('node:assert/strict');

async function main() {
  const imported = await import('cached-session');
  assert.deepEqual({ ...imported }, { ...required });
  assert.deepEqual({ ...(await import('cached-session/quick')) }, { ...requiredQuick });
  assert.equal(requiredQuick.default.get, requiredQuick.get);

  class Brief extends required.Policy {}
  const cookieJar = new (await import('tough-cookie')).CookieJar();
  const first = new imported.CachedSession({ cookieJar, policy: new Brief() });
  const second = new required.CachedSession({ cookieJar });
  await first.get(`${process.env.ORIGIN}/set-cookie`);
  assert.equal((await second.get(`${process.env.ORIGIN}/cookie`)).text(), 'theme=dark');
  await Promise.all([first.close(), second.close()]);
}

main().then(finish);
