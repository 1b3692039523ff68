import { join } from 'node:path';
import { expect } from 'chai';
import {
  EXPRESS_KINDS,
  KEPT_ID,
  read,
  readerOf,
  requestsDuring,
  runScript,
  signInByForm,
  signInByLink,
  signOut,
  startExpress,
  useSite,
  writeNote,
} from '../support/sites.js';
import { rejection, textOfFiles, times, useWorld } from '../support/world.js';

for (const kind of EXPRESS_KINDS) {
  describe(`users of ${kind.title}`, () => {
    const world = useWorld();
    const site = useSite(() => startExpress(kind));
    const open = (options) => world.session({ baseUrl: site.url, ...options });
    const run = (options, script) => runScript(world, site, options, script);
    const withFile = () => ({ cookieFile: join(world.root, 'cookies.json') });
    const whoIs = async (session, path = '/me') => readerOf(await session.get(path));

    describe('who share a jar', () => {
      for (const method of ['POST', 'GET']) {
        it(`each see their own page across a sign-out by ${method}`, async () => {
          const session = open();
          const cookies = new Set();
          for (const name of ['alice', 'bob', 'alice']) {
            await signInByForm(session, site, name);
            cookies.add(await session.cookies.getCookieString(site.url));
            expect(await whoIs(session)).to.equal(name);
            expect(await read(session, '/me')).to.equal(`hit:${name}`);
            await signOut(session, site, method);
            expect(await whoIs(session)).to.equal('nobody');
          }
          expect(cookies.size).to.equal(kind === KEPT_ID ? 1 : 3);
        });

        it(`each see their own page with a restart after each step, and a sign-out by ${method}`, async () => {
          for (const name of ['alice', 'bob']) {
            await run(withFile(), (session) => signInByForm(session, site, name));
            expect(await run(withFile(), whoIs)).to.equal(name);
            await run(withFile(), (session) => signOut(session, site, method));
            expect(await run(withFile(), whoIs)).to.equal('nobody');
          }
        });
      }

      it('each see their own page when one signs in over the other', async () => {
        const session = open();
        for (const name of ['alice', 'bob']) {
          await signInByForm(session, site, name);
          expect(await whoIs(session)).to.equal(name);
        }
      });

      it('keep their hits across a restart with cookieFile', async () => {
        await run(withFile(), async (session) => {
          await signInByForm(session, site, 'alice');
          await session.get('/me');
        });
        expect(await read(open(withFile()), '/me')).to.equal('hit:alice');
        expect(await read(open(), '/me')).to.equal('miss:nobody');
      });

      it('keep their hits across a write that is no sign-in', async () => {
        const session = open();
        await signInByForm(session, site, 'alice');
        await writeNote(session, site);
        await session.get('/me');
        expect((await writeNote(session, site)).status).to.equal(200);
        expect(await read(session, '/me')).to.equal('hit:alice');
      });
    });

    describe('who sign in by a magic link', () => {
      it('are signed in on every run', async () => {
        for (const number of [1, 2, 3]) {
          const reader = await run({}, async (session) => {
            expect((await signInByLink(session, 'alice')).fromCache).to.equal(false);
            return whoIs(session, `/orders/${number}`);
          });
          expect(reader).to.equal('alice');
        }
      });

      it('share no entry with each other, or with a reader who is signed out', async () => {
        expect(await whoIs(open())).to.equal('nobody');
        for (const name of ['alice', 'bob']) {
          const session = open();
          await signInByLink(session, name);
          expect(await read(session, '/me')).to.equal(`miss:${name}`);
          expect(await read(session, '/me')).to.equal(`hit:${name}`);
        }
        expect(await read(open(), '/me')).to.equal('hit:nobody');
      });

      it('each see their own page on one cookieFile', async () => {
        for (const name of ['alice', 'bob', 'alice']) {
          await run(withFile(), (session) => signInByLink(session, name));
          expect(await run(withFile(), whoIs)).to.equal(name);
        }
      });
    });

    describe('who are signed out', () => {
      it('get the sign-in page from the origin each time, and from the cache offline', async () => {
        await open().get('/login');
        const again = await open().get('/login');
        expect([again.fromCache, again.cacheReasonCode]).to.eql([false, 'sign-in']);
        const offline = await open({ cacheMode: 'only-if-cached' }).get('/login');
        expect([offline.status, offline.text()]).to.eql([200, again.text()]);
      });

      it("don't store the sign-in page in place of the page that redirected to it", async () => {
        const session = open();
        const response = await session.get('/orders');
        expect([response.status, response.url]).to.eql([200, `${site.url}/login?next=/orders`]);
        expect(response.cacheReasonCode).to.equal('signed-out');
        expect((await session.get('/orders')).fromCache).to.equal(false);
        expect((await open({ cacheMode: 'only-if-cached' }).get('/orders')).status).to.equal(504);
      });

      it("store it under statuses: 'all'", async () => {
        await open({ statuses: 'all' }).get('/orders');
        const stored = await open({ statuses: 'all', cacheMode: 'only-if-cached' }).get('/orders');
        expect([stored.status, stored.url]).to.eql([200, `${site.url}/login?next=/orders`]);
      });

      it('see the page once they have signed in again after their login expired', async () => {
        const session = open();
        await signInByForm(session, site, 'alice');
        await site.expireLogins();
        expect(await whoIs(session, '/orders')).to.equal('no reader');
        await signInByForm(session, site, 'alice');
        expect(await whoIs(session, '/orders')).to.equal('alice');
      });
    });

    describe('who sign in on each run', () => {
      async function script(session) {
        await signInByForm(session, site, 'alice');
        return session.get('/orders');
      }

      it('are told by the miss that `user` would make it a hit', async () => {
        await run({}, script);
        const second = await run({}, script);
        expect([second.cacheStatus, readerOf(second)]).to.eql(['miss', 'alice']);
        expect(second.cacheReasonCode).to.equal('new-sign-in');
        expect(second.cacheReason).to.contain('`user`');
      });

      it('get a hit with `user`', async () => {
        await run({ user: 'alice' }, script);
        const second = await run({ user: 'alice' }, script);
        expect([second.cacheStatus, readerOf(second)]).to.eql(['hit', 'alice']);
      });
    });

    describe('with `user` and `signIn`', () => {
      const as = (user, options) => ({
        user,
        signIn: (session) => signInByForm(session, site, user, options),
      });
      const readOrders = (session) => read(session, '/orders');

      it('sign in before the first request, and make no request at all on a rerun', async () => {
        const runOnce = (expected) =>
          requestsDuring(site, async () => expect(await run(as('alice'), readOrders)).to.equal(expected));
        expect(await runOnce('miss:alice')).to.eql(['GET /login', 'POST /login', 'GET /', 'GET /orders']);
        expect(await runOnce('hit:alice')).to.eql([]);
      });

      it('can sign in by a magic link', async () => {
        const options = { user: 'alice', signIn: (session) => signInByLink(session, 'alice') };
        expect(await run(options, readOrders)).to.equal('miss:alice');
        expect(await run(options, readOrders)).to.equal('hit:alice');
        expect(await run(options, (session) => read(session, '/orders/1'))).to.equal('miss:alice');
      });

      it('each keep their own entries', async () => {
        for (const status of ['miss', 'hit']) {
          for (const name of ['alice', 'bob'])
            expect(await run(as(name), readOrders)).to.equal(`${status}:${name}`);
        }
        expect(await read(open(), '/orders')).to.equal('miss:no reader');
        expect(textOfFiles(world.dir)).not.to.contain('alice-password');
      });

      it('renew an expired login once for twenty calls, and keep their earlier hits', async () => {
        const session = open(as('alice'));
        await session.get('/orders');
        await site.expireLogins();
        const readAll = async () => new Set(await times(20, (index) => read(session, `/orders/${index}`)));
        const requests = await requestsDuring(site, async () =>
          expect([...(await readAll())]).to.eql(['miss:alice']),
        );
        expect(requests.filter((request) => request === 'POST /login')).to.have.length(1);
        expect([...(await readAll())]).to.eql(['hit:alice']);
        expect(await readOrders(session)).to.equal('hit:alice');
      });

      it('send a refused password once, however many calls follow', async () => {
        const session = open(as('alice', { password: 'wrong' }));
        const requests = await requestsDuring(site, async () => {
          for (const number of [1, 2, 3])
            expect((await rejection(session.get(`/orders/${number}`))).name).to.equal('SignInError');
        });
        expect(requests).to.eql(['GET /login', 'POST /login']);
      });
    });
  });
}
