import { expect } from 'chai';
import { outcome, useWorld } from '../support/world.js';

describe('a clock that steps back', () => {
  const world = useWorld();

  for (const seconds of [1, 600]) {
    it(`by ${seconds} s makes no hit of an entry that was stale on arrival`, async () => {
      world.serve(() => ({ headers: { 'cache-control': 'max-age=0', etag: '"a"' } }));
      const session = world.session({ cacheControl: true });
      await session.get(world.url);
      world.tick(-seconds);
      expect(await outcome(session.get(world.url))).to.equal('miss:2');
    });
  }

  it('makes an entry stale, until it is fetched again', async () => {
    const session = world.session({ ttl: '1h' });
    await session.get(world.url);
    world.tick(-600);
    expect((await session.cache.get(world.url)).cacheStatus).to.equal('stale');
    expect((await session.get(world.url)).cacheReasonCode).to.equal('from-the-future');
    for (const reader of [session, world.session()])
      expect(await outcome(reader.get(world.url))).to.equal('hit:2');
  });

  it("is told apart from another node's clock being a little ahead", async () => {
    await world.session({ clock: () => world.now + 4000 }).get(world.url);
    expect(await outcome(world.session().get(world.url))).to.equal('hit:1');
  });

  it('leaves an entry that never expires, unless the request limits its age', async () => {
    const session = world.session({ ttl: -1 });
    await session.get(world.url);
    world.tick(-600);
    expect(await outcome(session.get(world.url))).to.equal('hit:1');
    const headers = { 'cache-control': 'max-age=60' };
    expect(await outcome(session.get(world.url, { headers }))).to.equal('miss:2');
  });

  it('leaves the entry for offline use and for staleIfError', async () => {
    await world.session().get(world.url);
    world.tick(-600);
    world.serve(() => ({ status: 503 }));
    for (const options of [{ cacheMode: 'only-if-cached' }, { staleIfError: '1m' }])
      expect(await outcome(world.session(options).get(world.url))).to.equal('stale:1');
  });

  it('while a request is under way takes nothing off the Age of its response', async () => {
    world.serve(
      () => (world.tick(-600), { headers: { 'cache-control': 'max-age=60', age: 60, etag: '"a"' } }),
    );
    expect((await world.session({ cacheControl: true }).get(world.url)).isExpired).to.equal(true);
  });
});
