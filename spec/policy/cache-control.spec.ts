import { expect } from 'chai';
import fc from 'fast-check';
import { CachedRequest, CachedResponse, Policy } from '../../lib/index.js';
import { runScript } from '../support/processes.js';
import { outcome, textOfFiles, useWorld } from '../support/world.js';

const NOW = 'Tue, 01 Jan 2030 00:00:00 GMT';
const cc = (value) => ({ 'cache-control': value });

describe('cacheControl', () => {
  const world = useWorld();
  const session = (options) => world.session({ cacheControl: true, ...options });

  async function answerWith(headers, options = {}, status = 200, call = {}) {
    world.serve(() => ({ status, headers }));
    return session({ disk: false, ...options }).get(world.url, call);
  }

  for (const [headers, seconds] of [
    [cc('max-age=60'), 60],
    [cc('MAX-AGE="060"'), 60],
    [cc('x="max-age=999, \\"y", max-age=60, max-age=5, =, ;'), 60],
    [cc('max-age=99999999999999999999'), 2 ** 31],
    [cc('s-maxage=5, max-age=60'), 60],
    [cc('max-age=60, no-cache="Set-Cookie"'), 60],
    [{ ...cc('max-age=60'), expires: '0' }, 60],
    [{ ...cc('max-age=60'), age: '20' }, 40],
    [{ ...cc('max-age=60'), age: '20, 50' }, 40],
    [{ ...cc('max-age=60'), age: '-20' }, 60],
    [{ ...cc('max-age=60'), age: '20', date: 'Mon, 31 Dec 2029 23:59:30 GMT' }, 30],
    [{ ...cc('max-age=60'), date: 'Tue, 01 Jan 2030 09:00:00 GMT' }, 60],
    [{ expires: 'Tue, 01 Jan 2030 00:01:00 GMT', date: NOW }, 60],
    [{ expires: 'Tuesday, 01-Jan-30 00:01:00 GMT' }, 60],
    [{ expires: 'tue jan  1 00:01:00 2030', date: 'junk' }, 60],
    [{ expires: 'Tue, 01 Jan 2030 09:01:00 GMT', date: 'Tue, 01 Jan 2030 09:00:00 GMT' }, 60],
    [{ 'last-modified': 'Mon, 31 Dec 2029 23:50:00 GMT', date: NOW }, 60],
    [{ 'last-modified': 'Mon, 01 Jan 1990 00:00:00 GMT' }, 86400],
  ]) {
    it(`keeps ${JSON.stringify(headers)} fresh for ${seconds} s`, async () => {
      expect((await answerWith(headers)).expiresIn).to.equal(seconds);
    });
  }

  for (const headers of [
    ...[
      '0',
      '-1',
      '3600',
      '',
      'Tue, 01 Jan 2031 00:00:00 UTC',
      'Fri, 31 Feb 2031 00:00:00 GMT',
      'Friday, 01-Jan-99 00:00:00 GMT',
    ].map((expires) => ({ expires })),
    ...[
      'max-age=600s',
      'max-age=-1',
      'max-age',
      'max-age =60',
      "max-age='60'",
      'max-age=60, no-cache="a", no-cache',
    ].map(cc),
  ]) {
    it(`takes ${JSON.stringify(headers)} as stale, whatever the session's ttl`, async () => {
      expect((await answerWith({ ...headers, etag: '"a"' }, { ttl: 60 })).expiresIn).to.equal(0);
    });
  }

  it('reads all three date formats as GMT in any time zone', async () => {
    const dates = [
      'Sun, 06 Nov 2044 08:49:37 GMT',
      'Sunday, 06-Nov-44 08:49:37 GMT',
      'Sun Nov  6 08:49:37 2044',
    ];
    const script = ({ CachedResponse, Policy }, list) =>
      list.map((expires) => {
        const response = new CachedResponse({ url: 'http://site.test', headers: { expires } });
        return new Policy({ cacheControl: true }).ttlFor(response.request, response);
      });
    const env = { ...process.env, TZ: 'Asia/Tokyo' };
    expect(await runScript(script, dates, { env })).to.eql(Array(3).fill('2044-11-06T08:49:37.000Z'));
  });

  it('never throws for malformed headers', () => {
    const policy = new Policy({ cacheControl: true, shared: true });
    const piece = fc.constantFrom(
      'max-age',
      's-maxage',
      'no-cache',
      '=',
      '"',
      '\\',
      ',',
      ' ',
      '9',
      '-',
      ';',
      'é',
      NOW,
    );
    const value = fc.array(piece, { maxLength: 8 }).map((pieces) => pieces.join(''));
    const fields = fc.dictionary(
      fc.constantFrom('cache-control', 'expires', 'date', 'age', 'last-modified'),
      value,
    );
    const property = fc.property(fields, (headers) => {
      const response = new CachedResponse({ url: 'http://site.test', headers });
      expect(policy.ttlFor(response.request, response).getTime()).to.be.finite;
    });
    fc.assert(property, { seed: 9111, numRuns: 500 });
  });

  it("ranks the call's ttl over urlTtl over the origin over the session's ttl, and no-store over all", async () => {
    const stated = cc('max-age=30');
    const lifetimes = [
      await answerWith(cc('no-cache'), { urlTtl: { '*': 20 } }, 200, { ttl: 10 }),
      await answerWith(stated, { urlTtl: { '*': 20 } }),
      await answerWith(stated, { ttl: 0 }),
      await answerWith({ 'last-modified': NOW }, { ttl: 40 }),
      await answerWith({}, { ttl: 0 }),
      await answerWith({}),
      await answerWith(cc('no-store'), { urlTtl: { '*': 20 } }, 200, { ttl: 10 }),
      await answerWith(cc('no-store'), { cacheControl: false, ttl: 50 }),
    ];
    expect(lifetimes.map(({ expiresIn }) => expiresIn)).to.eql([10, 20, 30, 40, null, null, null, 50]);
  });

  it("doesn't let a shorter session ttl cut the origin's lifetime, nor another session's ttl stretch it", async () => {
    world.serve(({ path }) => ({ headers: cc(path === '/forbidden' ? 'no-store' : 'max-age=60') }));
    await session().get(`${world.url}/own`);
    for (const path of ['/timed', '/forbidden']) await world.session().get(world.url + path);
    const reader = session({ ttl: 1000 });
    expect((await session({ ttl: 5 }).get(`${world.url}/own`)).expiresIn).to.equal(60);
    expect((await reader.get(`${world.url}/timed`)).expiresIn).to.equal(60);
    expect((await reader.get(`${world.url}/forbidden`)).fromCache).to.equal(false);
  });

  it('counts the time in transit, and generates Age and a missing Date', async () => {
    world.serve(() => world.tick(3) && { headers: { ...cc('max-age=60'), age: '10' } });
    const reader = session();
    await reader.get(world.url);
    world.tick(7);
    const hit = await reader.get(world.url);
    expect([hit.headers.get('age'), hit.age, hit.expiresIn, hit.headers.get('date')]).to.eql([
      '20',
      20,
      40,
      world.date(-7),
    ]);
  });

  for (const [status, headers, isStored] of [
    [404, { etag: '"a"', 'last-modified': 'Mon, 01 Jan 1990 00:00:00 GMT' }, true],
    [500, { 'last-modified': 'Mon, 01 Jan 1990 00:00:00 GMT' }, false],
    [500, { 'last-modified': 'Mon, 01 Jan 1990 00:00:00 GMT', ...cc('public') }, true],
    [500, cc('max-age=60'), true],
    [599, cc('max-age=60'), true],
    [429, cc('max-age=60'), false],
    [206, cc('max-age=60'), false],
    [200, cc('max-age=60, private'), true],
    [200, cc('max-age=60, no-store, must-understand'), true],
    [599, cc('max-age=60, must-understand'), false],
  ]) {
    it(`${isStored ? 'stores' : "doesn't store"} a ${status} with ${Object.values(headers)}`, async () => {
      expect((await answerWith(headers, {}, status)).expiresIn > 0).to.equal(isStored);
    });
  }

  it('gives no heuristic lifetime to a status that statuses lets in but the RFC does not', async () => {
    const headers = { 'last-modified': 'Mon, 01 Jan 1990 00:00:00 GMT' };
    expect((await answerWith(headers, { statuses: [201] }, 201)).expiresIn).to.equal(0);
  });

  it('stores a response with no lifetime and no validator only where it could be served stale', async () => {
    expect([
      (await answerWith({})).expiresIn,
      (await answerWith({}, { staleIfError: true })).expiresIn,
    ]).to.eql([null, 0]);
  });

  it('stores neither hop-by-hop fields nor those that no-cache lists', async () => {
    const dropped = {
      connection: 'x-hop',
      'x-hop': '1',
      'keep-alive': 'timeout=5',
      'proxy-authenticate': 'Basic',
      'x-mine': '1',
    };
    world.serve(() => ({ headers: { ...cc('max-age=60, no-cache="X-Mine, Cache-Control"'), ...dropped } }));
    await session().get(world.url);
    expect([...(await session().get(world.url)).headers.keys()]).to.eql([
      'age',
      'cache-control',
      'content-length',
      'date',
    ]);
  });

  it("doesn't revalidate what is fresh and immutable on a reload", async () => {
    world.serve(() => ({ headers: cc('max-age=60, immutable') }));
    const reader = session({ cacheMode: 'no-cache' });
    await reader.get(world.url);
    expect(await outcome(reader.get(world.url, { headers: cc('max-age=0') }))).to.equal('hit:1');
    expect(await outcome(reader.get(world.url, { headers: cc('no-cache') }))).to.equal('miss:2');
    world.tick(60);
    expect(await outcome(reader.get(world.url))).to.equal('miss:3');
  });

  for (const [what, headers, expected] of [
    ['renews', { etag: '"a"', 'content-length': 1, 'x-new': '1' }, 'hit'],
    ['renews', { etag: '"a"', 'content-encoding': 'gzip', 'content-length': 21, 'x-new': '1' }, 'hit'],
    ['outdates', { etag: '"b"' }, 'miss'],
    ['outdates', { 'last-modified': NOW }, 'miss'],
    ['outdates', { etag: '"a"', 'content-length': 2 }, 'miss'],
  ]) {
    it(`${what} a stored GET for a HEAD with ${JSON.stringify(headers)}`, async () => {
      world.serve(({ method }) => ({
        headers: { ...cc('max-age=60'), ...(method === 'HEAD' ? headers : { etag: '"a"' }) },
      }));
      await session().get(world.url, { ttl: expected === 'miss' ? -1 : 60 });
      world.tick(30);
      await session().head(world.url);
      const response = await session().get(world.url);
      expect([response.cacheStatus, response.expiresIn, response.headers.has('x-new')]).to.eql([
        expected,
        60,
        expected === 'hit',
      ]);
    });
  }

  it('caches each redirect hop on its own terms', async () => {
    world.serve(({ path }) =>
      path === '/'
        ? { status: 301, headers: { location: '/end', ...cc('max-age=100') } }
        : { headers: cc('max-age=10') },
    );
    const reader = session();
    await reader.get(world.url);
    world.tick(10);
    const response = await reader.get(world.url);
    expect([response.history[0].cacheStatus, response.cacheStatus, world.origin.count]).to.eql([
      'hit',
      'miss',
      3,
    ]);
    expect(await outcome(reader.get(`${world.url}/end`))).to.equal('hit:3');
  });

  describe('shared', () => {
    it('prefers s-maxage, and stores an authorised response only where the origin allows', async () => {
      const lifetimeOf = async (value, call) =>
        (await answerWith(cc(value), { shared: true }, 200, call)).expiresIn;
      const signedIn = { auth: { bearer: 'a' } };
      expect(await lifetimeOf('max-age=60, s-maxage=5')).to.equal(5);
      expect(await lifetimeOf('max-age=60', signedIn)).to.equal(null);
      expect(await lifetimeOf('max-age=60, public', signedIn)).to.equal(60);
    });

    it('obeys private and no-store in both modes, also through an injected Policy', async () => {
      for (const cacheControl of [false, true]) {
        for (const value of ['max-age=60, private', 'max-age=60, no-store']) {
          world.serve(() => ({ headers: cc(value) }));
          const shared = world.session({ policy: new Policy({ shared: true, cacheControl }) });
          expect([(await shared.get(world.url)).expiresIn, shared.cookies]).to.eql([null, undefined]);
        }
      }
    });

    it('gives Set-Cookie to the one caller, and neither stores, sends nor serves it', async () => {
      world.serve(() => ({ headers: { 'set-cookie': 'sid=hunter2' } }));
      const shared = world.session({ shared: true });
      expect([(await shared.get(world.url)).cookies, (await shared.get(world.url)).cookies]).to.eql([
        { sid: 'hunter2' },
        {},
      ]);
      expect(textOfFiles(world.dir)).not.to.contain('hunter2');
      await world.session().get(`${world.url}/private`);
      expect((await shared.get(`${world.url}/private`)).fromCache).to.equal(false);
      expect(world.origin.last.headers).not.to.have.property('cookie');
    });
  });
});

describe('urlTtl', () => {
  const matches = (pattern, url) =>
    new Policy({ urlTtl: new Map([[pattern, 5]]) }).ttlFor(new CachedRequest({ url })) === 5;

  for (const [pattern, covered, uncovered] of [
    [
      'site.org',
      ['https://SITE.org/a', 'http://site.org:81'],
      ['http://site.org.evil.com', 'http://evil.com/?site.org', 'http://a.site.org'],
    ],
    [
      '*.site.com',
      ['http://a.b.site.com/x'],
      ['http://site.com', 'http://evil.com/a.site.com', 'http://a.site.com.evil.com'],
    ],
    ['https://Site.org/static', ['http://site.org/static/a.css'], ['http://site.org/a/static']],
    [
      'site.org/*/img/*.png',
      ['http://site.org/a/b/img/c.png?v=1'],
      ['http://site.org/a/b.png', 'http://site.org/a/img/c.gif'],
    ],
    ['site.org:443', ['https://site.org'], ['http://site.org']],
    ['a*a', ['http://aa'], ['http://a']],
    ['/api?v=1', ['http://any.test/api?v=1&w=2'], ['http://any.test/api']],
    ['bücher.de/é', ['http://BÜCHER.de/é'], ['http://bucher.de/é']],
    ['[::1]', ['http://[::1]:81/'], ['http://[::2]/']],
    [/\.json$/g, ['http://a.test/a.json', 'http://a.test/b.json'], ['http://a.test/a.xml']],
  ]) {
    it(`reads ${pattern}`, () => {
      expect([...covered, ...uncovered].filter((url) => matches(pattern, url))).to.eql(covered);
    });
  }
});
