import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { expect } from 'chai';
import { CookieJar, KeyBuilder } from '../../lib/index.js';
import { describeWith, makeCertificate } from '../support/servers.js';
import { outcome, rejection, textOfFiles, useWorld } from '../support/world.js';

describe('user', () => {
  const world = useWorld();
  const open = (options) => world.session({ baseUrl: world.url, user: 'ann', ...options });
  const bearer = (token) => ({ auth: { bearer: token } });
  const signWith = (token) => ({
    beforeRequest: (request) => request.copy({ headers: { authorization: `Bearer ${token}` } }),
  });
  const serveWhoAsks = () => world.serve(({ headers }) => headers.authorization ?? headers.cookie ?? 'none');
  const fetched = async (session, init) => (await session.fetch('me', init)).text();

  /** The outcomes of one call in a run of its own for each value. */
  async function runs(values, optionsOf) {
    const outcomes = [];
    for (const value of values) outcomes.push(await outcome(open(optionsOf(value)).get('me')));
    return outcomes.join(' ');
  }

  function jarWith(cookie) {
    const jar = new CookieJar();
    jar.setCookieSync(cookie, world.url);
    return jar;
  }

  const PROOFS = 'authorization cookie x-api-key x-auth-token x-csrf-token x-amz-date x-amz-security-token';
  for (const name of PROOFS.split(' ')) {
    it(`stands in for ${name}, in the key and for Vary`, async () => {
      world.serve(() => ({ headers: { vary: name } }));
      expect(await runs([1, 2], (n) => ({ headers: { [name]: `sid=${n}` } }))).to.equal('miss:1 hit:1');
      expect(world.origin.last.headers[name]).to.equal('sid=1');
      expect(await runs(['bob'], (user) => ({ user, headers: { [name]: 'sid=1' } }))).to.equal('miss:2');
    });
  }

  for (const [what, optionsOf] of Object.entries({
    auth: bearer,
    'the jar': (value) => ({ cookieJar: jarWith(`sid=${value}`) }),
    "a hook's credentials": (value) => ({ hooks: signWith(value) }),
    'cookies that matchCookies leaves out': (value) => ({
      matchCookies: ['lang'],
      cookieJar: jarWith(`sid=${value}`),
    }),
  })) {
    it(`stands in for ${what}`, async () => {
      world.serve(() => ({ headers: { vary: 'Cookie, Authorization' } }));
      expect(await runs(['a', 'b'], optionsOf)).to.equal('miss:1 hit:1');
    });
  }

  class ByRegion extends KeyBuilder {
    identity(request) {
      return request.headers.get('x-region');
    }
  }

  for (const [what, optionsOf] of Object.entries({
    'the name': (user) => ({ user }),
    'a credential in the URL': (value) => ({ params: { api_key: value } }),
    'a header that selects data': (value) => ({ headers: { 'x-tenant-id': value } }),
    'another header in Vary': (value) => ({ headers: { 'x-theme': value } }),
    'a cookie in matchCookies': (value) => ({ matchCookies: ['lang'], cookieJar: jarWith(`lang=${value}`) }),
    'a hand-set cookie in matchCookies': (value) => ({
      matchCookies: ['lang'],
      headers: { cookie: `lang=${value}` },
    }),
    'an overridden identity': (value) => ({ keyBuilder: new ByRegion(), headers: { 'x-region': value } }),
  })) {
    it(`still counts ${what}`, async () => {
      world.serve(() => ({ headers: { vary: 'Cookie, X-Theme' } }));
      expect(await runs(['a', 'b', 'a'], optionsOf)).to.equal('miss:1 miss:2 hit:1');
    });
  }

  it('shares no entry with an anonymous session', async () => {
    expect(await runs(['ann', undefined], (user) => ({ user }))).to.equal('miss:1 miss:2');
  });

  it('is neither sent nor stored', async () => {
    world.serve(() => ({ headers: { vary: 'Authorization, Cookie', 'set-cookie': 'sid=1' } }));
    const session = open({ user: 'wilhelmina', cookieFile: join(world.root, 'jar.json') });
    const response = await session.get('me');
    await session.get('me', { user: 'wilhelmina-too' });
    await session.close();
    const sent = JSON.stringify(world.origin.requests.map(({ headers }) => headers));
    expect(textOfFiles(world.root)).to.contain(`${world.url}/me`).and.not.contain('wilhelmina');
    expect(sent + JSON.stringify(response)).not.to.contain('wilhelmina');
  });

  it('stops standing in for the jar between a sign-out and the next sign-in', async () => {
    world.serve(({ path, headers }) => {
      if (path === '/me') return headers.cookie ?? 'none';
      return { headers: { 'set-cookie': path === '/login' ? 'sid=ann' : 'sid=; Max-Age=0' } };
    });
    const session = open();
    const outcomes = [];
    for (const step of ['login', 'logout', 'login']) {
      await session.post(step, { form: step === 'login' ? { password: 'p' } : {} });
      outcomes.push(await outcome(session.get('me')));
    }
    expect(outcomes).to.eql(['miss:sid=ann', 'miss:none', 'hit:sid=ann']);
  });

  it('is accepted with shared only on a call or an extension', async () => {
    expect(() => open({ shared: true })).to.throw(TypeError, 'shared');
    const session = open({ shared: true, user: undefined, ttl: 60 });
    world.serve(() => ({ headers: { 'cache-control': 'public, max-age=60' } }));
    expect(await outcome(session.get('me', { user: 'ann', ...bearer('1') }))).to.equal('miss:1');
    expect(await outcome(session.extend({ user: 'ann', ...bearer('2') }).get('me'))).to.equal('hit:1');
    expect(await outcome(session.get('me', { user: 'bob', ...bearer('1') }))).to.equal('miss:2');
    expect(await outcome(session.get('me'))).to.equal('miss:3');
  });

  const WAYS = {
    extend: async (session, options) => (await session.extend(options).get('me')).text(),
    withOptions: async (session, options) =>
      (await session.withOptions(options, () => session.get('me'))).text(),
    'a call': async (session, options) => (await session.get('me', options)).text(),
    fetch: (session, { user, auth }) =>
      fetched(session, { user, headers: auth && { authorization: `Bearer ${auth.bearer}` } }),
  };

  for (const [way, call] of Object.entries(WAYS)) {
    describe(`on ${way}`, () => {
      const everything = () => ({
        ...bearer('secret'),
        headers: { 'x-api-key': 'secret', 'x-csrf-token': 'secret', cookie: 'a=secret', 'x-theme': 'dark' },
        params: { api_key: 'secret', lang: 'en' },
        cookieJar: jarWith('sid=secret'),
      });

      it("gives another name none of the session's credentials, and all its other defaults", async () => {
        await call(open(everything()), { user: 'bob' });
        const { url, headers } = world.origin.last;
        expect([url, headers['x-theme']]).to.eql(['/me?lang=en', 'dark']);
        expect(JSON.stringify(headers)).not.to.contain('secret');
      });

      it('keeps them for the same name', async () => {
        const session = open(everything());
        await call(session, { user: 'ann' });
        expect(world.origin.last.headers).to.include({
          authorization: 'Bearer secret',
          cookie: 'a=secret; sid=secret',
        });
        expect(await outcome(session.get('me'))).to.equal('hit:1');
      });

      it("keeps another name's cookies out of the jar and the cookieFile", async () => {
        world.serve(({ number }) => ({ headers: { 'set-cookie': `sid=login${number}` } }));
        const cookieFile = join(world.root, 'jar.json');
        const session = open({ cookieFile });
        await session.get('first');
        await call(session, { user: 'bob' });
        await session.close();
        expect(world.origin.last.headers.cookie).to.equal(undefined);
        expect(await session.cookies.getCookieString(world.url)).to.equal('sid=login1');
        expect(readFileSync(cookieFile, 'utf8')).to.contain('login1').and.not.contain('login2');
      });

      it('neither runs signIn for another name nor sends what it returned', async () => {
        serveWhoAsks();
        let signIns = 0;
        const session = open({ signIn: () => ({ bearer: `t${++signIns}` }) });
        expect([await call(session, { user: 'bob' }), signIns]).to.eql(['none', 0]);
        expect(await outcome(session.get('me'))).to.equal('miss:Bearer t1');
        expect(await call(session, { user: 'cat' })).to.equal('none');
      });

      it("doesn't store what the session's hook signed under another name", async () => {
        serveWhoAsks();
        await call(open({ hooks: signWith('ann') }), { user: 'bob' });
        const bobs = await open({ user: 'bob', ...bearer('bob') }).get('me');
        expect(bobs.text()).not.to.equal('Bearer ann');
      });

      it('stands in for credentials that come with it', async () => {
        serveWhoAsks();
        const session = open(bearer('ann'));
        expect(await call(session, { user: 'bob', ...bearer('1') })).to.equal('Bearer 1');
        expect(await call(session, { user: 'bob', ...bearer('2') })).to.equal('Bearer 1');
        expect(await call(session, {})).to.equal('Bearer ann');
      });

      for (const [source, options] of Object.entries({
        auth: bearer('ann'),
        signIn: { signIn: () => ({ bearer: 'ann' }) },
      })) {
        it(`counts credentials that come without it, in place of those from ${source}`, async () => {
          serveWhoAsks();
          const session = open(options);
          for (const name of ['bob', undefined, 'cat', 'bob']) {
            expect(await call(session, name ? bearer(name) : {})).to.equal(`Bearer ${name ?? 'ann'}`);
          }
          expect(world.origin.count).to.equal(3);
        });
      }
    });
  }

  for (const way of ['extend', 'withOptions', 'a call']) {
    it(`counts cookies and hooks that come without it on ${way}`, async () => {
      serveWhoAsks();
      const session = open();
      const answers = [];
      for (const options of [{}, { cookies: { sid: 'bob' } }, { hooks: signWith('cat') }, {}])
        answers.push(await WAYS[way](session, options));
      expect(answers).to.eql(['none', 'sid=bob', 'Bearer cat', 'none']);
    });
  }

  it('counts a jar that comes without it', async () => {
    serveWhoAsks();
    const session = open({ cookieJar: jarWith('sid=ann') });
    expect(await WAYS.extend(session, {})).to.equal('sid=ann');
    expect(await WAYS.extend(session, { cookieJar: jarWith('sid=bob') })).to.equal('sid=bob');
  });

  it("doesn't stand in for the jar on an extension that has dropped it", async () => {
    serveWhoAsks();
    const session = open({ cookieJar: jarWith('sid=ann') });
    await session.get('me');
    expect(await WAYS.extend(session, { cookieJar: false })).to.equal('none');
  });

  it('gives another name a new jar on extend and withOptions, and none on a call', async () => {
    world.serve(({ headers }) => ({ headers: { 'set-cookie': 'sid=1' }, body: headers.cookie ?? 'none' }));
    const session = open({ ttl: 0 });
    const second = (from, options) =>
      from.get('a', options).then(async () => (await from.get('b', options)).text());
    expect(await second(session.extend({ user: 'bob' }))).to.equal('sid=1');
    expect(await session.withOptions({ user: 'bob' }, () => second(session))).to.equal('sid=1');
    expect(await second(session, { user: 'bob' })).to.equal('none');
  });

  it("stands in for an SDK's own credentials, but for a Cookie beside the jar", async () => {
    for (const [name, options, expected] of [
      ['authorization', {}, '1 1'],
      ['x-api-key', {}, '2 2'],
      ['cookie', { cookieJar: false }, '3 3'],
      ['cookie', {}, '4 5'],
    ]) {
      const session = open({ disk: false, ...options });
      const as = (value) => fetched(session, { headers: { [name]: `sid=${value}` } });
      expect(`${await as('a')} ${await as('b')}`, name).to.equal(expected);
    }
  });

  describeWith(['openssl'], 'with a client certificate', () => {
    it('shows it for no other name', async () => {
      const { key, cert } = makeCertificate(world.root, 'ann');
      const origin = await world.startOrigin(
        ({ socket }) => socket.getPeerCertificate().subject?.CN ?? 'none',
        (listener) => createServer({ key, cert, requestCert: true, rejectUnauthorized: false }, listener),
      );
      const https = { key, certificate: cert, certificateAuthority: cert };
      const session = open({ baseUrl: origin.url.replace('http', 'https'), https, ttl: 0 });
      for (const [way, call] of Object.entries(WAYS)) {
        expect([await call(session, {}), await call(session, { user: 'bob' })], way).to.eql(['ann', 'none']);
      }
    });
  });

  describe('in session.cache', () => {
    it("finds a user's entry only under that name, and never signs in", async () => {
      await open(bearer('1')).get('me');
      const { cache } = open({ signIn: () => expect.fail('signed in') });
      expect([await cache.has('me'), await cache.has('me', { user: 'bob' })]).to.eql([true, false]);
      const anyones = open({ user: undefined });
      expect(await anyones.cache.get('me')).to.equal(undefined);
      expect((await anyones.cache.get('me', { user: 'ann' })).text()).to.equal('1');
      expect(await anyones.withOptions({ user: 'ann' }, () => anyones.cache.has('me'))).to.equal(true);
    });

    it('saves a response for the user who asked for it', async () => {
      const session = open(bearer('ann'));
      const bobs = await session.get('me', { user: 'bob', ...bearer('1'), cacheMode: 'no-store' });
      expect(await session.cache.save(bobs, { ttl: 60 })).to.equal(true);
      expect(await session.cache.has('me')).to.equal(false);
      expect(await outcome(session.get('me', { user: 'bob', ...bearer('2') }))).to.equal('hit:1');
    });

    it("doesn't save a response to other credentials under the session's name", async () => {
      const session = open(bearer('ann'));
      const bobs = await open({ user: undefined, ...bearer('bob'), disk: false }).get('me');
      await session.cache.save(bobs, { ttl: 60 });
      expect(await outcome(session.get('me'))).to.equal('miss:2');
    });
  });

  it('refuses what is no name, everywhere', async () => {
    const session = open();
    for (const user of ['', ' ', 7, null, { password: 'hunter2' }]) {
      const attempts = [
        async () => open({ user }),
        ...Object.values(WAYS).map((call) => () => call(session, { user })),
      ];
      for (const attempt of attempts) {
        const error = await rejection(attempt());
        expect(error).to.be.instanceOf(TypeError);
        expect(error.message).to.contain('user').and.not.contain('hunter2');
      }
    }
    expect(world.origin.count).to.equal(0);
  });
});
