import { expect } from 'chai';
import sinon from 'sinon';
import { CachedSession, MemoryStore } from '../../lib/index.js';
import { gate, outcome, rejection, until, useWorld } from '../support/world.js';

describe('extend', () => {
  const world = useWorld();
  const open = (options, Session) => world.session({ baseUrl: world.url, ...options }, Session);

  it("lays its options on the session's, and leaves the session as it is", async () => {
    const session = open({ headers: { 'x-a': '1', 'x-b': '1', 'x-c': '1' }, params: { a: 1, b: 1 } });
    const extension = session.extend({ headers: { 'X-B': '2', 'x-c': null } }).extend({ params: { b: 2 } });
    extension.headers.set('x-d', '2');
    const sent = [];
    for (const from of [extension, session]) {
      await from.get('page');
      const { url, headers } = world.origin.last;
      sent.push([url, ...['x-a', 'x-b', 'x-c', 'x-d'].map((name) => headers[name])]);
    }
    expect(sent).to.eql([
      ['/page?a=1&b=2', '1', '2', undefined, '2'],
      ['/page?a=1&b=1', '1', '1', '1', undefined],
    ]);
  });

  it("has a lifetime of its own, and the session's other rules", async () => {
    world.serve(() => ({ status: 404 }));
    const session = open({ ttl: 100, statuses: [404] });
    const extension = session.extend({ ttl: 10 });
    await Promise.all([extension.get('short'), session.get('long')]);
    expect((await extension.get('short')).cacheStatus).to.equal('hit');
    world.tick(11);
    expect((await extension.get('short')).cacheStatus).to.equal('miss');
    expect((await session.get('long')).cacheStatus).to.equal('hit');
  });

  it('shares both tiers, and what a write outdates', async () => {
    const session = open();
    await session.extend({ timeout: '5s' }).get('page');
    expect((await session.get('page')).source).to.equal('memory');
    expect((await open().extend({}).get('page')).source).to.equal('disk');
    await session.extend({ user: 'bob' }).put('page');
    expect(await outcome(session.get('page'))).to.equal('miss:3');
  });

  it('shares the jar both ways', async () => {
    world.serve(({ path }) => ({ headers: { 'set-cookie': `${path.slice(1)}=1` } }));
    const session = open();
    const extension = session.extend({});
    for (const [from, path] of [
      [extension, 'a'],
      [session, 'b'],
      [extension, 'c'],
    ])
      await from.get(path);
    expect(world.origin.last.headers.cookie).to.equal('a=1; b=1');
    expect(extension.cookies).to.equal(session.cookies);
  });

  it('shares the connections, and its close() closes none', async () => {
    const session = open();
    await session.get('a');
    const extension = session.extend({ user: 'bob' });
    await extension.get('b');
    await extension.close();
    await session.get('c');
    expect(world.origin.connections).to.equal(1);
    await session.close();
    await until(() => world.origin.last.socket.destroyed);
  });

  it('shares the rate limit', async () => {
    const timers = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
    try {
      const session = open({ rateLimit: { requests: 1, per: '1m' }, disk: false });
      await session.get('a');
      const waiting = session.extend({ user: 'bob' }).get('b');
      // A request that was free to go has arrived by the end of a round trip elsewhere.
      await session.get((await world.startOrigin()).url);
      expect(world.origin.count).to.equal(1);
      timers.tick(60_000);
      expect(await outcome(waiting)).to.equal('miss:2');
    } finally {
      timers.restore();
    }
  });

  it('sends one request for the calls of all extensions that ask as the same user', async () => {
    const answer = gate();
    world.serve(({ headers }) => answer.opened.then(() => headers.authorization));
    const session = open({ disk: false });
    const users = ['ann', 'bob', 'ann', 'bob'];
    const calls = users.map((user) => session.extend({ user, auth: { bearer: user } }).get('me'));
    await until(() => world.origin.count >= 2);
    answer.open();
    expect((await Promise.all(calls)).map((call) => call.text())).to.eql(
      users.map((user) => `Bearer ${user}`),
    );
    expect(world.origin.count).to.equal(2);
  });

  it("sees later changes to the session's headers and auth, but for those that it set", async () => {
    const session = open({ auth: { bearer: 'old' } });
    const [extension, bobs] = [
      session.extend({ headers: { 'x-b': 'own' } }),
      session.extend({ user: 'bob' }),
    ];
    for (const from of [extension, extension, bobs]) await from.get('page');
    for (const name of ['x-a', 'x-b']) session.headers.set(name, 'new');
    session.auth = { bearer: 'new' };
    expect(await outcome(extension.get('page'))).to.equal('miss:3');
    expect(world.origin.last.headers).to.include({ 'x-a': 'new', 'x-b': 'own', authorization: 'Bearer new' });
    await bobs.get('other');
    expect(world.origin.last.headers).to.include({ 'x-a': 'new' }).and.not.have.property('authorization');
  });

  it("takes no credentials to another baseUrl's origin", async () => {
    const other = await world.startOrigin();
    const session = open({ auth: { bearer: 'secret' }, params: { api_key: 'secret' } });
    await session.extend({ baseUrl: other.url }).get('a');
    expect([other.last.url, other.last.headers.authorization]).to.eql(['/a', undefined]);
    await session.extend({ baseUrl: `${world.url}/v2` }).get('a');
    expect(world.origin.last.url).to.equal('/v2/a?api_key=secret');
  });

  it("counts in the session's stats and events", async () => {
    const heard = [];
    const session = open().on('response', ({ cacheStatus }) => heard.push(cacheStatus));
    await session.extend({}).get('page');
    await session.extend({}).extend({}).fetch('page');
    expect(heard).to.eql(['miss', 'hit']);
    expect(session.stats).to.include({ hits: 1, misses: 1 });
  });

  it("keeps a subclass's cacheKey", async () => {
    class ByPath extends CachedSession {
      cacheKey(request) {
        return new URL(request.url).pathname;
      }
    }
    const session = open({}, ByPath);
    await session.get('page?a=1');
    expect(await outcome(session.extend({ ttl: 60 }).extend({}).get('page?a=2'))).to.equal('hit:1');
  });

  it('leaves a subclass its own auth, extend and withOptions', async () => {
    class Older extends CachedSession {
      extend = () => expect.fail('extend');
      withOptions = () => expect.fail('withOptions');
      constructor(options) {
        super(options);
        this.auth = 'a mode';
      }
    }
    const session = open({ auth: { bearer: 't' } }, Older);
    await session.get('page', { user: 'bob' });
    await session.fetch('page');
    expect([session.auth, world.origin.last.headers.authorization]).to.eql(['a mode', 'Bearer t']);
  });

  it('adds to matchHeaders, ignoredParams and hooks', async () => {
    const ran = [];
    const layer = (name) => ({
      matchHeaders: [`x-${name}`],
      ignoredParams: [name],
      hooks: { afterResponse: () => void ran.push(name) },
    });
    const extension = open(layer('a')).extend(layer('b'));
    expect(await outcome(extension.get('page?a=1&b=1'))).to.equal('miss:1');
    expect(ran).to.eql(['a', 'b']);
    expect(await outcome(extension.get('page?a=2&b=2'))).to.equal('hit:1');
    for (const name of ['x-a', 'x-b'])
      expect((await extension.get('page?a=1&b=1', { headers: { [name]: '1' } })).fromCache).to.equal(false);
  });

  it('replaces statuses and filter', async () => {
    world.serve(({ path }) => ({ status: Number(path.slice(1)) }));
    const extension = open({ filter: () => false }).extend({ statuses: [404], filter: () => true });
    for (const status of ['200', '404']) await extension.get(status);
    expect([await extension.cache.has('200'), await extension.cache.has('404')]).to.eql([false, true]);
  });

  it('keeps a namespace of its own apart', async () => {
    const session = open();
    const extension = session.extend({ namespace: 'other' });
    expect([await outcome(session.get('a')), await outcome(extension.get('a'))]).to.eql(['miss:1', 'miss:2']);
    await extension.cache.clear();
    expect(await outcome(session.get('a'))).to.equal('hit:1');
  });

  it('refuses storage and connection options, unknown ones and bad values, by name', () => {
    const shared = { cacheDir: world.root, memory: false, disk: false, store: new MemoryStore(), agent: {} };
    const others = { agent: {}, rateLimit: { requests: 1, per: '1s' }, tll: 1, ttl: 'soon', auth: 1 };
    for (const [name, value] of Object.entries({ ...shared, ...others }))
      expect(() => open().extend({ [name]: value })).to.throw(name);
  });
});

describe('withOptions', () => {
  const world = useWorld();
  const open = (options) => world.session({ baseUrl: world.url, ...options });
  const job = (name) => ({ headers: { 'x-job': name } });
  const jobs = () =>
    Object.fromEntries(world.origin.requests.map(({ path, headers }) => [path, headers['x-job']]));

  it('applies to every kind of call, and gives what the function gives', async () => {
    const session = open();
    const { fetch } = session;
    const result = await session.withOptions(job('a'), async () => {
      await session.post('post');
      await fetch(new Request(`${world.url}/fetch`));
      (await session.stream('stream')).body.resume();
      await session.download('download', `${world.root}/file`);
      return 'done';
    });
    expect([result, ...Object.values(jobs())]).to.eql(['done', 'a', 'a', 'a', 'a']);
    expect(session.withOptions({}, () => 7)).to.equal(7);
  });

  it('leaves concurrent work, later work and other sessions alone', async () => {
    const [session, other, turn] = [open(), open(), gate()];
    const scoped = ['a', 'b'].map((name) =>
      session.withOptions(job(name), async () => {
        await turn.opened;
        await Promise.all([session.get(name), other.get(`other-${name}`)]);
      }),
    );
    await session.get('outside');
    turn.open();
    await Promise.all(scoped);
    expect(() => session.withOptions(job('c'), () => expect.fail('thrown'))).to.throw('thrown');
    await session.get('later');
    expect(Object.entries(jobs()).filter(([, name]) => name)).to.have.deep.members([
      ['/a', 'a'],
      ['/b', 'b'],
    ]);
  });

  it("nests, and gives way to a call's own options", async () => {
    const session = open();
    await session.withOptions({ ...job('outer'), params: { a: 1 }, tags: ['outer'] }, async () => {
      await session.withOptions({ ...job('inner'), tags: ['inner'] }, async () => {
        await session.get('inner', { tags: ['call'] });
        await session.get('own', job('own'));
      });
      await session.get('outer');
    });
    expect(jobs()).to.eql({ '/inner': 'inner', '/own': 'own', '/outer': 'outer' });
    const { value } = await session.cache.entries({ url: 'inner?a=1' })[Symbol.asyncIterator]().next();
    expect(value.tags).to.have.members(['outer', 'inner', 'call']);
  });

  it('sets lifetimes with ttl, and opts no write in', async () => {
    const session = open({ ttl: 1000 });
    await session.withOptions({ ttl: 10 }, async () => {
      await session.get('page');
      for (let n = 0; n < 2; n++) {
        await session.post('write', { tags: ['a'] });
        await session.fetch('write', { method: 'POST' });
      }
    });
    expect([world.origin.count, await outcome(session.get('page'))]).to.eql([5, 'hit:1']);
    world.tick(11);
    expect(await outcome(session.get('page'))).to.equal('miss:6');
  });

  it("applies its cacheMode and its signal to an SDK's calls", async () => {
    const session = open();
    await session.get('page');
    const reloaded = await session.withOptions({ cacheMode: 'reload' }, () => session.fetch('page'));
    expect(await reloaded.text()).to.equal('2');
    const [controller, { signal }] = [new AbortController(), new AbortController()];
    world.serve(() => controller.abort('enough'));
    const call = session.withOptions({ signal: controller.signal }, () => session.fetch('slow', { signal }));
    expect(await rejection(call)).to.equal('enough');
  });

  it("sends its credentials to baseUrl's origin only", async () => {
    const [other, session] = [await world.startOrigin(), open()];
    const options = {
      auth: { bearer: 'secret' },
      headers: { 'x-api-key': 'secret' },
      params: { access_token: 'secret' },
      cookies: { sid: 'secret' },
    };
    await session.withOptions(options, () => Promise.all([session.get('a'), session.fetch(other.url)]));
    const secretsIn = ({ url, headers }) => JSON.stringify([url, headers]).split('secret').length - 1;
    expect([secretsIn(world.origin.last), secretsIn(other.last)]).to.eql([4, 0]);
  });

  it('refuses a body, an unknown option and a missing function, before anything runs', () => {
    for (const [name, value] of Object.entries({ json: {}, body: '', tll: 1, ttl: 'soon' }))
      expect(() => open().withOptions({ [name]: value }, () => expect.fail('ran'))).to.throw(name);
    expect(() => open().withOptions({})).to.throw(TypeError, 'function');
  });
});
