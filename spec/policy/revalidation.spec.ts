import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import { NetworkError, TimeoutError } from '../../lib/index.js';
import { gate, outcome, rejection, times, until, useWorld } from '../support/world.js';

/** An origin whose content has this ETag. */
const tagged =
  (etag, headers = {}, on304 = {}) =>
  (request) =>
    request.headers['if-none-match'] === etag
      ? { status: 304, headers: { etag, ...on304 } }
      : { headers: { etag, ...headers } };

describe('revalidation', () => {
  const world = useWorld();

  it('gives the stored 200 for a bare 304, again and again, and renews both tiers', async () => {
    world.serve(({ headers, number }) =>
      headers['if-none-match']
        ? { status: 304, headers: { 'content-length': 0, 'x-n': number } }
        : {
            headers: { etag: '"a"', 'content-encoding': 'gzip', 'x-n': 1, 'x-kept': 'yes' },
            body: gzipSync('text'),
          },
    );
    const session = world.session({ ttl: 10 });
    await session.get(world.url);
    for (const number of ['2', '3']) {
      world.tick(10);
      expect(await outcome(session.get(world.url))).to.equal('revalidated:text');
      for (const reader of [session, world.session({ ttl: 10 })]) {
        const hit = await reader.get(world.url);
        expect(hit).to.include({ cacheStatus: 'hit', status: 200, expiresIn: 10, size: 4 });
        expect(Object.fromEntries(hit.headers)).to.eql({ etag: '"a"', 'x-kept': 'yes', 'x-n': number });
      }
    }
  });

  it('asks by Last-Modified, and takes a changed response', async () => {
    const modified = world.date(-100);
    world.serve(() => ({ headers: { 'last-modified': modified } }));
    const session = world.session();
    await session.get(world.url);
    expect(await outcome(session.get(world.url, { cacheMode: 'no-cache' }))).to.equal('miss:2');
    expect(world.origin.last.headers['if-modified-since']).to.equal(modified);
  });

  it('asks again without conditions when a 304 speaks of another response', async () => {
    world.serve(({ headers }) =>
      headers['if-none-match'] ? { status: 304, headers: { etag: '"b"' } } : { headers: { etag: '"a"' } },
    );
    const session = world.session();
    await session.get(world.url);
    expect(await outcome(session.get(world.url, { cacheMode: 'no-cache' }))).to.equal('miss:3');
  });

  it('revalidates the end of a redirect chain, and only that', async () => {
    world.serve((request) =>
      request.path === '/' ? { status: 302, headers: { location: '/end' } } : tagged('"a"')(request),
    );
    const session = world.session();
    await session.get(world.url);
    const response = await session.get(world.url, { cacheMode: 'no-cache' });
    expect([response.cacheStatus, response.url, response.history.length]).to.eql([
      'revalidated',
      `${world.url}/end`,
      1,
    ]);
    expect(world.origin.requests.map(({ headers }) => headers['if-none-match'])).to.eql([
      undefined,
      undefined,
      undefined,
      '"a"',
    ]);
  });

  it('sends no conditions with a cached POST', async () => {
    world.serve(tagged('"a"'));
    const session = world.session({ methods: 'all', cacheMode: 'no-cache' });
    await session.post(world.url);
    expect(await outcome(session.post(world.url))).to.equal('miss:2');
  });

  for (const directive of ['no-cache', 'max-age=0']) {
    it(`stores ${directive} with an ETag, and makes the next call conditional`, async () => {
      world.serve(tagged('"a"', { 'cache-control': directive }));
      const session = world.session({ cacheControl: true });
      await session.get(world.url);
      expect(await outcome(session.get(world.url))).to.equal('revalidated:1');
    });
  }

  it('drops an entry that the origin withdraws, or forbids in a 304', async () => {
    for (const next of [
      () => ({ status: 404 }),
      tagged('"b"', { 'cache-control': 'no-store' }),
      tagged('"a"', {}, { 'cache-control': 'no-store' }),
    ]) {
      const session = world.session({ cacheControl: true });
      world.serve(tagged('"a"'));
      await session.get(world.url);
      world.serve(next);
      expect((await session.get(world.url)).expiresIn).to.equal(null);
      expect((await session.cache.info()).entries).to.equal(0);
    }
  });

  it("gives a caller's own conditions their own answer", async () => {
    const modified = world.date(-100);
    world.serve(tagged('"a"', { 'last-modified': modified }));
    const session = world.session({ ttl: 10 });
    const ask = async (headers) => {
      const { status, cacheStatus, size } = await session.get(world.url, { headers });
      return `${status} ${cacheStatus} ${size}`;
    };
    expect(await ask({ 'if-none-match': '"a"' })).to.equal('304 miss 0');
    expect(await ask({})).to.equal('200 miss 1');
    for (const tags of ['"a"', '"x", W/"a"', '*'])
      expect(await ask({ 'if-none-match': tags })).to.equal('304 hit 0');
    expect(await ask({ 'if-modified-since': modified })).to.equal('304 hit 0');
    for (const headers of [
      { 'if-none-match': '"x"' },
      { 'if-none-match': '' },
      { 'if-modified-since': 'junk' },
    ]) {
      expect(await ask(headers)).to.equal('200 miss 1');
    }
    expect(await ask({ 'if-match': '"a"' })).to.equal('200 bypass 1');
    world.tick(10);
    expect(await ask({ 'if-none-match': '"a"' })).to.equal('304 miss 0');
  });

  it("passes a caller's conditions on when what is stored is not a 200", async () => {
    world.serve(() => ({ status: 404, headers: { etag: '"a"' } }));
    const session = world.session({ statuses: 'all' });
    await session.get(world.url);
    expect(await outcome(session.get(world.url, { headers: { 'if-none-match': '"a"' } }))).to.equal('miss:2');
  });
});

describe('stale responses', () => {
  const world = useWorld();

  async function expired(options, headers = {}) {
    world.serve(() => ({ headers }));
    const session = world.session({ ttl: 10, ...options });
    await session.get(world.url, { cacheMode: 'reload', timeout: '10s' });
    world.tick(20);
    return session;
  }

  for (const [failure, fail] of Object.entries({
    'a 503': () => world.serve(() => ({ status: 503 })),
    'a 429': () => world.serve(() => ({ status: 429 })),
    'a refused connection': () => world.origin.stop(),
    'a reset': () => world.serve(({ socket }) => void socket.destroy()),
    'a timeout': () => world.serve(() => {}),
  })) {
    it(`stand in for ${failure}, which never replaces the entry`, async () => {
      const session = await expired({
        staleIfError: true,
        statuses: 'all',
        timeout: failure === 'a timeout' ? 40 : '10s',
      });
      await fail();
      for (const reader of [session, session]) {
        const response = await reader.get(world.url);
        expect([response.cacheStatus, response.text(), response.isExpired]).to.eql(['stale', '1', true]);
        expect(response.cacheReason).to.contain('the origin failed');
      }
    });
  }

  it("don't stand in for a 404, an abort, or past their window", async () => {
    const session = await expired({ staleIfError: 15 });
    const controller = new AbortController();
    world.serve(() => controller.abort('stop'));
    expect(await rejection(session.get(world.url, { signal: controller.signal }))).to.equal('stop');
    world.serve(() => ({ status: 500 }));
    expect((await session.get(world.url, { staleIfError: false })).status).to.equal(500);
    expect((await session.get(world.url, { headers: { 'cache-control': 'no-cache' } })).status).to.equal(500);
    expect((await session.get(world.url, { cacheMode: 'no-cache' })).status).to.equal(200);
    world.tick(5);
    expect((await session.get(world.url)).status).to.equal(500);
    expect(
      (await session.get(world.url, { headers: { 'cache-control': 'stale-if-error=60' } })).status,
    ).to.equal(200);
    world.serve(() => ({ status: 404 }));
    expect((await session.get(world.url, { staleIfError: true })).status).to.equal(404);
  });

  for (const [directive, shared] of [
    ['must-revalidate', false],
    ['no-cache', false],
    ['proxy-revalidate', true],
    ['s-maxage=10', true],
  ]) {
    it(`are forbidden by ${directive}, with cacheControl only`, async () => {
      const headers = { 'cache-control': `max-age=10, ${directive}`, etag: '"a"' };
      const options = { staleIfError: true, shared, timeout: 40 };
      const strict = await expired({ ...options, cacheControl: true, staleWhileRevalidate: true }, headers);
      world.serve(() => {});
      expect(
        await rejection(strict.get(world.url, { headers: { 'cache-control': 'max-stale' } })),
      ).to.be.instanceOf(TimeoutError);
      expect((await world.session(options).get(world.url)).cacheStatus).to.equal('stale');
    });
  }

  it("follow the response's own windows", async () => {
    const session = await expired(
      { cacheControl: true },
      { 'cache-control': 'max-age=10, stale-while-revalidate=15, stale-if-error=30' },
    );
    await world.origin.stop();
    expect((await session.get(world.url)).cacheReason).to.equal('refreshing in the background');
    world.tick(10);
    expect((await session.get(world.url)).cacheReason).to.contain('the origin failed');
    world.tick(10);
    expect(await rejection(session.get(world.url))).to.be.instanceOf(NetworkError);
  });

  it('answer twenty calls at once, which start one refresh', async () => {
    const session = await expired({ staleWhileRevalidate: 60 });
    const answer = gate();
    world.serve(() => answer.opened.then(() => 'new'));
    expect(await times(20, () => outcome(session.get(world.url)))).to.eql(Array(20).fill('stale:1'));
    await until(() => world.origin.count === 2);
    expect(await outcome(session.get(world.url))).to.equal('stale:1');
    answer.open();
    await session.close();
    expect([await outcome(session.get(world.url)), world.origin.count]).to.eql(['hit:new', 2]);
  });

  it('are refreshed whole for a caller who wants a range', async () => {
    const session = await expired({ staleWhileRevalidate: true });
    expect((await session.get(world.url, { headers: { range: 'bytes=0-0' } })).status).to.equal(206);
    await session.close();
    expect([world.origin.last.headers.range, await outcome(session.get(world.url))]).to.eql([
      undefined,
      'hit:2',
    ]);
  });

  it('outlast a refresh that fails, and are refreshed for a stream too', async () => {
    const session = await expired({ staleWhileRevalidate: true, statuses: 'all' });
    for (const fail of [({ socket }) => void socket.destroy(), () => ({ status: 503 })]) {
      world.serve(fail);
      expect(await outcome(session.get(world.url))).to.equal('stale:1');
      await session.close();
    }
    world.serve(() => 'new');
    expect(await (await session.fetch(world.url)).text()).to.equal('1');
    await session.close();
    expect(await outcome(session.get(world.url))).to.equal('hit:new');
  });
});

describe("a request's own directives", () => {
  const world = useWorld();

  for (const cacheControl of [false, true]) {
    for (const [ageSeconds, headers, expected] of [
      [5, { 'cache-control': 'max-age=6' }, 'hit'],
      [5, { 'cache-control': 'max-age=4' }, 'miss'],
      [0, { 'cache-control': 'max-age=0' }, 'miss'],
      [5, { 'cache-control': 'min-fresh=4' }, 'hit'],
      [5, { 'cache-control': 'min-fresh=6' }, 'miss'],
      [15, { 'cache-control': 'max-stale=6' }, 'stale'],
      [15, { 'cache-control': 'max-stale=4' }, 'miss'],
      [999, { 'cache-control': 'MAX-STALE' }, 'stale'],
      [15, { 'cache-control': 'max-stale=junk' }, 'miss'],
      [5, { 'cache-control': 'no-cache' }, 'miss'],
      [5, { pragma: 'no-cache' }, 'miss'],
      [5, { pragma: 'no-cache', 'cache-control': 'other' }, 'hit'],
      [5, { 'cache-control': 'no-store' }, 'bypass'],
      [5, { 'cache-control': 'only-if-cached' }, 'hit'],
      [15, { 'cache-control': 'only-if-cached' }, 504],
      [15, { 'cache-control': 'only-if-cached, max-stale' }, 'stale'],
    ]) {
      it(`give ${expected} at ${ageSeconds} s of 10 for ${Object.values(headers)} (cacheControl: ${cacheControl})`, async () => {
        const session = world.session({ cacheControl, ttl: 10, disk: false });
        await session.get(world.url);
        world.tick(ageSeconds);
        const response = await session.get(world.url, { headers });
        expect(response.ok ? response.cacheStatus : response.status).to.equal(expected);
      });
    }
  }
});
