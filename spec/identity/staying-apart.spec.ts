import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import sinon from 'sinon';
import { CachedSession, SignInError } from '../../lib/index.js';
import { outcome, rejection, textOfFiles, useWorld } from '../support/world.js';

describe('a login', () => {
  const world = useWorld();
  const open = (options, Session) => world.session({ baseUrl: world.url, ...options }, Session);
  const redirectTo = (location, status = 302) => ({ status, headers: { location } });
  const countOf = (path) => world.origin.requests.filter((request) => request.path === path).length;
  const serveWhoAsks = () => world.serve(({ headers }) => headers.authorization ?? 'nobody');

  /** A site that keeps its session id, and signs in at `/login` and at `/enter`, which gives a new one. */
  function serveSite() {
    const users = new Map();
    world.serve(({ path, headers, body }) => {
      const isNew = !headers.cookie || path === '/enter';
      const cookie = isNew ? `sid=${randomUUID()}` : headers.cookie;
      if (path === '/login' || path === '/enter') users.set(cookie, body.toString());
      if (path === '/logout') users.delete(cookie);
      const reader = headers.authorization ?? users.get(cookie) ?? 'nobody';
      return { headers: isNew ? { 'set-cookie': `${cookie}; Path=/` } : {}, body: reader };
    });
  }

  describe('that is refused with a 200', () => {
    const options = { user: 'ann', signIn: (session) => session.post('login') };

    it('is not tried without end, though public pages succeed in between', async () => {
      world.serve(({ path }) => (path === '/order' ? redirectTo('/login') : 'page'));
      const session = open(options);
      for (let n = 0; n < 10; n++) {
        await session.get(`public/${n}`).catch(() => undefined);
        await session.put('search').catch(() => undefined);
        await session.post('order').catch(() => undefined);
      }
      expect(world.origin.requests.filter(({ method }) => method === 'POST').map(({ path }) => path)).to.eql([
        '/login',
        '/order',
        '/login',
        '/order',
      ]);
    });

    it('fails if it is redirected back to the form, so that no page is stored for the user', async () => {
      world.serve(({ method }) => (method === 'POST' ? redirectTo('/login?failed') : 'page'));
      const error = await rejection(open(options).get('home'));
      expect([error instanceof SignInError, countOf('/home')]).to.eql([true, 0]);
      expect(error.message).to.contain('back to the sign-in page');
    });
  });

  it('succeeds if it is redirected to the home page', async () => {
    world.serve(({ method }) => (method === 'POST' ? redirectTo('/') : 'page'));
    expect((await open({ user: 'ann', signIn: (own) => own.post('login') }).get('me')).text()).to.equal(
      'page',
    );
  });

  it('is neither ended nor begun by a DELETE of other data', async () => {
    serveSite();
    const session = open();
    await session.post('login', { body: 'ann' });
    await session.get('me');
    await session.delete('notes/1');
    expect(await outcome(session.get('me'))).to.equal('hit:ann');
  });

  it('by a hand-set id changes for calls with a jar and without', async () => {
    serveSite();
    const session = open({ headers: { cookie: 'sid=abc' } });
    for (const name of ['ann', 'bob']) {
      await session.post('login', { body: name });
      expect((await session.extend({ cookieJar: false }).get('me')).text()).to.equal(name);
    }
  });

  it('outlasts the deletion of other sessions', async () => {
    const session = open({ user: 'ann', signIn: (own) => own.post('login') });
    for (const n of [1, 2, 3]) await session.delete(`api/sessions/${n}`);
    expect(countOf('/login')).to.equal(1);
  });

  it('ends at each sign-out, also if the sign-in had an unknown name', async () => {
    serveSite();
    const session = open();
    for (const name of ['ann', 'bob']) {
      await session.post('enter', { body: name });
      expect((await session.get('me')).text()).to.equal(name);
      await session.get('logout');
      expect((await session.get('me')).text()).to.equal('nobody');
    }
  });

  it("isn't brought back for a `user` by a write that only may be a sign-in", async () => {
    serveSite();
    const session = open({ user: 'ann' });
    await session.post('login', { body: 'ann' });
    await session.post('logout');
    await session.post('newsletter/confirm');
    expect((await session.get('me')).text()).to.equal('nobody');
    await session.post('login', { body: 'ann' });
    expect((await session.get('me')).text()).to.equal('ann');
  });

  it("by cookie isn't shared with a token that is given to fetch", async () => {
    serveSite();
    const session = open({ user: 'ann' });
    await session.post('login', { body: 'ann' });
    await session.get('me');
    const response = await session.fetch('me', { headers: { authorization: 'bob' } });
    expect([await response.text(), await outcome(session.get('me'))]).to.eql(['bob', 'hit:ann']);
  });

  it('is never replayed from a token endpoint, whatever its path', async () => {
    const session = open({ methods: ['GET', 'POST'] });
    const ask = () => outcome(session.post('token', { form: { grant_type: 'client_credentials' } }));
    expect([await ask(), await ask()]).to.eql(['miss:1', 'miss:2']);
  });

  for (const link of [
    'doku.php?do=login',
    'users/login?ssrc=head',
    'v1/sessions?key=K',
    'register?code=EARLY',
  ]) {
    it(`isn't made by a crawl that passes ${link}`, async () => {
      serveSite();
      const crawl = async (session) => [await session.get(link), await outcome(session.get('page'))][1];
      expect([await crawl(open()), await crawl(open())]).to.eql(['miss:nobody', 'hit:nobody']);
    });
  }

  it('is made by a confirmation link that redirects, but not by a page with a long id', async () => {
    world.serve(({ path }) => {
      if (path === '/me') return 'page';
      const headers = { 'set-cookie': `sid=${randomUUID()}; Path=/`, location: '/me' };
      return { status: path.startsWith('/confirm') ? 302 : 200, headers };
    });
    const session = open();
    const statuses = [];
    for (const path of ['me', `sessions/${'a1'.repeat(10)}`, `confirm/${'a1'.repeat(10)}`]) {
      await session.get(path);
      statuses.push((await session.get('me')).cacheStatus);
    }
    expect(statuses).to.eql(['hit', 'hit', 'miss']);
  });

  for (const cacheControl of [false, true]) {
    describe(`whose token signIn returned (cacheControl: ${cacheControl})`, () => {
      const bearer = 'hunter2marker';
      const options = { cacheControl, ttl: 60, statuses: 'all', user: 'ann', signIn: () => ({ bearer }) };

      it('stays off the disk where a redirect echoes it', async () => {
        world.serve(({ path, headers }) =>
          path === '/file' ? redirectTo(`/dl?t=${bearer}`) : `${!!headers.authorization}`,
        );
        const response = await open(options).get('file');
        expect(response.text()).to.equal('true');
        expect(textOfFiles(world.dir) + JSON.stringify(response))
          .to.contain('/dl')
          .and.not.contain(bearer);
      });

      it('is in the URL that such a redirect leads to, in a later run too', async () => {
        world.serve(({ path, url }) => (path === '/file' ? redirectTo(`/dl?t=${bearer}`) : url));
        for (const session of [open(options), open(options)]) {
          expect((await session.get('file')).text()).to.equal(`/dl?t=${bearer}`);
        }
      });

      it('is filled into the links of a hit, in a later run too', async () => {
        world.serve(() => ({ headers: { link: `</next?t=${bearer}>; rel=next` } }));
        await open(options).get('list');
        const hit = await open(options).get('list');
        expect([hit.fromCache, hit.links.next.url]).to.eql([true, `${world.url}/next?t=${bearer}`]);
      });

      for (const status of [200, 401]) {
        it(`is not judged by a ${status} after a redirect out and back`, async () => {
          const other = await world.startOrigin(() => redirectTo(`${world.url}/me`));
          world.serve(({ path, headers }) => {
            if (path === '/away') return redirectTo(other.url);
            return headers.authorization ? 'ann' : { status, body: 'nobody' };
          });
          const session = open(options);
          expect([(await session.get('away')).status, (await session.get('me')).text()]).to.eql([
            status,
            'ann',
          ]);
        });
      }

      it("isn't spent by another origin's redirect", async () => {
        serveWhoAsks();
        const other = await world.startOrigin(() => redirectTo(`${world.url}/wipe`, 307));
        const session = open(options);
        await session.get('me');
        expect((await session.post(other.url)).text()).to.equal('nobody');
      });
    });
  }

  it("by an AWS signature on a call is its signer's", async () => {
    const session = open({ user: 'ann' });
    const signed = (signer, n) => ({
      headers: { authorization: `AWS4-HMAC-SHA256 Credential=${signer}/x, Signature=${n}` },
    });
    const ask = (...args) => outcome(session.get('me', signed(...args)));
    expect([await ask('A', 1), await ask('A', 2), await ask('B', 3)]).to.eql(['miss:1', 'hit:1', 'miss:2']);
  });

  it('inside withOptions is what `auth` and `extend` act on', async () => {
    serveWhoAsks();
    const session = open({ user: 'ann', auth: { bearer: 'ann' }, ttl: 0 });
    const seen = await session.withOptions({ user: 'bob', auth: { bearer: 'bob1' } }, async () => {
      session.auth = { bearer: 'bob2' };
      return [
        session.auth.bearer,
        (await session.get('me')).text(),
        (await session.extend().get('me')).text(),
      ];
    });
    expect([...seen, (await session.get('me')).text()]).to.eql([
      'bob2',
      'Bearer bob2',
      'Bearer bob2',
      'Bearer ann',
    ]);
  });

  it('sends a waiting call as it was made, though its options have changed since', async () => {
    world.serve(({ body }) => body);
    const session = open({ user: 'ann', signIn: (own) => own.post('login') });
    const json = { n: 0 };
    const calls = [1, 2].map((n) => session.post('item', { json: Object.assign(json, { n }) }));
    expect((await Promise.all(calls)).map((response) => response.json().n)).to.eql([1, 2]);
  });

  describe('in a subclass', () => {
    class Shop extends CachedSession {
      cacheKey = (request) => `${request.url} ${request.headers.get('x-shop')}`;
    }

    it("isn't taken from an `auth` that may be the subclass's own, unless it has a `user`", async () => {
      serveWhoAsks();
      const warn = sinon.stub(process, 'emitWarning');
      world.defer(() => warn.restore());
      const sent = [];
      for (const session of [open({}, Shop), open({ user: 'ann' }, Shop)]) {
        session.auth = { bearer: 'a' };
        sent.push(session.auth.bearer, (await session.get('me')).text());
      }
      expect([sent, warn.callCount]).to.eql([['a', 'nobody', 'a', 'Bearer a'], 1]);
    });

    it('keeps a `cacheKey` that is a field in its extensions', async () => {
      const session = open({}, Shop);
      const ask = (shop) => outcome(session.extend({ headers: { 'x-shop': shop } }).get('me'));
      expect([await ask(1), await ask(2), await ask(1)]).to.eql(['miss:1', 'miss:2', 'hit:1']);
    });
  });
});
