import { expect } from 'chai';
import { outcome, useWorld } from '../support/world.js';

describe('Vary', () => {
  const world = useWorld();

  /** Whether a second request gets the response to the first. */
  async function isReused(name, first, second, headers = {}) {
    world.serve(() => ({ headers: { vary: name, ...headers } }));
    const session = world.session({ disk: false });
    await session.get(world.url, { headers: { [name]: first } });
    return (await session.get(world.url, { headers: { [name]: second } })).fromCache;
  }

  for (const [tier, options] of Object.entries({
    both: {},
    memory: { disk: false },
    disk: { memory: false },
  })) {
    it(`keeps variants side by side, and renews each in place (${tier})`, async () => {
      world.serve(({ headers }) => ({ headers: { vary: 'Accept' }, body: headers.accept }));
      const session = world.session({ ttl: 10, ...options });
      const ask = (accept) => outcome(session.get(world.url, { headers: { accept } }));
      for (let round = 0; round < 2; round++, world.tick(10)) {
        expect([await ask('json'), await ask('xml'), await ask('json'), await ask('xml')]).to.eql([
          'miss:json',
          'miss:xml',
          'hit:json',
          'hit:xml',
        ]);
      }
      expect((await session.cache.info()).entries).to.equal(2);
    });

    it(`keeps the newest 16 variants (${tier})`, async () => {
      world.serve(() => ({ headers: { vary: 'x-n' } }));
      const session = world.session(options);
      for (let n = 0; n < 20; n++, world.tick(1)) await session.get(world.url, { headers: { 'x-n': n } });
      expect((await session.cache.info()).entries).to.equal(16);
      const has = (n) => session.cache.has(world.url, { headers: { 'x-n': n } });
      expect([await has(3), await has(4), await has(19)]).to.eql([false, true, true]);
    });
  }

  for (const [name, first, second, expected] of [
    ['x-a', undefined, undefined, true],
    ['x-a', undefined, '', false],
    ['x-a', '1', undefined, false],
    ['x-a', '1,2', ['1 ', '2'], true],
    ['x-a', '"1,2"', '"1, 2"', false],
    ['x-a', 'a', 'A', false],
    ['*', '1', '1', false],
    ['accept-encoding', undefined, 'BR,gzip,  deflate', true],
    ['accept-encoding', undefined, 'gzip', false],
    ['accept-language', 'en, de;q=0.5, fr', 'DE ; q=0.50,fr,en;q=1', true],
    ['accept-language', 'en, de;q=0.5', 'de, en;q=0.5', false],
    ['accept-language', 'en', undefined, false],
  ]) {
    it(`${expected ? 'matches' : "doesn't match"} ${name}: ${first} with ${second}`, async () => {
      expect(await isReused(name, first, second)).to.equal(expected);
    });
  }

  it('reuses a response that is in the language that a request likes best', async () => {
    const isServed = (wanted) => isReused('accept-language', 'de, en', wanted, { 'content-language': 'de' });
    expect([
      await isServed('fr;q=0.5, de'),
      await isServed('fr, de'),
      await isServed('de;q=0'),
      await isServed('fr'),
    ]).to.eql([true, false, false, false]);
  });

  it('gives a response in some language to no request without one, under cacheControl', async () => {
    const headers = { vary: 'accept-language', 'content-language': 'de', 'cache-control': 'max-age=60' };
    world.serve(() => ({ headers }));
    const session = world.session({ cacheControl: true });
    await session.get(world.url, { headers: { 'accept-language': 'de' } });
    expect(await outcome(session.get(world.url))).to.equal('miss:2');
  });

  it("compares the cookies that were really sent, on a chain's later hops too", async () => {
    world.serve(({ path, number }) => {
      if (path === '/go') return { status: 302, headers: { location: '/app/page' } };
      return {
        headers: path === '/app/set' ? { 'set-cookie': `theme=${number}; Path=/app` } : { vary: 'Cookie' },
      };
    });
    const session = world.session();
    for (const path of ['/app/page', '/go']) {
      await session.get(world.url + path);
      expect((await session.get(world.url + path)).fromCache).to.equal(true);
      await session.get(`${world.url}/app/set`, { ttl: 0 });
      expect((await session.get(world.url + path)).cacheReason).to.equal('no stored variant matches');
    }
  });
});

describe('ranges', () => {
  const world = useWorld();
  const modified = 'Mon, 01 Jan 1990 00:00:00 GMT';

  for (const [headers, expected] of [
    [{ range: 'bytes=2-4' }, '206 bytes 2-4/10 234'],
    [{ range: 'Bytes=7-' }, '206 bytes 7-9/10 789'],
    [{ range: 'bytes=-2' }, '206 bytes 8-9/10 89'],
    [{ range: 'bytes=8-99' }, '206 bytes 8-9/10 89'],
    [{ range: 'bytes=10-' }, '416 bytes */10 '],
    [{ range: 'bytes=4-2' }, '200 null 0123456789'],
    [{ range: 'bytes=0-1,4-5' }, '200 null 0123456789'],
    [{ range: 'bytes=0-0', 'if-range': '"a"' }, '206 bytes 0-0/10 0'],
    [{ range: 'bytes=0-0', 'if-range': modified }, '206 bytes 0-0/10 0'],
    [{ range: 'bytes=0-0', 'if-range': 'W/"a"' }, '200 null 0123456789'],
  ]) {
    it(`answers ${Object.values(headers)} from a stored whole response`, async () => {
      world.serve(() => ({ headers: { etag: '"a"', 'last-modified': modified }, body: '0123456789' }));
      const session = world.session();
      await session.get(world.url);
      const response = await session.get(world.url, { headers });
      expect(`${response.status} ${response.headers.get('content-range')} ${response.text()}`).to.equal(
        expected,
      );
      expect([response.cacheStatus, Number(response.headers.get('content-length'))]).to.eql([
        'hit',
        response.size,
      ]);
    });
  }

  it('asks the origin for a range uncompressed, and stores no 416', async () => {
    world.serve(() => ({ status: 416 }));
    const response = await world
      .session({ statuses: 'all' })
      .get(world.url, { headers: { range: 'bytes=99-' } });
    expect([response.expiresIn, world.origin.last.headers['accept-encoding']]).to.eql([null, 'identity']);
  });
});
