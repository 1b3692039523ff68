import { join } from 'node:path';
import { expect } from 'chai';
import { outcome, useWorld } from '../support/world.js';

const PUBLIC = 'public, max-age=60';

describe('which cookies are identity', () => {
  const world = useWorld();
  const open = (options) => world.session({ baseUrl: world.url, ...options });

  /** Sets the cookie in `?set`, under the `Cache-Control` in `?control`. */
  beforeEach(() =>
    world.serve(({ query }) => ({
      headers: {
        ...(query.has('set') && { 'set-cookie': query.get('set') }),
        ...(query.has('control') && { 'cache-control': query.get('control') }),
      },
    })),
  );

  const receive = (session, set, control) => session.get('/other', { params: { set, control } });
  const statusAt = async (session) => (await session.get('/page')).cacheStatus;

  describe('of those that every response renews', () => {
    async function pageAfterWrites(name, options, vary = 'accept-encoding') {
      world.serve(({ number }) => ({ headers: { 'set-cookie': `${name}=a1b2c3d4e5f6g7h8${number}`, vary } }));
      const session = open(options);
      await session.post('/orders');
      await session.get('/page');
      await session.post('/orders');
      return statusAt(session);
    }

    const neutral = `AWSALB AWSALBCORS AWSALBAPP-0 GCLB ARRAffinity BIGipServerpool __cflb __cf_bm cf_clearance _abck
      incap_ses_1_2 datadome _ga _ga_AB12 _gid _fbp _hjSessionUser_1 _pk_id.1.ab`;
    for (const name of neutral.split(/\s+/)) {
      it(`leaves out ${name}`, async () => {
        expect(await pageAfterWrites(name)).to.equal('hit');
        expect(world.origin.last.headers.cookie).to.contain(`${name}=`);
      });
    }

    for (const name of ['sid', 'cart', 'AWSALB_user', 'my_ga', '_gateway_session']) {
      it(`counts ${name}`, async () => expect(await pageAfterWrites(name)).to.equal('miss'));
    }

    for (const matchCookies of [true, ['AWSALB']]) {
      it(`counts a balancer's under matchCookies: ${JSON.stringify(matchCookies)}`, async () => {
        expect(await pageAfterWrites('AWSALB', { matchCookies })).to.equal('miss');
      });
    }

    it("leaves a balancer's out of `Vary: Cookie`", async () => {
      expect(await pageAfterWrites('AWSALB', {}, 'cookie')).to.equal('hit');
    });

    it("leaves a balancer's out on the later hops of a redirect", async () => {
      world.serve(({ path, number }) => ({
        status: path === '/page' ? 302 : 200,
        headers: { location: '/end', 'set-cookie': `AWSALB=${number}`, vary: 'cookie' },
      }));
      const session = open();
      await session.get('/page');
      await session.post('/orders');
      expect(await statusAt(session)).to.equal('hit');
    });
  });

  it("leaves out a balancer's that the caller set, and still tells the users beside it apart", async () => {
    const pageFor = async (...cookies) => {
      const session = open();
      for (const cookie of cookies) await session.cookies.setCookie(cookie, world.url);
      return outcome(session.get('/page'));
    };
    await pageFor('AWSALB=1', 'sid=ann');
    expect([await pageFor('AWSALB=2', 'sid=ann'), await pageFor('AWSALB=1', 'sid=bob')]).to.eql([
      'hit:1',
      'miss:2',
    ]);
  });

  describe('of those that a GET set before a write', () => {
    for (const [status, cookie, control] of [
      ['hit', 'region=eu', PUBLIC],
      ['hit', 'visits=12', 'max-age=60'],
      ['hit', 'bucket=b', 's-maxage=60'],
      ['hit', 'sidebar=open', PUBLIC],
      ['miss', 'region=eu', undefined],
      ['miss', 'region=eu', 'private, max-age=60'],
      ['miss', 'region=eu', 'no-cache, max-age=60'],
      ['miss', 'region=eu', 'max-age=0'],
      ['miss', 'PHPSESSID=1', PUBLIC],
      ['miss', 'connect.sid=1', PUBLIC],
      ['miss', '.ASPXAUTH=1', PUBLIC],
      ['miss', 'csrftoken=1', PUBLIC],
      ['miss', 'remember_me=1', PUBLIC],
      ['miss', 'x=f3a9c1d27b6e48059d1c', PUBLIC],
      ['miss', 'x=kQzWpLmXvRtYbNcJ', PUBLIC],
    ]) {
      it(`${status === 'hit' ? 'leaves out' : 'counts'} ${cookie} from ${control ?? 'a response with no lifetime'}`, async () => {
        const session = open();
        await session.get('/page');
        await receive(session, cookie, control);
        await session.post('/orders');
        expect(await statusAt(session)).to.equal(status);
      });
    }
  });

  describe('a value from a public GET', () => {
    for (const [what, act] of Object.entries({
      'someone signs in': (session) => session.post('/login'),
      'someone signs in by a link': (session) => session.get('/login?token=a'),
      'a write sets it': (session) => session.post('/prefs', { params: { set: 'region=us' } }),
      'a write sets the same value': (session) =>
        session.post('/prefs', { params: { set: 'region=eu', control: PUBLIC } }),
      'the caller sets it': (session) => session.cookies.setCookie('region=eu', world.url),
    })) {
      it(`counts once ${what}`, async () => {
        const session = open();
        await session.get('/page');
        await receive(session, 'region=eu', PUBLIC);
        expect(await statusAt(session)).to.equal('hit');
        await act(session);
        expect(await statusAt(session)).to.equal('miss');
      });
    }

    it("doesn't undo the value that a write set", async () => {
      await open().get('/page');
      const session = open();
      await session.post('/prefs', { params: { set: 'region=us' } });
      await receive(session, 'region=eu', PUBLIC);
      await session.post('/orders');
      expect(await statusAt(session)).to.equal('miss');
    });

    it('is still left out after a restart with cookieFile', async () => {
      const cookieFile = join(world.root, 'cookies.json');
      const first = open({ cookieFile });
      await first.get('/page');
      await receive(first, 'region=eu', PUBLIC);
      await first.close();
      const second = open({ cookieFile });
      await second.post('/orders');
      expect([world.origin.last.headers.cookie, await statusAt(second)]).to.eql(['region=eu', 'hit']);
    });

    it('counts for `Vary: Cookie`', async () => {
      const session = open();
      await receive(session, 'region=eu', PUBLIC);
      world.serve(() => ({ headers: { vary: 'cookie' } }));
      await session.get('/page');
      expect([await statusAt(session), await statusAt(open())]).to.eql(['hit', 'miss']);
    });
  });

  describe("fetch with credentials: 'omit'", () => {
    const read = async (session, credentials, path = '/page') =>
      (await session.fetch(world.url + path, { credentials })).text();

    const echoCookies = () =>
      world.serve(({ path, headers }) =>
        path === '/moved' ? { status: 302, headers: { location: '/page' } } : (headers.cookie ?? 'none'),
      );

    for (const [how, give, options] of [
      ['a GET handed out', (session) => receive(session, 'sid=1')],
      ['a write set', (session) => session.post('/orders', { params: { set: 'sid=1' } })],
      ['the caller set', (session) => session.cookies.setCookie('sid=1', world.url)],
      ['`matchCookies` leaves out', (session) => receive(session, 'sid=1'), { matchCookies: false }],
      ['`user` stands in for', (session) => receive(session, 'sid=1'), { user: 'ann' }],
    ]) {
      for (const order of [
        ['include', 'omit'],
        ['omit', 'include'],
      ]) {
        it(`shares no page with a cookie that ${how}, ${order.join(' before ')}`, async () => {
          const session = open(options);
          await give(session);
          echoCookies();
          for (const path of ['/page', '/moved']) {
            for (const credentials of order)
              expect(await read(session, credentials, path)).to.equal(
                credentials === 'omit' ? 'none' : 'sid=1',
              );
          }
        });
      }
    }

    it("doesn't join a request that went with cookies", async () => {
      const session = open();
      await receive(session, 'sid=1');
      echoCookies();
      expect(await Promise.all([read(session, 'include'), read(session, 'omit')])).to.eql(['sid=1', 'none']);
    });

    it('has hits of its own, whatever the jar holds', async () => {
      const session = open();
      await read(session, 'omit');
      await session.cookies.setCookie('sid=1', world.url);
      expect([await read(session, 'omit'), await read(open(), 'omit')]).to.eql(['1', '1']);
    });

    it("leaves the jar and its user's pages alone, even at a sign-in", async () => {
      const session = open();
      await session.cookies.setCookie('sid=1', world.url);
      await session.get('/page');
      await session.fetch(`${world.url}/login?set=sid=2`, { method: 'POST', credentials: 'omit' });
      expect([await session.cookies.getCookieString(world.url), await statusAt(session)]).to.eql([
        'sid=1',
        'hit',
      ]);
    });
  });
});
