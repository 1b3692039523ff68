import { expect } from 'chai';
import { CachedResponse, CompressedSerializer } from '../../lib/index.js';
import { MapStore } from '../support/map-store.js';
import { outcome, useWorld } from '../support/world.js';

describe('a stored entry with a damaged field', () => {
  const world = useWorld();

  for (const change of [
    { url: 'x' },
    { status: -1 },
    { statusText: null },
    { method: 7 },
    { headers: [[null, 'x']] },
    { history: [{ url: '', status: 302, statusText: '', headers: [] }] },
    { receivedAt: 1e300 },
    { tags: [{}] },
    { secretParams: [null] },
    { placeholder: [] },
    { path: {} },
  ]) {
    it(`is a miss and a fault: ${JSON.stringify(change)}`, async () => {
      const store = new MapStore();
      await world.session({ store }).get(world.url);
      for (const record of store.records.values())
        record.meta = JSON.stringify({ ...JSON.parse(record.meta), ...change });
      expect(await outcome(world.session({ store }).get(world.url))).to.equal('miss:2');
      expect(world.faults).to.have.length(1);
    });
  }

  it('is a miss and a fault when a store has lost its codec', async () => {
    world.serve(() => 'a'.repeat(1000));
    const options = { store: new MapStore(), serializer: new CompressedSerializer() };
    await world.session(options).get(world.url);
    for (const record of options.store.records.values()) delete record.codec;
    expect(await world.session(options).get(world.url)).to.include({ cacheStatus: 'miss', size: 1000 });
    expect(world.faults).to.have.length(1);
  });

  it('is fetched anew when its validator cannot be sent', async () => {
    const options = { store: new MapStore(), ttl: 60 };
    world.serve(() => ({ headers: { etag: '"v1"' } }));
    await world.session(options).get(world.url);
    for (const record of options.store.records.values()) record.meta = record.meta.replace('v1', '\\u0001');
    world.tick(90);
    expect((await world.session(options).get(world.url)).text()).to.equal('2');
  });

  it('is not one whose URL is all placeholder', async () => {
    world.serve(({ path }) => (path === '/' ? { status: 302, headers: { location: '/next' } } : 'page'));
    const [store, headers] = [new MapStore(), { cookie: `back=${world.url}/next` }];
    await world.session({ store }).get(world.url, { headers });
    expect(await outcome(world.session({ store }).get(world.url, { headers }))).to.equal('hit:page');
  });
});

describe('a damaged Link header', () => {
  it('ends an unclosed quote at the end of the header', () => {
    const headers = { link: '</1>; rel=prev, </3>; rel="next' };
    const { links } = new CachedResponse({ url: 'http://site.test/', headers });
    expect([links.prev?.url, links.next?.url]).to.eql(['http://site.test/1', 'http://site.test/3']);
  });
});
