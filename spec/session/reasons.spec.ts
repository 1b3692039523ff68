import { expect } from 'chai';
import { CachedResponse } from '../../lib/index.js';
import { times, useWorld } from '../support/world.js';

describe('cacheReasonCode', () => {
  const world = useWorld();
  const codeOf = async (call) => (await call).cacheReasonCode;

  it('names each step in the life of an entry, and is undefined for a hit', async () => {
    const session = world.session({ ttl: 1 });
    const get = (options) => codeOf(session.get(world.url, options));
    expect([await get({ cacheMode: 'only-if-cached' }), await get(), await get()]).to.eql([
      'only-if-cached',
      'not-cached',
      undefined,
    ]);
    world.tick(1);
    expect([await get(), await get({ cacheMode: 'reload' })]).to.eql(['expired', 'cache-mode']);
    expect([await codeOf(session.put(world.url)), await get()]).to.eql(['method', 'invalidated']);
    world.tick(1);
    world.serve(() => ({ status: 503 }));
    expect([await get({ staleIfError: true }), await get()]).to.eql(['origin-failed', 'status']);
  });

  it('is on a stream too, and survives JSON', async () => {
    const session = world.session();
    const streamed = await session.stream(`${world.url}/stream`);
    streamed.body.destroy();
    const { cacheReasonCode, ...older } = (await session.get(world.url)).toJSON();
    expect([streamed.cacheReasonCode, cacheReasonCode]).to.eql(['not-cached', 'not-cached']);
    expect(CachedResponse.fromJSON({ ...older, cacheReasonCode }).cacheReasonCode).to.equal('not-cached');
    expect(CachedResponse.fromJSON(older).toJSON()).to.eql(older);
  });
});

describe("Cache-Status's fwd", () => {
  const world = useWorld();

  async function statusOf(session, init) {
    const response = await session.fetch(world.url, init);
    await response.text();
    return response.headers.get('cache-status').replace(/^cached-session; |; (ttl|detail)=.*/g, '');
  }

  it('says why the request went out, though the response was not stored', async () => {
    const session = world.session({ ttl: 1 });
    await statusOf(session);
    world.serve(() => ({ status: 500 }));
    expect(await statusOf(session, { cache: 'reload' })).to.equal('fwd=request');
    world.tick(1);
    expect(await statusOf(session)).to.equal('fwd=stale');
  });

  it("is the request's doing where a fresh entry was revalidated or too old", async () => {
    world.serve(({ number }) => ({ status: number === 2 ? 304 : 200, headers: { etag: '"a"' } }));
    const session = world.session();
    await statusOf(session);
    expect(await statusOf(session, { cache: 'no-cache' })).to.equal('fwd=request; fwd-status=304');
    world.tick(5);
    const headers = { 'cache-control': 'max-age=1' };
    expect(await statusOf(session, { headers })).to.equal('fwd=request; stored');
  });

  it("is a collapsed call's own", async () => {
    const session = world.session({ ttl: 1 });
    await statusOf(session);
    world.tick(1);
    expect(await times(2, () => statusOf(session))).to.eql(['fwd=stale; stored', 'fwd=stale; collapsed']);
  });

  it('tells a variant, and an entry that may not be used, from an unknown URL', async () => {
    world.serve(() => ({ headers: { vary: 'x-a' } }));
    await statusOf(world.session());
    expect(await statusOf(world.session(), { headers: { 'x-a': '1' } })).to.equal('fwd=vary-miss; stored');
    expect(await statusOf(world.session({ filter: () => false }))).to.equal('fwd=miss');
  });

  it("is the lookup's where a reload finds nothing", async () => {
    world.serve(() => ({ headers: { vary: 'x-a' } }));
    const session = world.session();
    expect(await statusOf(session, { cache: 'reload' })).to.equal('fwd=uri-miss; stored');
    expect(await statusOf(session, { cache: 'reload', headers: { 'x-a': '1' } })).to.equal(
      'fwd=vary-miss; stored',
    );
  });

  for (const init of [
    { cache: 'reload' },
    { cache: 'no-cache' },
    { headers: { 'cache-control': 'no-cache' } },
    { headers: { 'cache-control': 'max-age=1' } },
    { headers: { 'cache-control': 'min-fresh=9' } },
    { headers: { 'if-none-match': '"other"' } },
  ]) {
    it(`is request for ${JSON.stringify(init)} only while the entry is fresh`, async () => {
      const session = world.session({ ttl: 10 });
      await statusOf(session);
      world.tick(5);
      expect(await statusOf(session, init)).to.equal('fwd=request; stored');
      world.tick(10);
      expect(await statusOf(session, init)).to.equal('fwd=stale; stored');
    });
  }

  it('is method for a write, and bypass for whatever else keeps the cache out', async () => {
    const session = world.session({ methods: ['GET', 'POST'] });
    const mutation = { headers: { 'content-type': 'application/json' }, body: '{"query":"mutation { a }"}' };
    for (const init of [{ method: 'PUT' }, { method: 'POST', ...mutation }]) {
      expect(await statusOf(session, init)).to.equal('fwd=method');
    }
    for (const init of [
      { ttl: 0 },
      { cache: 'no-store' },
      { headers: { 'cache-control': 'no-store' } },
      { headers: { 'if-match': '"a"' } },
      { method: 'POST', body: new Blob(['a']).stream() },
    ]) {
      expect(await statusOf(session, init)).to.equal('fwd=bypass');
    }
  });

  it('is uri-miss after a write has invalidated the entry', async () => {
    const session = world.session();
    await statusOf(session);
    await session.put(world.url);
    expect(await statusOf(session)).to.equal('fwd=uri-miss; stored');
  });

  it("comes with the origin's status where a stale response stands in for it", async () => {
    const session = world.session({ ttl: 1, staleIfError: true });
    await statusOf(session);
    world.tick(1);
    world.serve(() => ({ status: 503 }));
    expect(await times(2, () => statusOf(session))).to.eql(Array(2).fill('fwd=stale; fwd-status=503'));
    await world.origin.stop();
    expect(await statusOf(session)).to.equal('fwd=stale');
  });

  it('is absent where the call did not wait for the origin', async () => {
    const session = world.session({ ttl: 1, staleWhileRevalidate: 60 });
    expect(await statusOf(session, { cache: 'only-if-cached' })).to.match(/^detail=/);
    await statusOf(session);
    world.tick(1);
    expect(await statusOf(session)).to.equal('hit');
  });
});
