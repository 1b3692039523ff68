import { join } from 'node:path';
import { expect } from 'chai';
import quick from '../../lib/quick.js';
import { outcome, useWorld } from '../support/world.js';

const TOKEN = 'f3a9c1d27b6e48059d1c';
const SESSION_COOKIE = { 'set-cookie': 'sid=new; Path=/' };

function multipartOf(fields) {
  const body = new FormData();
  for (const [name, value] of Object.entries(fields)) body.set(name, value);
  return body;
}

const CHANGE_IDENTITY = [
  ['POST /login'],
  ['POST /users/sign_in'],
  ['POST /Account/LogOn'],
  ['POST /wp-login.php'],
  ['POST /login;jsessionid=1'],
  ['POST /%6Cogin/'],
  ['POST /api/doSignIn'],
  ['POST /j_security_check'],
  ['POST /sessions'],
  ['PUT /oauth2/token'],
  ['POST /index.php?action=login'],
  ['POST /api', { json: { action: 'user.logout' } }],
  ['POST /api', { json: { query: 'mutation { signIn(code: 1) { id } }' } }],
  ['POST /api', { json: { operationName: 'LogOut' } }],
  ['POST /enter', { form: { 'user[password]': 'x' } }],
  ['POST /enter', { json: { user: { passwd: 1234 } } }],
  ['POST /enter', { body: multipartOf({ name: 'ann', pwd: 'x' }) }],
  ['POST /enter', { body: '<Enter><ns:Password>x</ns:Password></Enter>' }],
  ['POST /home', { form: { logout: '' } }],
  ['POST /logout'],
  ['DELETE /session'],
  ['GET /logout'],
  ['GET /users/sign-out/'],
  ['GET /index.php?do=logoff'],
  ['GET /?logout'],
  ['HEAD /logout'],
  ['GET /login?token=a'],
  [`GET /login/${TOKEN}`],
  ['GET /auth/callback?code=a&state=b'],
];

const KEEP_IDENTITY = [
  ['POST /orders', { form: { item: 'login' } }],
  ['POST /comments', { json: { text: 'I forgot my password, and cannot log in' } }],
  ['POST /search', { json: { query: '{ login }' } }],
  ['POST /authors'],
  ['POST /catalogin'],
  ['POST /trips', { form: { passenger: 'ann', compass: 'north' } }],
  ['DELETE /posts/1'],
  ['GET /login'],
  ['GET /login?token='],
  ['GET /blog/logout-buttons'],
  ['GET /search?q=logout'],
  ['GET /items?token=a'],
  ['GET /sessions'],
];

const PAGES = [
  '/login',
  '/accounts/login/?next=/',
  '/users/sign_in',
  '/Login.aspx',
  '/signin/identifier',
  '/index.php?action=login',
  '/oauth/authorize?client_id=1',
];

const NOT_PAGES = [
  '/blog/login-tips',
  '/plugins',
  '/search?q=login',
  '/auth',
  '/sessions/12',
  '/oauth/authorize',
  '/oauth/apps?client_id=1',
];

/** GETs whose answer sets a session cookie: whether that makes them a sign-in, the call, and the rest of the answer. */
const BY_RESPONSE = [
  [true, '/login/ann'],
  [true, '/login?name=ann'],
  [true, '/login', { auth: { username: 'ann' } }],
  [true, '/login', {}, { status: 302, location: '/home' }],
  [true, `/magic/${TOKEN}`],
  [true, `/verify?t=${TOKEN}`],
  [true, '/enter?ticket=a', {}, { status: 302, location: '/home' }],
  [false, '/login'],
  [false, '/login/help'],
  [false, '/login?next=/orders&utm_source=mail'],
  [false, '/?action=login&next=/', {}, { status: 302, location: '/sso/login#top' }],
  [false, '/oauth/authorize?client_id=1&scope=read'],
  [false, '/login/ann', {}, { status: 404 }],
  [false, '/sessions/today'],
  [false, `/articles/${TOKEN}`],
  [false, '/items?ticket=a'],
  [false, '/old?page=2', {}, { status: 302, location: '/home' }],
  [false, '/enter?ticket=a', {}, { status: 302, location: 'http://[' }],
];

describe('signing in and out', () => {
  const world = useWorld();
  const open = (options) => world.session({ baseUrl: world.url, ...options });
  const statusOf = async (call) => (await call).cacheStatus;
  const titleOf = (line, options) => {
    const shown = options?.body instanceof FormData ? { multipart: [...options.body.keys()] } : options;
    return Object.keys(shown ?? {}).length > 0 ? `${line} with ${JSON.stringify(shown)}` : line;
  };

  /** What becomes of a stored page across a request that changes no cookie. */
  async function pageAfter(line, options) {
    const session = open();
    await session.cookies.setCookie('sid=1', world.url);
    await session.get('/me');
    await session.request(...line.split(' '), options);
    return statusOf(session.get('/me'));
  }

  for (const [line, options] of CHANGE_IDENTITY) {
    it(`changes identity at ${titleOf(line, options)}`, async () => {
      expect(await pageAfter(line, options)).to.equal('miss');
    });
  }

  for (const [line, options] of KEEP_IDENTITY) {
    it(`keeps identity at ${titleOf(line, options)}`, async () => {
      expect(await pageAfter(line, options)).to.equal('hit');
    });
  }

  for (const [isSignIn, url, options, { status, location } = {}] of BY_RESPONSE) {
    const answer = [status ?? 200, location].filter(Boolean).join(' to ');
    it(`takes a cookie from ${titleOf(url, options)} (${answer}) for ${isSignIn ? 'a' : 'no'} sign-in`, async () => {
      const session = open({ followRedirects: false });
      await session.get('/me');
      world.serve(() => ({ status, headers: { ...SESSION_COOKIE, ...(location && { location }) } }));
      await session.get(url, options);
      expect(await statusOf(session.get('/me'))).to.equal(isSignIn ? 'miss' : 'hit');
    });
  }

  it('changes identity when the answer to a sign-in is lost', async () => {
    const session = open();
    await session.cookies.setCookie('sid=1', world.url);
    await session.get('/me');
    world.serve(({ path, socket }) => (path === '/login' ? void socket.destroy() : {}));
    await session.post('/login').catch(() => {});
    expect(await outcome(session.get('/me'))).to.equal('miss:3');
  });

  it('changes identity when a redirect leads through a sign-out, and stores no such chain', async () => {
    world.serve(({ path }) => (path === '/leave' ? { status: 302, headers: { location: '/logout' } } : {}));
    expect(await pageAfter('GET /leave')).to.equal('miss');
    expect((await open().cache.info()).entries).to.equal(2);
  });

  describe('pages', () => {
    const redirectTo = (location) =>
      world.serve(({ path }) => (path === '/orders' ? { status: 302, headers: { location } } : {}));

    for (const url of PAGES) {
      it(`fetches ${url} each time, but serves it offline`, async () => {
        const session = open();
        await session.get(url);
        expect(await outcome(session.get(url))).to.equal('miss:2');
        expect(await outcome(open({ cacheMode: 'only-if-cached' }).get(url))).to.equal('hit:2');
      });
    }

    for (const url of [...PAGES, ...NOT_PAGES]) {
      const isPage = PAGES.includes(url);
      it(`${isPage ? "doesn't store" : 'stores'} a redirect to ${url}`, async () => {
        redirectTo(url);
        await open().get('/orders');
        expect(await open().cache.has('/orders')).to.equal(!isPage);
      });
    }

    for (const url of NOT_PAGES) {
      it(`caches ${url}`, async () => {
        await open().get(url);
        expect(await outcome(open().get(url))).to.equal('hit:1');
      });
    }

    it("doesn't store a redirect to one that isn't followed, unless `statuses` is 'all'", async () => {
      redirectTo('/login');
      const get = (statuses) => open({ statuses, followRedirects: false }).get('/orders');
      expect((await get([302])).cacheReasonCode).to.equal('signed-out');
      await get('all');
      expect(await statusOf(get('all'))).to.equal('hit');
    });

    for (const [what, options] of Object.entries({
      'force-cache': { cacheMode: 'force-cache' },
      staleWhileRevalidate: { ttl: 1, staleWhileRevalidate: 60 },
      cacheControl: { cacheControl: true },
    })) {
      it(`fetches one under ${what}`, async () => {
        world.serve(() => ({ headers: { 'cache-control': 'max-age=60' } }));
        await open(options).get('/login');
        world.tick(2);
        expect(await outcome(open(options).get('/login'))).to.equal('miss:2');
      });
    }

    it('gives each of two jars that ask at once a page and a cookie of its own', async () => {
      world.serve(({ number }) => ({ headers: { 'set-cookie': `csrftoken=${number}` } }));
      const root = open();
      const sessions = [root.extend({ user: 'ann' }), root.extend({ user: 'bob' })];
      const pages = await Promise.all(sessions.map((session) => session.get('/login')));
      const cookies = await Promise.all(sessions.map(({ cookies }) => cookies.getCookieString(world.url)));
      expect(cookies).to.eql(pages.map((page) => `csrftoken=${page.text()}`));
    });
  });

  describe("with a session id in the caller's own header", () => {
    for (const headers of [{ cookie: 'theme=dark; sid=1' }, { 'x-session-id': '1' }]) {
      for (const line of ['POST /login', 'POST /logout', 'GET /logout']) {
        it(`changes identity at ${line} for ${JSON.stringify(headers)}`, async () => {
          const session = open({ headers, cookieJar: false });
          await session.get('/me');
          await session.request(...line.split(' '));
          expect([await outcome(session.get('/me')), await outcome(session.get('/me'))]).to.eql([
            'miss:3',
            'hit:3',
          ]);
        });
      }
    }

    it("keeps another id's pages, though both went with one balancer cookie", async () => {
      const session = open();
      const as = (id) => ({ headers: { cookie: `AWSALB=a; sid=${id}` } });
      await session.get('/me', as(1));
      await session.post('/logout', as(2));
      expect(await outcome(session.get('/me', as(1)))).to.equal('hit:1');
    });

    it('keeps identity across another write', async () => {
      const session = open({ headers: { cookie: 'sid=1' } });
      await session.get('/me');
      await session.post('/orders');
      expect(await outcome(session.get('/me'))).to.equal('hit:1');
    });

    it('stays signed out after a restart with cookieFile', async () => {
      const options = { headers: { cookie: 'sid=1' }, cookieFile: join(world.root, 'cookies.json') };
      const session = open(options);
      await session.get('/me');
      await session.post('/logout');
      await session.close();
      expect(await outcome(open(options).get('/me'))).to.equal('miss:3');
    });
  });

  describe('a sign-in that is made twice', () => {
    const form = { name: 'ann', password: 'x' };

    for (const [what, options, call] of [
      ['`methods` with POST', { methods: ['GET', 'POST'] }, {}],
      ["`methods: 'all'`", { methods: 'all' }, {}],
      ["a call's own `ttl`", {}, { ttl: 60 }],
    ]) {
      const signIn = (session) => session.post('/login', { form, ...call });
      const replays = what !== '`methods` with POST';

      it(`reaches the origin under ${what} if the jar needs its cookie`, async () => {
        world.serve(({ number }) => ({ headers: { 'set-cookie': `sid=${number}` } }));
        await signIn(open(options));
        const second = open(options);
        await signIn(second);
        expect(await second.cookies.getCookieString(world.url)).to.equal('sid=2');
      });

      it(`reaches the origin under ${what} if it signs in the jar's session id`, async () => {
        for (const session of [open(options), open(options)]) {
          await session.cookies.setCookie('sid=1', world.url);
          await signIn(session);
        }
        expect(world.origin.count).to.equal(2);
      });

      for (const [jar, cookieJar] of [
        ['no jar', false],
        ['no cookie', undefined],
      ]) {
        it(`${replays ? 'is replayed' : 'reaches the origin'} under ${what} with ${jar}`, async () => {
          await signIn(open({ ...options, cookieJar }));
          expect((await signIn(open({ ...options, cookieJar }))).text()).to.equal(replays ? '1' : '2');
        });
      }
    }

    it('is replayed by cached-session/quick, as are a sign-in page and a sign-out', async () => {
      world.serve(() => ({ headers: SESSION_COOKIE }));
      const cacheDir = world.dir;
      const run = async () => [
        await outcome(quick.get(`${world.url}/login`, { cacheDir })),
        await outcome(quick.post(`${world.url}/login`, { cacheDir, form })),
        await outcome(quick.get(`${world.url}/logout`, { cacheDir })),
      ];
      await run();
      expect(await run()).to.eql(['hit:1', 'hit:2', 'hit:3']);
    });

    it('is served offline to its own credentials alone', async () => {
      world.serve(() => ({ headers: SESSION_COOKIE }));
      await open().get('/login?token=a');
      const offline = open({ cacheMode: 'only-if-cached' });
      expect(await outcome(offline.get('/login?token=a'))).to.equal('hit:1');
      expect((await offline.get('/login?token=b')).status).to.equal(504);
    });

    it('is not stood in for by its stored response when the origin fails', async () => {
      await open({ staleIfError: 60 }).get('/login?token=a');
      world.serve(() => ({ status: 503 }));
      expect((await open({ staleIfError: 60 }).get('/login?token=a')).status).to.equal(503);
    });
  });
});
