import { Agent } from 'node:http';
import { Agent as HttpsAgent } from 'node:https';
import { connect } from 'node:net';
import { expect } from 'chai';
import { setGlobalOrigin } from '../support/global-origin.js';
import { rejection, useWorld } from '../support/world.js';

const redirectTo = (location, headers = {}, status = 302) => ({ status, headers: { location, ...headers } });

describe("session.fetch's headers on each hop", () => {
  const world = useWorld();
  const textOf = async (call) => (await call).text();
  const sent = (name) => world.origin.requests.map(({ headers }) => headers[name]);

  /** A session for which every host is this spec's origin, without TLS. */
  function anyHostSession(options) {
    const createConnection = () => connect(world.origin.port, '127.0.0.1');
    const [http, https] = [new Agent(), new HttpsAgent()].map((agent) =>
      Object.assign(agent, { createConnection }),
    );
    return world.session({ agent: { http, https }, ...options });
  }

  // What is sent to the referrer's own origin, to another, and from HTTPS to HTTP.
  for (const [referrerPolicy, ...expected] of [
    ['', 'url', 'origin', 'none'],
    ['no-referrer', 'none', 'none', 'none'],
    ['no-referrer-when-downgrade', 'url', 'url', 'none'],
    ['origin', 'origin', 'origin', 'origin'],
    ['origin-when-cross-origin', 'url', 'origin', 'origin'],
    ['same-origin', 'url', 'none', 'none'],
    ['strict-origin', 'origin', 'origin', 'none'],
    ['strict-origin-when-cross-origin', 'url', 'origin', 'none'],
    ['unsafe-url', 'url', 'url', 'url'],
  ]) {
    it(`follows the referrer policy '${referrerPolicy}'`, async () => {
      const { fetch } = anyHostSession({ ttl: 0 });
      const origins = ['http://a.test', 'http://b.test', 'https://a.test'];
      for (const origin of origins) {
        await fetch('http://a.test', {
          referrer: `${origin.replace('//', '//me:pw@')}/p?q#f`,
          referrerPolicy,
        });
      }
      const forms = (origin) => ({ url: `${origin}/p?q`, origin: `${origin}/` });
      expect(sent('referer')).to.eql(origins.map((origin, at) => forms(origin)[expected[at]]));
    });
  }

  it("takes a Request's referrer, unless init has options of the standard", async () => {
    const { fetch } = world.session({ ttl: 0 });
    const request = new Request(world.url, { referrer: 'http://b.test/p', referrerPolicy: 'unsafe-url' });
    for (const init of [undefined, { tags: ['a'] }, { method: 'GET' }, { signal: null }])
      await fetch(request, init);
    expect(sent('referer')).to.eql(['http://b.test/p', 'http://b.test/p', undefined, undefined]);
  });

  it("leaves alone a header that the call or a hook sets, and puts a call's referrer above the session's", async () => {
    world.serve(({ path }) => (path === '/' ? redirectTo('http://b.test/end') : {}));
    const init = { referrer: 'http://a.test/p' };
    await anyHostSession({ ttl: 0 }).fetch('http://a.test', { ...init, headers: { Referer: 'own' } });
    const hooks = { beforeRequest: [(request) => request.copy({ headers: { referer: 'hook' } })] };
    await anyHostSession({ ttl: 0, hooks }).fetch('http://a.test', init);
    const { fetch } = anyHostSession({ ttl: 0, headers: { referer: 'default' } });
    await fetch('http://a.test/end', init);
    setGlobalOrigin(world, 'http://a.test/page');
    await fetch('http://a.test/end');
    expect(sent('referer')).to.eql(['own', 'own', 'hook', 'hook', 'http://a.test/p', 'default']);
  });

  it('sends no referrer that is not a web address', async () => {
    const { fetch } = world.session({ ttl: 0 });
    for (const referrer of ['file:///home/me', 'data:,a', 'blob:http://a.test/id']) {
      await fetch(world.url, { referrer, referrerPolicy: 'unsafe-url' });
    }
    expect(sent('referer')).to.eql([undefined, undefined, undefined]);
  });

  it("sends another origin its Location's user info, and never the URL's", async () => {
    world.serve(({ query }) => (query.has('to') ? redirectTo(query.get('to')) : {}));
    const { fetch } = anyHostSession({ user: 'ann' });
    for (const to of ['https://b.test/', 'https://c:d@b.test/']) await fetch(`http://a:b@a.test/?to=${to}`);
    expect(sent('authorization')).to.eql(['Basic YTpi', undefined, 'Basic YTpi', 'Basic Yzpk']);
  });

  it('hides the Origin of a write as the policy says', async () => {
    setGlobalOrigin(world, 'https://a.test/page');
    const { fetch } = anyHostSession();
    for (const referrerPolicy of ['', 'no-referrer', 'same-origin', 'origin']) {
      await fetch('http://a.test', { method: 'POST', referrerPolicy });
    }
    expect(sent('origin')).to.eql(['null', 'null', 'null', 'https://a.test']);
  });

  for (const cacheControl of [false, true]) {
    describe(`with cacheControl: ${cacheControl}`, () => {
      const fresh = { 'cache-control': 'max-age=60' };

      it("keeps a redirect's Referrer-Policy for the later hops, and starts anew on a retry", async () => {
        world.serve(({ path, number }) => {
          if (path === '/')
            return redirectTo('http://b.test/b', { 'referrer-policy': 'origin, unsafe-url, new' });
          return path === '/b' ? redirectTo('http://c.test/c') : { status: number === 3 ? 503 : 200 };
        });
        const retry = { limit: 1, calculateDelay: () => 1 };
        await anyHostSession({ cacheControl, retry }).fetch('http://a.test', { referrer: 'http://a.test/p' });
        expect(sent('referer')).to.eql(Array(cacheControl ? 4 : 6).fill('http://a.test/p'));
      });

      it('serves a response that varies by Referer only for that Referer', async () => {
        world.serve(({ headers }) => ({
          headers: { ...fresh, vary: 'Referer' },
          body: headers.referer ?? 'none',
        }));
        const { fetch } = world.session({ cacheControl });
        const referrers = [`${world.url}/a`, `${world.url}/b`, ''];
        for (const referrer of [...referrers, ...referrers]) {
          expect(await textOf(fetch(world.url, { referrer }))).to.equal(referrer || 'none');
        }
        expect(world.origin.count).to.equal(3);
      });

      it('shares a response that does not vary, whatever the referrer', async () => {
        world.serve(({ path }) =>
          path === '/' ? redirectTo('http://b.test/end', fresh) : { headers: fresh },
        );
        const session = anyHostSession({ cacheControl });
        await session.get('http://a.test');
        expect(await textOf(session.fetch('http://a.test', { referrer: 'http://a.test/p' }))).to.equal('2');
      });

      for (const name of ['referer', 'origin']) {
        it(`tells apart calls whose ${name} differs only after a redirect`, async () => {
          world.serve(({ path, headers }) =>
            path === '/'
              ? redirectTo('http://b.test/end', fresh)
              : { headers: { ...fresh, vary: name }, body: headers[name] ?? 'none' },
          );
          setGlobalOrigin(world, 'http://a.test/p');
          const session = anyHostSession({ cacheControl });
          const get = () => session.get('http://a.test', { headers: { referer: 'http://a.test/p' } });
          const fetch = () => session.fetch('http://a.test');
          const bodies = [];
          for (const call of [fetch, get, fetch, get]) bodies.push(await textOf(call()));
          const pair = name === 'origin' ? ['http://a.test', 'none'] : ['http://a.test/', 'http://a.test/p'];
          expect(bodies).to.eql([...pair, ...pair]);
        });
      }

      it('keeps credentials on the way from HTTP to HTTPS, and shares that chain with `get`', async () => {
        world.serve(({ path, headers }) =>
          path === '/'
            ? redirectTo('https://a.test/end', fresh)
            : { headers: fresh, body: `${headers.authorization} ${headers['x-api-key']}` },
        );
        const session = anyHostSession({ cacheControl, headers: { 'x-api-key': 'default' } });
        const bodies = [];
        for (const method of ['fetch', 'get', 'fetch', 'get']) {
          bodies.push(await textOf(session[method]('http://a.test', { headers: { Authorization: 'own' } })));
        }
        expect([bodies, world.origin.count]).to.eql([Array(4).fill('own default'), 2]);
      });

      it("refuses a redirect to another origin in 'same-origin' mode, stored or not", async () => {
        world.serve(({ path }) =>
          path === '/' ? redirectTo('http://b.test/end', fresh) : { headers: fresh },
        );
        const session = anyHostSession({ cacheControl });
        const refusal = () => rejection(session.fetch('http://a.test', { mode: 'same-origin' }));
        expect([(await refusal()).constructor, world.origin.count]).to.eql([TypeError, 1]);
        await session.get('http://a.test');
        expect(await refusal()).to.be.instanceOf(TypeError);
      });
    });
  }
});
