// A subclass may use a name that a later release takes. TypeScript would refuse it, but it must still run.
import assert from 'node:assert/strict';
import { CachedSession } from 'cached-session';

const { ORIGIN } = process.env;
const NAMES = ['auth', 'extend', 'withOptions'];

class WithFields extends CachedSession {
  auth = { bearer: 'not for the origin' };
  extend = true;
  withOptions = ['a'];
}

// Unlike a field, an assignment runs any setter that the base class has gained, and throws on a lone getter.
class WithAssignments extends CachedSession {
  constructor(options) {
    super(options);
    this.auth = { vault: 'not an option of the session' };
    this.extend = true;
    this.withOptions = ['a'];
  }
}

class WithMethods extends CachedSession {
  calls = [];
  auth() {
    this.calls.push('auth');
  }
  extend() {
    this.calls.push('extend');
  }
  withOptions() {
    this.calls.push('withOptions');
  }
}

async function use(Class) {
  const session = new Class({ baseUrl: ORIGIN, namespace: Class.name, auth: { bearer: 'option' } });
  const miss = await session.get('/own');
  assert.equal(miss.json().headers.authorization, 'Bearer option', `${Class.name} sends the \`auth\` option`);
  assert.equal((await session.get('/own')).cacheStatus, 'hit');
  assert.equal(await (await session.fetch('/own')).text(), miss.text());
  assert.equal((await session.download('/own', 'own.json')).cacheStatus, 'hit');
  assert.equal((await session.post('/own')).json().headers.authorization, 'Bearer option');
  await session.close();
  return session;
}

const valuesOf = (session) => NAMES.map((name) => session[name]);
assert.deepEqual(valuesOf(await use(WithFields)), [{ bearer: 'not for the origin' }, true, ['a']]);
assert.deepEqual(valuesOf(await use(WithAssignments)), [
  { vault: 'not an option of the session' },
  true,
  ['a'],
]);

const session = await use(WithMethods);
assert.deepEqual(session.calls, [], "the library doesn't call a subclass's own methods");
for (const name of NAMES) session[name]();
assert.deepEqual(session.calls, NAMES);
