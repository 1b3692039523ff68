import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { DiskStore } from '../lib/index.js';
import * as format2 from './fixtures/calls-2.js';
import { CALLS, WRITTEN_AT } from './fixtures/calls.js';
import { listOf } from './support/map-store.js';
import { serveFile } from './support/ranges.js';
import { outcome, textOfFiles, useWorld } from './support/world.js';

describe('a cache of format 1', () => {
  const world = useWorld();

  beforeEach(() => {
    cpSync(new URL('fixtures/format-1', import.meta.url), world.dir, { recursive: true });
    world.now = WRITTEN_AT + 1000;
  });

  for (const { name, session: options, method = 'GET', url, call, cookie, isInvalidated } of CALLS) {
    it(`${isInvalidated ? 'misses' : 'hits'} for ${name}`, async () => {
      const session = world.session({ ...options, cacheMode: 'only-if-cached' });
      if (cookie) await session.cookies.setCookie(cookie, url);
      const response = await session.request(method, url, call);
      if (isInvalidated) return expect(response.cacheReason).to.contain('invalidated');
      expect([
        response.cacheStatus,
        response.lines()[0],
        response.url.includes('REDACTED'),
        world.faults,
      ]).to.eql(['hit', name, false, []]);
    });
  }

  it('verifies whole', async () => {
    const session = world.session();
    expect((await session.cache.verify()).removed).to.equal(0);
    expect((await session.cache.info()).entries).to.equal(12);
  });
});

describe('a cache and a cookie file of format 2', () => {
  const world = useWorld();
  const { bodyOf, COOKIES, SITE } = format2;
  const cookieFile = () => join(world.root, 'cookies.json');
  const online = (options) => world.session({ baseUrl: SITE, proxy: world.url, ...options });
  const offline = (options) => online({ ...options, cacheMode: 'only-if-cached' });

  beforeEach(() => {
    cpSync(new URL('fixtures/format-2', import.meta.url), world.root, { recursive: true });
    world.now = format2.WRITTEN_AT + 1000;
  });

  for (const call of format2.CALLS) {
    it(`${call.isInvalidated ? 'misses' : 'hits'} for ${call.name}`, async () => {
      const session = offline({ ...call.session, ...(call.usesCookieFile && { cookieFile: cookieFile() }) });
      if (call.isInvalidated)
        return expect((await session.get(call.url)).cacheReason).to.contain('invalidated');
      expect([await bodyOf(session, call), world.faults]).to.eql([call.name, []]);
    });
  }

  it("misses for the sign-in's cookies without their file", async () => {
    const session = offline();
    for (const cookie of COOKIES) await session.cookies.setCookie(cookie, SITE);
    expect((await session.get('/page')).status).to.equal(504);
  });

  it('still knows after a write which cookie a public GET set', async () => {
    const session = online({ cookieFile: cookieFile() });
    await session.post('/orders');
    expect(world.origin.last.headers.cookie).to.contain('region=eu');
    expect(await outcome(session.get('/page'))).to.equal('hit:a sign-in that changed no cookie');
  });

  it('is outdated by a write to a path', async () => {
    await online().put('/t/2');
    expect(await offline().cache.has('/t?select=b')).to.equal(false);
  });

  it('tells the credentials in a query apart, and holds none', async () => {
    expect(textOfFiles(world.dir)).not.to.contain('secret-');
    const listed = await listOf(offline().cache.entries({ url: '/kv?key=secret-3' }));
    expect(listed.map(({ size }) => size)).to.eql(['a credential in the query'.length]);
  });

  it('has records of version 1 and revision 2, as those written now are', async () => {
    await online().get('/new');
    const store = new DiskStore({ cacheDir: world.dir });
    world.defer(() => store.close());
    const marks = (await listOf(store.heads())).map(([, { version, revision }]) => [version, revision]);
    expect(marks).to.eql(Array(format2.CALLS.length + 1).fill([1, 2]));
  });

  it('verifies whole', async () => {
    const session = offline();
    expect((await session.cache.verify()).removed).to.equal(0);
    expect((await session.cache.info()).entries).to.equal(format2.CALLS.length - 1);
  });
});

describe('the parts of a response in format 2', () => {
  const world = useWorld();
  const url = `${format2.SITE}/file`;

  it('answer a range, and are resumed from', async () => {
    cpSync(new URL('fixtures/format-2-parts', import.meta.url), world.dir, { recursive: true });
    world.now = format2.WRITTEN_AT + 1000;
    const file = serveFile(world, Buffer.from('abcdefghij'));
    const session = world.session({ proxy: world.url });
    expect(await outcome(session.get(url, { headers: { range: 'bytes=1-4' } }))).to.equal('hit:bcde');
    expect([await outcome(session.get(url)), file.ranges]).to.eql(['miss:abcdefghij', ['bytes=6-']]);
  });
});
