import { join } from 'node:path';
import { expect } from 'chai';
import { describeWith, startDjango } from '../support/servers.js';
import {
  read,
  readerOf,
  requestsDuring,
  runScript,
  signInByForm,
  signOut,
  useSite,
  writeNote,
} from '../support/sites.js';
import { rejection, times, useWorld } from '../support/world.js';

describeWith(['django'], 'users of Django', () => {
  const world = useWorld();
  const site = useSite(startDjango);
  const open = (options) => world.session({ baseUrl: site.url, ...options });
  const run = (options, script) => runScript(world, site, options, script);
  const JARS = {
    'an empty jar': () => ({}),
    'a cookieFile': () => ({ cookieFile: join(world.root, 'cookies.json') }),
  };

  /** The status and the reader of the response that each run ends with. */
  async function threeRuns(options, script) {
    const endings = [];
    while (endings.length < 3) {
      const response = await run(options, script);
      endings.push(`${response.status} ${readerOf(response)}`);
    }
    return endings;
  }

  for (const [jar, optionsFor] of Object.entries(JARS)) {
    for (const tokenIn of ['field', 'header']) {
      describe(`with ${jar}, who send the token in a ${tokenIn}`, () => {
        it('sign in on every run', async () => {
          const script = (session) => signInByForm(session, site, 'alice', { tokenIn });
          expect(await threeRuns(optionsFor(), script)).to.eql(Array(3).fill('200 alice'));
        });

        it('send a form at an ordinary path on every run', async () => {
          const script = (session) => writeNote(session, site, { tokenIn });
          expect(await threeRuns(optionsFor(), script)).to.eql(Array(3).fill('200 nobody'));
        });

        it('sign in and then send such a form on every run', async () => {
          const endings = await threeRuns(optionsFor(), async (session) => {
            await signInByForm(session, site, 'alice', { tokenIn });
            return writeNote(session, site, { tokenIn });
          });
          expect(endings).to.eql(Array(3).fill('200 alice'));
        });
      });
    }
  }

  it('sign in at once after a run that only looked at the sign-in page', async () => {
    await run({}, (session) => session.get('/accounts/login/?next=/'));
    expect(readerOf(await signInByForm(open(), site, 'alice'))).to.equal('alice');
  });

  it('fail at most once on a form that was stored by a run that never sent it', async () => {
    await run({}, (session) => session.get('/notes/new'));
    const endings = await threeRuns({}, (session) => writeNote(session, site));
    expect(endings.slice(1)).to.eql(['200 nobody', '200 nobody']);
  });

  it('get the stored sign-in page offline, and only then', async () => {
    const path = '/accounts/login/?next=/';
    await open().get(path);
    const online = await open().get(path);
    expect([online.fromCache, online.cacheReasonCode]).to.eql([false, 'sign-in']);
    const offline = await open({ cacheMode: 'only-if-cached' }).get(path);
    expect([offline.status, offline.text()]).to.eql([200, online.text()]);
  });

  it("don't store the sign-in page in place of a page that needs a login", async () => {
    const response = await open().get('/orders');
    expect(response.url).to.equal(`${site.url}/accounts/login/?next=/orders`);
    expect(response.cacheReasonCode).to.equal('signed-out');
    expect((await open().get('/orders')).fromCache).to.equal(false);
  });

  for (const method of ['POST', 'GET']) {
    it(`each see their own page, one after the other, across a sign-out by ${method}`, async () => {
      const session = open();
      for (const name of ['alice', 'bob']) {
        await signInByForm(session, site, name);
        expect(await read(session, '/me')).to.equal(`miss:${name}`);
        expect(await read(session, '/me')).to.equal(`hit:${name}`);
        await signOut(session, site, method);
        expect(readerOf(await session.get('/me'))).to.equal('nobody');
      }
    });
  }

  it('each see their own page in runs of their own', async () => {
    for (const name of ['alice', 'bob']) {
      const seen = await run({}, async (session) => {
        await signInByForm(session, site, name);
        return read(session, '/orders');
      });
      expect(seen).to.equal(`miss:${name}`);
    }
  });

  describe('with `user` and `signIn`', () => {
    const as = (user, options) => ({ user, signIn: (session) => signInByForm(session, site, user, options) });
    const signInsAmong = (requests) => requests.filter((request) => request === 'POST /accounts/login/');

    it('make no request at all on a rerun', async () => {
      async function runBoth(status) {
        for (const name of ['alice', 'bob'])
          expect(await run(as(name), (session) => read(session, '/orders'))).to.equal(`${status}:${name}`);
      }
      expect(signInsAmong(await requestsDuring(site, () => runBoth('miss')))).to.have.length(2);
      expect(await requestsDuring(site, () => runBoth('hit'))).to.eql([]);
    });

    it('send a form on every run, though each login has a token of its own', async () => {
      const endings = await threeRuns(as('alice'), (session) => writeNote(session, site));
      expect(endings).to.eql(Array(3).fill('200 alice'));
    });

    it('renew an expired login once for twenty calls', async () => {
      const session = open(as('alice'));
      await session.get('/orders');
      await site.expireLogins();
      const requests = await requestsDuring(site, async () => {
        const seen = await times(20, (index) => read(session, `/orders/${index}`));
        expect(seen).to.eql(Array(20).fill('miss:alice'));
      });
      expect(signInsAmong(requests)).to.have.length(1);
    });

    // Django answers a wrong password with a 200, so only the page that follows shows the failure.
    it('send a wrong password at most twice, however many calls follow', async () => {
      const session = open(as('alice', { password: 'wrong' }));
      const failure = async (number) => (await rejection(session.get(`/orders/${number}`))).name;
      const requests = await requestsDuring(site, async () => {
        expect(await times(10, failure)).to.eql(Array(10).fill('SignInError'));
        for (const number of [10, 11, 12]) expect(await failure(number)).to.equal('SignInError');
      });
      expect(signInsAmong(requests).length).to.be.within(1, 2);
    });
  });
});
