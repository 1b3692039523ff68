import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import cacache from 'cacache';
import { expect } from 'chai';
import { CachedResponse } from '../../lib/index.js';
import { listOf, MapStore } from '../support/map-store.js';
import { filesIn, outcome, rejection, useWorld } from '../support/world.js';

for (const [tiers, optionsOf] of Object.entries({
  'both tiers': () => ({}),
  'memory alone': () => ({ disk: false }),
  'a four-method store': () => ({ store: new MapStore() }),
})) {
  describe(`session.cache on ${tiers}`, () => {
    const world = useWorld();
    let session;
    const paths = async (selector) =>
      (await listOf(session.cache.entries(selector))).map(({ url }) => new URL(url).pathname).sort();

    beforeEach(async () => {
      session = world.session({ baseUrl: world.url, ...optionsOf() });
      await session.get('/api/old', { ttl: 10, tags: ['x'] });
      world.tick(20);
      await session.get('/api/new', { tags: ['x', 'y'] });
      await session.get('/page', { ttl: -1, auth: { bearer: 'a' } });
    });

    it('counts and describes entries', async () => {
      expect(await session.cache.info()).to.eql({ exists: true, entries: 3, fresh: 2, expired: 1, bytes: 3 });
      const { key, ...summary } = (await listOf(session.cache.entries({ expired: true })))[0];
      expect(key).to.match(/^[\da-f]{64}$/);
      expect(summary).to.eql({
        method: 'GET',
        url: `${world.url}/api/old`,
        status: 200,
        size: 1,
        createdAt: new Date(world.now - 20_000),
        expiresAt: new Date(world.now - 10_000),
        isExpired: true,
        tags: ['x'],
      });
    });

    it('looks without the network, as the caller who would ask', async () => {
      expect([
        await session.cache.has('/page'),
        await session.cache.has('/page', { auth: { bearer: 'a' } }),
      ]).to.eql([false, true]);
      expect(await session.cache.get('/api/old')).to.include({ isExpired: true, fromCache: true });
      expect(await session.cache.get('/api/new', { method: 'HEAD' })).to.equal(undefined);
      expect(world.origin.count).to.equal(3);
    });

    it('selects entries that match every condition', async () => {
      const { cacheKey } = await session.get('/api/new');
      expect(await paths({ url: '/page' })).to.eql(['/page']);
      expect(await paths({ pattern: '127.0.0.1/api' })).to.eql(['/api/new', '/api/old']);
      expect(await paths({ pattern: /new$/g })).to.eql(['/api/new']);
      expect(await paths({ key: cacheKey })).to.eql(['/api/new']);
      expect(await paths({ tag: 'x', expired: false })).to.eql(['/api/new']);
      expect(await paths({ olderThan: '15s' })).to.eql(['/api/old']);
      expect(await paths({ where: (entry) => entry.expiresAt === null })).to.eql(['/page']);
    });

    it('deletes, prunes and clears, and says how many', async () => {
      expect(await session.cache.delete({ tag: 'y' })).to.equal(1);
      expect(await session.cache.has('/api/new')).to.equal(false);
      expect([await session.cache.prune(), await paths()]).to.eql([1, ['/page']]);
      expect([await session.cache.clear(), await paths()]).to.eql([1, []]);
    });

    it('deletes nothing for a selector that is empty, misspelt or async', async () => {
      for (const selector of [
        {},
        { url: undefined },
        { tags: 'x' },
        { where: async () => false },
        undefined,
      ]) {
        expect(await rejection(session.cache.delete(selector))).to.be.instanceOf(TypeError);
      }
      expect(await paths()).to.have.length(3);
    });

    it('invalidates a URL for every identity', async () => {
      await session.cache.invalidate('/page');
      expect(await paths()).to.eql(['/api/new', '/api/old']);
    });

    it("resets expiry from now, beyond the reach of the session's rules", async () => {
      expect(await session.cache.resetExpiration('2d', { tag: 'x' })).to.equal(2);
      world.tick(100_000);
      expect(await session.get('/api/new')).to.include({
        cacheStatus: 'hit',
        expiresIn: 72_800,
        age: 100_000,
      });
    });

    it('resets the expiry of entries that would never have died', async () => {
      await session.get('/kept', { staleIfError: true });
      expect(await session.cache.resetExpiration(0)).to.equal(4);
      expect(await session.cache.info()).to.include({ expired: 4 });
    });

    it("adds a hit's tags to its entry", async () => {
      await session.get('/api/new', { tags: ['z'] });
      expect((await listOf(session.cache.entries({ tag: 'z' })))[0].tags).to.eql(['x', 'y', 'z']);
    });

    it('saves a response that was changed, or made by hand', async () => {
      const response = (await session.get('/api/new')).resetExpiration(5);
      expect((await session.get('/api/new')).expiresIn).to.equal(86400);
      expect(await session.cache.save(response)).to.equal(true);
      expect((await session.get('/api/new')).expiresIn).to.equal(5);

      await session.cache.save(new CachedResponse({ url: `${world.url}/made`, body: 'by hand' }));
      expect(await outcome(session.get('/made'))).to.equal('hit:by hand');
      expect(
        await session.cache.save(new CachedResponse({ url: `${world.url}/part`, status: 206 })),
      ).to.equal(false);
    });
  });
}

describe('session.cache in a shared directory', () => {
  const world = useWorld();

  it('sees only its own namespace', async () => {
    const [a, b] = [world.session({ namespace: 'a' }), world.session({ namespace: 'b', memory: false })];
    expect([await outcome(a.get(world.url)), await outcome(b.get(world.url))]).to.eql(['miss:1', 'miss:2']);
    await a.post(world.url);
    await a.cache.clear();
    expect(await outcome(b.get(world.url))).to.equal('hit:2');
  });

  it('saves a response for whoever asked for it, though another has signed in since', async () => {
    const session = world.session();
    await session.cookies.setCookie('sid=ann', world.url);
    const anns = await session.get(world.url, { followRedirects: false });
    await session.cookies.setCookie('sid=bob', world.url);
    await session.cache.save(anns.resetExpiration(5));
    const [entry, ...others] = await listOf(session.cache.entries());
    expect([entry.key, entry.expiresAt, others]).to.eql([anns.cacheKey, anns.expiresAt, []]);
  });

  it('finds an entry whose URL the session no longer caches', async () => {
    await world.session().get(world.url);
    expect(await world.session({ ttl: 0 }).cache.get(world.url)).to.include({ cacheStatus: 'hit' });
  });

  it("touches no file that isn't the cache's, and frees those that are", async () => {
    const foreign = ['notes.txt', 'tmp/draft.txt', 'content-v2/sha256/readme', 'index-v5/readme'];
    for (const folder of ['tmp', 'content-v2/sha256', 'index-v5'])
      mkdirSync(join(world.dir, folder), { recursive: true });
    for (const name of foreign) writeFileSync(join(world.dir, name), 'mine');
    await cacache.put(world.dir, 'theirs', 'data');
    const session = world.session();
    await session.get(world.url);

    expect([await session.cache.verify(), await session.cache.clear()]).to.eql([
      { checked: 1, removed: 0 },
      1,
    ]);
    for (const name of foreign) expect(readFileSync(join(world.dir, name), 'utf8')).to.equal('mine');
    expect((await cacache.get(world.dir, 'theirs')).data.toString()).to.equal('data');
    expect(filesIn(join(world.dir, 'content-v2'))).to.have.length(2);
  });
});
