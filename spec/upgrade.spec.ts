import { cpSync, utimesSync } from 'node:fs';
import os from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import sinon from 'sinon';
import { DiskStore } from '../lib/index.js';
import { WRITTEN_AT } from './fixtures/calls.js';
import { listOf, MapStore } from './support/map-store.js';
import { filesIn, outcome, useWorld } from './support/world.js';

const SITE = 'http://fixture.test';
const JSON_ONLY = { headers: { accept: 'application/json' } };
const COUNTED = { headers: { prefer: 'count=exact' } };
const COUNT = { json: { query: '{ count }' } };
const OFFLINE = { cacheMode: 'only-if-cached' };

/**
 * The release 0.1.0 wrote fixtures/format-1-sign-ins, so it can't be written again from here. Its origin answered
 * `old`. A POST put `AWSALB=node-1` and `sid=ann` in the cookie file, with which `/me` and `/mine` were fetched.
 */
describe('a cache and a cookie file of 0.1.0', () => {
  const world = useWorld();
  const open = (options) => world.session({ baseUrl: SITE, proxy: world.url, ...options });
  const asAnn = (options) => open({ cookieFile: join(world.root, 'cookies.json'), ...options });
  const omitting = async (session, path) =>
    (await session.fetch(SITE + path, { credentials: 'omit' })).text();

  beforeEach(() => {
    cpSync(new URL('fixtures/format-1-sign-ins', import.meta.url), world.root, { recursive: true });
    world.now = WRITTEN_AT + 1000;
    world.serve(() => 'new');
  });

  afterEach(() => expect(world.faults).to.eql([]));

  describe('keep their hits', () => {
    for (const [what, url, call, sessionOf = open] of [
      ['Accept', '/accept', JSON_ONLY],
      ['Accept-Language', '/language', { headers: { 'accept-language': 'de' } }],
      ['an API version', '/version', { headers: { 'x-github-api-version': '2022-11-28' } }],
      ['a selecting header that Vary listed', '/varies', COUNTED],
      ['a hand-set cookie', '/own', { headers: { cookie: 'sid=own' } }],
      ['a redirect', '/moved', JSON_ONLY],
      ["a balancer's cookie", '/me', {}, asAnn],
      ["a balancer's cookie on each hop of a redirect", '/mine', {}, asAnn],
    ]) {
      for (const cacheMode of ['default', 'only-if-cached']) {
        it(`with ${what} (cacheMode: ${cacheMode})`, async () => {
          const session = sessionOf({ cacheMode });
          expect([await outcome(session.get(url, call)), await outcome(session.get(url, call))]).to.eql([
            'hit:old',
            'hit:old',
          ]);
        });
      }
    }

    it('with a `page_token` that a Link echoes', async () => {
      const url = `${SITE}/pages?page_token=second-page-token`;
      const response = await open().get(url);
      expect([response.cacheStatus, response.url, response.headers.get('link')]).to.eql([
        'hit',
        url,
        `<${url}>; rel="self"`,
      ]);
    });

    it('with a GraphQL query', async () => {
      const session = open({ methods: ['GET', 'POST'] });
      for (let round = 0; round < 2; round++)
        expect(await outcome(session.post('/graphql', COUNT))).to.equal('hit:old');
    });

    it('after a write that is no sign-in, and a restart', async () => {
      const first = asAnn();
      await first.post('/comments');
      await first.close();
      expect(await outcome(asAnn().get('/me'))).to.equal('hit:old');
    });

    it('but not for another variant, or another user', async () => {
      expect(await outcome(open().get('/language', { headers: { 'accept-language': 'fr' } }))).to.equal(
        'miss:new',
      );
      expect(await outcome(open().get('/me', JSON_ONLY))).to.equal('miss:new');
    });
  });

  describe("an entry that may be another request's", () => {
    const serveEtag = (etag) =>
      world.serve(({ headers }) => ({
        status: headers['if-none-match'] === etag || headers['if-modified-since'] ? 304 : 200,
        headers: { etag },
        body: 'new',
      }));

    it('is served offline', async () => {
      expect(await outcome(open(OFFLINE).get('/etag', COUNTED))).to.equal('hit:old');
      expect(await omitting(open(OFFLINE), '/etag')).to.equal('old');
    });

    it('is revalidated once online, by its ETag alone', async () => {
      serveEtag('"old"');
      const response = await open().get('/etag', COUNTED);
      expect([response.cacheStatus, response.text(), response.cacheReasonCode]).to.eql([
        'revalidated',
        'old',
        'unconfirmed',
      ]);
      expect(world.origin.last.headers).to.include({ prefer: 'count=exact' });
      expect(world.origin.last.headers).not.to.have.property('if-modified-since');
      expect(await outcome(open().get('/etag', COUNTED))).to.equal('hit:old');
    });

    for (const url of ['/etag', '/dated', '/plain']) {
      it(`gives way at ${url} to the origin's answer, and stays for the plain request`, async () => {
        serveEtag('"new"');
        const session = open();
        const response = await session.get(url, COUNTED);
        expect([response.text(), response.cacheReasonCode]).to.eql(['new', 'unconfirmed']);
        expect([await outcome(session.get(url, COUNTED)), await outcome(session.get(url))]).to.eql([
          'hit:new',
          'hit:old',
        ]);
      });
    }

    it("is revalidated for credentials: 'omit'", async () => {
      serveEtag('"new"');
      expect(await omitting(open(), '/etag')).to.equal('new');
      expect(world.origin.last.headers['if-none-match']).to.equal('"old"');
    });

    for (const options of [
      { staleIfError: 60 },
      { staleWhileRevalidate: 60 },
      { cacheMode: 'force-cache' },
    ]) {
      it(`is not served unconfirmed under ${JSON.stringify(options)}`, async () => {
        world.serve(() => ({ status: 503 }));
        expect((await open(options).get('/etag', COUNTED)).status).to.equal(503);
      });
    }
  });

  describe('are passed over', () => {
    it('with `user`, offline too', async () => {
      for (const url of ['/me', '/plain'])
        expect((await asAnn({ user: 'ann', ...OFFLINE }).get(url)).status).to.equal(504);
      expect(await outcome(open({ user: 'ann' }).get('/accept', JSON_ONLY))).to.equal('miss:new');
    });

    for (const path of ['/login', '/logout']) {
      it(`after a POST to ${path} that changed no cookie, and after a restart`, async () => {
        const first = asAnn();
        expect(await outcome(first.get('/me'))).to.equal('hit:old');
        await first.post(path);
        expect(await first.cache.has('/me')).to.equal(false);
        await first.close();
        expect(await outcome(asAnn().get('/me'))).to.equal('miss:new');
      });
    }

    it('after a sign-in with a hand-set cookie', async () => {
      const session = open({ headers: { cookie: 'sid=own' } });
      await session.post('/login');
      expect(await outcome(session.get('/own'))).to.equal('miss:new');
    });

    for (const [what, method, url, call, options] of [
      ['a sign-in page', 'GET', '/login'],
      ['a sign-in by a link', 'GET', '/login?token=magic'],
      ['a sign-in that only its response gives away', 'GET', '/enter?ticket=magic'],
      ['a redirect to a sign-in page', 'GET', '/orders'],
      [
        'such a redirect that was not followed',
        'GET',
        '/orders',
        { followRedirects: false },
        { statuses: [302] },
      ],
      ['GraphQL errors', 'POST', '/graphql/broken', COUNT, { methods: ['GET', 'POST'] }],
      [
        'a mutation',
        'POST',
        '/graphql',
        { json: { query: 'mutation { add }' } },
        { methods: ['GET', 'POST'] },
      ],
      ['what `isSignedOut` picks', 'GET', '/plain', {}, { isSignedOut: (page) => page.text() === 'old' }],
    ]) {
      it(`for ${what}`, async () => {
        // It is there for those who replay everything.
        const replaying = open({ methods: 'all', statuses: 'all', ...OFFLINE });
        expect((await replaying.request(method, url, call)).cacheStatus).to.equal('hit');
        const session = open(options);
        // An offline call may bring it into memory.
        await session.request(method, url, { ...call, ...OFFLINE });
        expect((await session.request(method, url, call)).text()).to.equal('new');
      });
    }
  });

  describe('an entry under its old key', () => {
    it('gives way to a newer response', async () => {
      await open().get('/accept', { ...JSON_ONLY, cacheMode: 'reload' });
      expect(await outcome(open().get('/accept', JSON_ONLY))).to.equal('hit:new');
    });

    it("doesn't come back once that response has expired and been pruned", async () => {
      const session = open();
      await session.get('/accept', { ...JSON_ONLY, cacheMode: 'reload', ttl: 10 });
      world.tick(11);
      await session.cache.prune();
      expect(await outcome(session.get('/accept', JSON_ONLY))).to.equal('miss:new');
    });

    for (const cacheMode of ['no-cache', 'reload']) {
      it(`is withdrawn by a 404 under ${cacheMode}`, async () => {
        world.serve(() => ({ status: 404 }));
        await open().get('/accept', { ...JSON_ONLY, cacheMode });
        expect((await open().get('/accept', JSON_ONLY)).status).to.equal(404);
      });
    }

    it('expires when it would have', async () => {
      world.tick(86400);
      expect(await outcome(open().get('/accept', JSON_ONLY))).to.equal('miss:new');
    });

    it('is outdated by a write to its URL', async () => {
      await open().post('/accept');
      expect(await outcome(open().get('/accept', JSON_ONLY))).to.equal('miss:new');
    });

    it("matches any value of a selector's credential", async () => {
      expect(await open().cache.delete({ url: '/kv?key=b' })).to.equal(1);
    });
  });

  it("don't make a new entry answer a request with other headers", async () => {
    await open().get('/fresh');
    expect((await open(OFFLINE).get('/fresh', JSON_ONLY)).status).to.equal(504);
  });

  describe('a write to a collection', () => {
    const URLS = ['/t?select=*', '/t/', '/u?select=*'];

    async function storedFor(session) {
      const stored = [];
      for (const url of URLS) if (await session.cache.has(url)) stored.push(url);
      return stored;
    }

    it('outdates its entries, in memory too', async () => {
      const session = open();
      for (const url of URLS) expect(await outcome(session.get(url))).to.equal('hit:old');
      await session.put('/t/1');
      expect([await storedFor(session), await storedFor(open())]).to.eql([['/u?select=*'], ['/u?select=*']]);
    });

    it('outdates an entry that has been given a tag and a new lifetime', async () => {
      const session = open();
      await session.get('/t?select=*', { tags: ['t'] });
      await session.cache.resetExpiration('1h');
      await session.put('/t/1');
      expect([await storedFor(session), await storedFor(open())]).to.eql([['/u?select=*'], ['/u?select=*']]);
    });

    it('outdates them for good, though a sweep finds the epochs old', async () => {
      await open().put('/t/1');
      const stub = sinon.stub(os, 'uptime').returns(os.uptime() + 3600);
      world.defer(() => stub.restore());
      const then = Date.now() / 1000 - 3600;
      for (const path of filesIn(join(world.dir, 'session-v1', 'epochs'))) utimesSync(path, then, then);
      for (let round = 0; round < 2; round++) await open().cache.prune();
      expect(await storedFor(open())).to.eql(['/u?select=*']);
    });

    it('outdates them for good in a custom store', async () => {
      const [disk, store] = [new DiskStore({ cacheDir: world.dir }), new MapStore()];
      world.defer(() => disk.close());
      store.records = new Map(await listOf(disk.entries()));
      await open({ store }).put('/t/1');
      await open({ store }).cache.prune();
      expect(await storedFor(open({ store }))).to.eql(['/u?select=*']);
    });
  });
});
