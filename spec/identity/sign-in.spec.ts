import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { SignInError } from '../../lib/index.js';
import { gate, outcome, rejection, times, until, useWorld } from '../support/world.js';

describe('signIn', () => {
  const world = useWorld();
  let site;
  const signIn = async (session) => ({ bearer: (await session.post('login')).raiseForStatus().text() });
  const open = (options) => world.session({ baseUrl: world.url, user: 'ann', signIn, ...options });
  const countOf = (path) => world.origin.requests.filter((request) => request.path === path).length;
  const redirectTo = (location) => ({ status: 302, headers: { location } });
  const pauseOf = async (call) => ((await rejection(call)).retryAt - world.now) / 1000;

  async function expired(options) {
    const session = open(options);
    await session.get('first');
    site.token = 'revoked';
    return session;
  }

  beforeEach(() => {
    site = { logins: 0, signedOut: { status: 401 } };
    world.serve(async ({ path, headers, query }) => {
      await site.held?.[path];
      if (path === '/login') return site.refusal ?? (site.token = `t${++site.logins}`);
      if (path === '/door') return 'Who are you?';
      if (query.has('to')) return redirectTo(query.get('to'));
      const isKnown = headers.authorization === `Bearer ${site.token}` && !site.isBroken;
      const answer = isKnown ? { body: site.token } : site.signedOut;
      return { ...answer, headers: { 'cache-control': 'max-age=60', ...answer.headers } };
    });
  });

  it('runs once for many callers, extensions included', async () => {
    const session = open();
    const outcomes = await times(10, (n) => outcome((n % 2 ? session : session.extend({})).get(`${n}`)));
    expect([...new Set(outcomes), world.origin.count, session.auth]).to.eql([
      'miss:t1',
      11,
      { bearer: 't1' },
    ]);
  });

  it('never runs for a hit, or offline', async () => {
    await open().get('me');
    expect(await outcome(open().get('me'))).to.equal('hit:t1');
    expect((await open({ cacheMode: 'only-if-cached' }).get('other')).status).to.equal(504);
    expect(world.origin.count).to.equal(2);
  });

  it('makes calls that skip the cache and invalidate nothing, on either session', async () => {
    await open().get('me');
    const inside = [];
    const session = open({
      signIn: async (own) => {
        const auth = await signIn(own);
        for (const from of [own, session]) {
          inside.push(await outcome(from.get('me', { auth })));
          await from.get('profile', { auth });
          await from.put('me', { auth });
        }
        return auth;
      },
    });
    await session.get('other');
    expect(inside).to.eql(['bypass:t2', 'bypass:t2']);
    expect([await outcome(session.get('me')), await session.cache.has('profile')]).to.eql(['hit:t1', false]);
  });

  it('makes the waiting calls anew, with the headers, auth or hook state that it set', async () => {
    let token = 'none';
    const beforeRequest = (request) => request.copy({ headers: { authorization: `Bearer ${token}` } });
    for (const [set, hooks] of [
      [(session, { bearer }) => session.headers.set('authorization', `Bearer ${bearer}`)],
      [(session, auth) => (session.auth = auth)],
      [(_, { bearer }) => (token = bearer), { beforeRequest }],
    ]) {
      const session = open({ hooks, disk: false, signIn: async (own) => void set(own, await signIn(own)) });
      expect(await outcome(session.get('me'))).to.equal(`miss:${site.token}`);
      site.token = 'revoked';
      expect(await (await session.fetch('other')).text()).to.equal(site.token);
      expect((await session.get('me')).fromCache).to.equal(true);
    }
    expect(site.logins).to.equal(6);
  });

  it("is each extension's own on a shared session", async () => {
    const session = open({ shared: true, user: undefined, signIn: undefined });
    for (const user of ['ann', 'bob']) {
      const response = await session.extend({ user, signIn }).get('me');
      expect(response.text()).to.equal(site.token);
    }
    expect([(await session.get('me')).status, site.logins]).to.eql([401, 2]);
  });

  it('is out of reach of withOptions', async () => {
    const session = open();
    await session.withOptions({ headers: { 'x-job': '1' } }, () => session.get('me'));
    expect(world.origin.requests.map(({ headers }) => headers['x-job'])).to.eql([undefined, '1']);
  });

  it('goes on for the others when the call that started it is aborted', async () => {
    const [login, controller, session] = [gate(), new AbortController(), open()];
    site.held = { '/login': login.opened };
    const [first, second] = [session.get('me', { signal: controller.signal }), session.get('me')];
    await until(() => world.origin.count === 1);
    controller.abort('enough');
    expect(await rejection(first)).to.equal('enough');
    login.open();
    expect([(await second).text(), world.origin.count]).to.eql(['t1', 2]);
  });

  it('needs user, and a function', () => {
    expect(() => open({ user: undefined })).to.throw(TypeError, 'user');
    for (const name of ['signIn', 'isSignedOut']) expect(() => open({ [name]: 1 })).to.throw(TypeError, name);
  });

  it('sends a username and password that it returns, and keeps them out of the request that it shows', async () => {
    world.serve(({ headers }) => headers.authorization);
    const session = open({ signIn: () => ({ username: 'ann', password: 'hunter2' }) });
    const response = await session.get('me');
    expect(response.text()).to.equal(`Basic ${btoa('ann:hunter2')}`);
    expect(JSON.stringify(response.request)).not.to.contain(btoa('ann:hunter2'));
  });

  for (const hasBase of [true, false]) {
    it(`applies only to ${hasBase ? "baseUrl's origin" : 'the origins that it called'}`, async () => {
      const other = await world.startOrigin(() => ({ status: 401 }));
      const session = open({
        baseUrl: hasBase ? world.url : undefined,
        signIn: async (own) => ({ bearer: (await own.post(`${world.url}/login`)).text() }),
      });
      expect((await session.get(other.url)).status).to.equal(401);
      if (hasBase) expect(site.logins).to.equal(0);
      expect(await outcome(session.get(`${world.url}/me`))).to.equal('miss:t1');
      expect((await session.extend({ baseUrl: other.url }).get('me')).status).to.equal(401);
      expect(other.requests.map(({ headers }) => headers.authorization)).to.eql([undefined, undefined]);
      expect(site.logins).to.equal(1);
    });
  }

  it("neither follows a redirect to another origin with its credentials, nor heeds that one's 401", async () => {
    const other = await world.startOrigin(() => ({ status: 401 }));
    const result = await open()
      .get('away', { params: { to: other.url } })
      .catch((error) => error);
    expect(other.requests.filter(({ headers }) => headers.authorization)).to.eql([]);
    expect([result.status ?? result.message, site.logins]).to.eql([401, 1]);
  });

  describe('that fails', () => {
    it('rejects every waiting call with what it threw as the cause', async () => {
      const cause = new Error('No password');
      const session = open({ signIn: () => Promise.reject(cause) });
      for (const error of await times(3, (n) => rejection(session.get(`${n % 2}`)))) {
        expect(error).to.be.instanceOf(SignInError).and.include({ code: 'ERR_SIGN_IN', cause });
      }
      expect((await rejection(session.fetch('me'))).cause).to.be.instanceOf(SignInError);
      expect(world.origin.count).to.equal(0);
    });

    for (const [kind, attempt] of Object.entries({
      post: (own) => own.post('login'),
      fetch: (own) => own.fetch('login', { method: 'POST' }),
    })) {
      it(`with a 400 from ${kind} pauses for a minute, and then for twice as long each time`, async () => {
        site.refusal = { status: 400 };
        const session = open({ signIn: attempt });
        for (const pause of [60, 120, 240]) {
          expect(await pauseOf(session.get('me'))).to.equal(pause);
          world.tick(pause - 1);
          expect(await pauseOf(session.post('other'))).to.equal(1);
          world.tick(1);
        }
        expect(world.origin.count).to.equal(3);
      });
    }

    it('starts at a minute again after a success', async () => {
      const session = open({ ttl: 0 });
      site.refusal = { status: 403 };
      world.tick(await pauseOf(session.get('me')));
      site.refusal = undefined;
      expect((await session.get('me')).text()).to.equal('t1');
      Object.assign(site, { refusal: { status: 403 }, token: 'revoked' });
      expect(await pauseOf(session.get('me'))).to.equal(60);
    });

    it('leaves hits alone, and gives a stale response only under staleIfError', async () => {
      const sessions = [await expired({ ttl: 60 }), open({ ttl: 60 })];
      site.refusal = { status: 403 };
      world.tick(61);
      for (const session of sessions) {
        expect(await outcome(session.get('first', { staleIfError: true }))).to.equal('stale:t1');
        expect(await rejection(session.get('first'))).to.be.instanceOf(SignInError);
        expect((await session.get('first', { cacheMode: 'force-cache' })).text()).to.equal('t1');
      }
      expect(countOf('/login')).to.equal(3);
    });
  });

  it('runs behind a stale response under staleWhileRevalidate', async () => {
    await open({ ttl: 60 }).get('me');
    world.tick(61);
    const [login, session] = [gate(), open({ ttl: 60, staleWhileRevalidate: true })];
    site.held = { '/login': login.opened };
    expect(await outcome(session.get('me'))).to.equal('stale:t1');
    login.open();
    await until(async () => (await outcome(session.get('me'))) === 'hit:t2');
    expect(site.logins).to.equal(2);
  });

  describe('after a login has expired', () => {
    it('renews it for a refresh in the background, and never serves the refusal', async () => {
      const session = await expired({ ttl: 60, staleWhileRevalidate: true, statuses: 'all' });
      world.tick(61);
      const seen = new Set();
      await until(async () => seen.add(await outcome(session.get('first'))).has('hit:t2'));
      expect([...seen, site.logins]).to.eql(['stale:t1', 'hit:t2', 2]);
    });

    it('runs once, also for a call that learns of it late', async () => {
      const [slow, session] = [gate(), await expired()];
      site.held = { '/slow': slow.opened };
      const late = session.get('slow');
      const responses = await times(6, (n) => session.get(`${n % 3}`));
      slow.open();
      expect([...responses, await late].map((response) => response.text())).to.eql(Array(7).fill('t2'));
    });

    for (const [method, status, sends] of [
      ['POST', 401, 2],
      ['PUT', 403, 2],
      ['DELETE', 403, 2],
      ['POST', 403, 1],
      ['PATCH', 403, 1],
    ]) {
      it(`${sends === 2 ? 'repeats' : 'returns'} a ${method} that is signed out by a ${status}`, async () => {
        site.signedOut = { status };
        const session = await expired({ isSignedOut: ({ ok }) => !ok });
        const response = await session.request(method, 'item', { body: 'data' });
        expect([response.status, countOf('/item')]).to.eql([sends === 2 ? 200 : status, sends]);
        expect(String(world.origin.last.body)).to.equal('data');
        expect([await outcome(session.get('next')), countOf('/next')]).to.eql(['miss:t2', 1]);
      });
    }

    it("doesn't repeat a call whose body was a stream", async () => {
      const session = await expired();
      expect((await session.put('item', { body: Readable.from(['data']) })).status).to.equal(401);
      expect([await outcome(session.get('next')), countOf('/item')]).to.eql(['miss:t2', 1]);
    });

    it("doesn't repeat a POST that the site took before it redirected to a 401", async () => {
      const session = await expired();
      await session.post('order', { params: { to: '/receipt' } });
      expect(countOf('/order')).to.equal(1);
    });
  });

  describe('on a site that always looks signed out', () => {
    it('repeats each call once, and then pauses for longer each time', async () => {
      site.isBroken = true;
      const session = open();
      expect(await times(4, (n) => pauseOf(session.get(`${n % 2}`)))).to.eql([60, 60, 60, 60]);
      expect([await pauseOf(session.get('me')), site.logins, countOf('/me')]).to.eql([60, 2, 0]);
      world.tick(60);
      expect(await pauseOf(session.get('me'))).to.equal(120);
    });

    it('returns one POST that is signed out without a 401, and rejects the next', async () => {
      Object.assign(site, { isBroken: true, signedOut: { status: 403 } });
      const session = open({ isSignedOut: ({ status }) => status === 403 });
      expect((await session.post('item')).status).to.equal(403);
      world.tick(59);
      for (let n = 0; n < 3; n++) expect(await rejection(session.post('item'))).to.be.instanceOf(SignInError);
      expect([site.logins, countOf('/item')]).to.eql([2, 2]);
    });

    it('rejects the next such POST however much later, since its login is new', async () => {
      Object.assign(site, { isBroken: true, signedOut: { status: 403 } });
      const session = open({ isSignedOut: ({ status }) => status === 403 });
      expect((await session.post('item')).status).to.equal(403);
      world.tick(3600);
      expect(await rejection(session.post('item'))).to.be.instanceOf(SignInError);
    });
  });

  const READERS = {
    get: async (session) => (await session.get('me')).text(),
    stream: async (session) => text((await session.stream('me')).body),
    fetch: async (session) => (await session.fetch('me')).text(),
  };
  const TESTS = {
    status: [{ status: 404, body: 'Who are you?' }, ({ status }) => status === 404],
    URL: [redirectTo('/door'), ({ url }) => url.endsWith('/door')],
    body: [{ body: 'Who are you?' }, (response) => response.text().startsWith('Who')],
  };
  for (const [by, [signedOut, isSignedOut]] of Object.entries(TESTS)) {
    for (const [way, read] of Object.entries(READERS)) {
      for (const cacheControl of [false, true]) {
        describe(`with isSignedOut by ${by}, through ${way} (cacheControl: ${cacheControl})`, () => {
          const options = { isSignedOut, cacheControl, ...(by === 'status' && { statuses: [200, 404] }) };
          beforeEach(() => (site.signedOut = signedOut));

          it('runs again, and the repeat is stored', async () => {
            const session = await expired(options);
            expect([await read(session), await read(open(options)), countOf('/me')]).to.eql(['t2', 't2', 2]);
          });

          it('may be left out, and then the response is returned but not stored', async () => {
            const session = open({ ...options, signIn: undefined });
            expect(await read(session)).to.equal('Who are you?');
            session.auth = await signIn(session);
            expect(await read(session)).to.equal('t1');
          });
        });
      }
    }
  }
});
