import { existsSync, statSync } from 'node:fs';
import { expect } from 'chai';
import { TTL_DISABLED, TTL_PERMANENT } from '../../lib/index.js';
import { runScript } from '../support/processes.js';
import { fingerprintOf, outcome, rejection, useWorld } from '../support/world.js';

describe('caching by lifetime', () => {
  const world = useWorld();

  it('fetches once, then answers from memory, then from disk in another process with the origin down', async () => {
    const session = world.session({ ttl: '10m', clock: Date.now });
    const [first, second] = [await session.get(world.url), await session.get(world.url)];
    expect(first).to.include({ cacheStatus: 'miss', source: 'network', fromCache: false });
    expect(second).to.include({ cacheStatus: 'hit', source: 'memory', fromCache: true });
    await world.origin.stop();

    const later = await runScript(
      async ({ CachedSession }, { cacheDir, url }) => {
        const restarted = new CachedSession({ cacheDir, ttl: '10m' });
        const responses = [await restarted.get(url), await restarted.get(url)];
        return responses.map((response) => `${response.source}:${response.text()}`);
      },
      { cacheDir: world.dir, url: world.url },
    );
    expect(later).to.eql(['disk:1', 'memory:1']);
  });

  it('creates the directory on the first write, for its owner only', async () => {
    const session = world.session();
    await session.post(world.url);
    expect(await session.cache.info()).to.include({ exists: false });
    expect(existsSync(world.dir)).to.equal(false);
    await session.get(world.url);
    expect(statSync(world.dir).mode & 0o777).to.equal(0o700);
  });

  for (const [ttl, seconds] of [
    [undefined, 86400],
    [90, 90],
    [0.5, 0.5],
    ['500ms', 0.5],
    ['1h 30m', 5400],
    ['2 Days', 172800],
    ['3600', 3600],
    [new Date(Date.UTC(2030, 0, 1, 0, 1)), 60],
  ]) {
    it(`expires after ${seconds} s for a ttl of ${ttl}`, async () => {
      const session = world.session({ ttl });
      const response = await session.get(world.url);
      expect(response.expiresIn).to.equal(seconds);
      world.now += seconds * 1000 - 1;
      expect(await outcome(session.get(world.url))).to.equal('hit:1');
      world.now += 1;
      expect(response.isExpired).to.equal(true);
      expect(await session.get(world.url)).to.include({ cacheStatus: 'miss', cacheReason: 'expired' });
    });
  }

  it('never expires with -1 or Infinity', async () => {
    for (const ttl of [TTL_PERMANENT, Infinity, '-1']) {
      await world.session({ ttl }).get(`${world.url}/${ttl}`);
      world.tick(1e9);
      const hit = await world.session({ ttl }).get(`${world.url}/${ttl}`);
      expect(hit).to.include({ cacheStatus: 'hit', expiresAt: null, expiresIn: Infinity, isExpired: false });
    }
  });

  it('neither reads nor writes with a ttl of 0', async () => {
    const session = world.session();
    await session.get(world.url);
    expect(await session.get(world.url, { ttl: TTL_DISABLED })).to.include({
      cacheStatus: 'bypass',
      expiresIn: null,
    });
    expect(await outcome(session.get(world.url))).to.equal('hit:1');
  });

  it("ranks the call's ttl over urlTtl over the session's", async () => {
    const session = world.session({ ttl: 10, urlTtl: { '127.0.0.1/a': 20, '*/never': 0 } });
    expect((await session.get(`${world.url}/a/1`, { ttl: 30 })).expiresIn).to.equal(30);
    expect((await session.get(`${world.url}/a/2`)).expiresIn).to.equal(20);
    expect((await session.get(`${world.url}/b`)).expiresIn).to.equal(10);
    expect((await session.get(`${world.url}/never`)).cacheStatus).to.equal('bypass');
    expect((await session.get(`${world.url}/never`, { ttl: 5 })).expiresIn).to.equal(5);
  });

  it('applies a shorter lifetime to what is stored, and never a longer one', async () => {
    const writer = world.session({ ttl: 100 });
    await writer.get(`${world.url}/rule`);
    await writer.get(`${world.url}/call`, { ttl: 100 });
    world.tick(20);
    expect((await world.session({ ttl: 1000 }).get(`${world.url}/rule`)).expiresIn).to.equal(80);
    const shorter = world.session({ ttl: 10 });
    expect(await outcome(shorter.get(`${world.url}/call`))).to.equal('hit:2');
    expect(await outcome(shorter.get(`${world.url}/rule`))).to.equal('miss:3');
    expect(await outcome(shorter.get(`${world.url}/call`, { ttl: 15 }))).to.equal('miss:4');
  });

  it('caches GET and HEAD, and other methods only when asked', async () => {
    const session = world.session();
    for (const verb of ['post', 'put', 'patch', 'delete', 'options']) {
      expect((await session[verb](world.url)).cacheReason).to.equal(
        `method ${verb.toUpperCase()} is not cached`,
      );
      await session[verb](world.url, { ttl: 60 });
      expect((await session[verb](world.url, { ttl: 60 })).cacheStatus).to.equal('hit');
    }
    for (const methods of [['post'], 'all']) {
      const opted = world.session({ methods, disk: false });
      await opted.request('post', world.url);
      expect((await opted.post(world.url)).cacheStatus).to.equal('hit');
    }
  });

  it('stores only 200 unless statuses says otherwise', async () => {
    world.serve(() => ({ status: 404 }));
    expect(await world.session().get(world.url)).to.include({
      ok: false,
      cacheReason: 'not stored: status 404',
    });
    for (const statuses of [[404], 'all']) {
      const session = world.session({ statuses, disk: false });
      await session.get(world.url);
      expect(await session.get(world.url)).to.include({ status: 404, cacheStatus: 'hit' });
    }
  });

  it('applies the filter on write and on read, and deletes what it rejects', async () => {
    await world.session().get(world.url);
    const session = world.session({ filter: async (response) => Number(response.text()) > 2 });
    expect((await session.get(world.url)).cacheReason).to.equal('not stored: rejected by the filter');
    expect((await world.session().cache.info()).entries).to.equal(0);
    expect(await outcome(session.get(world.url))).to.equal('miss:3');
    expect(await outcome(session.get(world.url))).to.equal('hit:3');
  });

  it("follows the Fetch standard's cache modes", async () => {
    const session = world.session({ ttl: 10 });
    const get = (cacheMode) => outcome(session.get(world.url, { cacheMode }));
    expect(await session.get(world.url, { cacheMode: 'only-if-cached' })).to.include({
      status: 504,
      fromCache: false,
    });
    expect([await get('force-cache'), await get('no-store'), await get('default')]).to.eql([
      'miss:1',
      'bypass:2',
      'hit:1',
    ]);
    expect([await get('reload'), await get('no-cache'), await get('force-cache')]).to.eql([
      'miss:3',
      'miss:4',
      'hit:4',
    ]);
    world.tick(11);
    expect([await get('force-cache'), await get('only-if-cached')]).to.eql(['stale:4', 'stale:4']);
  });

  it('lets nothing reach the network offline, and deletes nothing', async () => {
    world.serve(() => ({ headers: { vary: 'accept' } }));
    await world.session().get(world.url);
    const offline = world.session({ cacheMode: 'only-if-cached' });
    const refused = [
      await offline.get(world.url, { headers: { accept: 'text/xml' } }),
      await offline.post(world.url),
      await offline.get(world.url, { ttl: 0 }),
      await offline.get(`${world.url}/other`, { cacheMode: 'reload' }),
      await offline.fetch(`${world.url}/other`, { cache: 'no-store' }),
      await offline.stream(`${world.url}/other`),
      await world.session({ cacheMode: 'only-if-cached', filter: () => false }).get(world.url),
    ];
    expect(refused.map(({ status }) => status)).to.eql(Array(7).fill(504));
    expect(await outcome(offline.get(world.url, { cacheMode: 'reload' }))).to.equal('hit:1');
    expect(world.origin.count).to.equal(1);
  });

  it('never changes the lower tier when read-only', async () => {
    const writer = world.session();
    await writer.get(world.url);
    await writer.close();
    const before = fingerprintOf(world.dir);
    const session = world.session({ readOnly: true });
    expect(await outcome(session.get(world.url, { tags: ['t'] }))).to.equal('hit:1');
    await session.get(`${world.url}/new`);
    await session.post(world.url);
    expect(await outcome(session.get(world.url))).to.equal('miss:4');
    await session.cache.clear();
    await session.close();
    expect(fingerprintOf(world.dir)).to.eql(before);
  });

  it("sees another process's change after memory.maxAge", async () => {
    const session = world.session({ memory: { maxAge: 5 } });
    await session.get(world.url);
    await world.session().get(world.url, { cacheMode: 'reload' });
    expect(await outcome(session.get(world.url))).to.equal('hit:1');
    world.tick(5);
    expect(await outcome(session.get(world.url))).to.equal('hit:2');
  });

  it('works with either tier alone, or with neither', async () => {
    const sources = [];
    for (const options of [{ disk: false }, { memory: false }, { disk: false, memory: false }]) {
      const session = world.session(options);
      await session.get(world.url);
      world.tick(3600);
      sources.push((await session.get(world.url)).source);
    }
    expect(sources).to.eql(['memory', 'disk', 'network']);
  });

  it('bounds the memory tier in bytes, and reports evictions', async () => {
    world.serve(() => ({ headers: { 'content-type': 'image/png' }, body: Buffer.alloc(20_000) }));
    const evicted = [];
    const session = world
      .session({ memory: { maxSize: '100kB' } })
      .on('evict', (event) => evicted.push(event));
    const first = await session.get(`${world.url}/0`);
    for (let index = 1; index < 6; index++) await session.get(`${world.url}/${index}`);
    expect(evicted[0]).to.eql({ key: first.cacheKey, source: 'memory', reason: 'size' });
    expect((await session.get(`${world.url}/5`)).source).to.equal('memory');
    expect((await session.get(`${world.url}/0`)).source).to.equal('disk');
  });

  it('counts outcomes, and tells listeners, whose failures cost no call', async () => {
    const seen = [];
    const listener = (response) => seen.push(response.cacheStatus);
    const session = world.session().on('response', listener);
    await session.get(world.url);
    await session.get(world.url);
    await session.post(`${world.url}/other`);
    await session.off('response', listener).get(world.url);
    expect(seen).to.eql(['miss', 'hit', 'bypass']);
    expect(session.stats).to.include({
      hits: 2,
      memoryHits: 2,
      misses: 1,
      bypassed: 1,
      bytesSaved: 2,
      hitRate: 2 / 3,
    });

    const warning = new Promise((resolve) => process.once('warning', resolve));
    session.on('response', () => Promise.reject(new Error('oops')));
    expect((await session.get(world.url)).ok).to.equal(true);
    expect((await warning).message).to.contain('oops');
  });

  it('puts no cache option on the wire', async () => {
    const session = world.session({ ttl: 5, staleIfError: true, cacheControl: true });
    for (const cacheMode of ['reload', 'no-cache', 'no-store']) {
      await session.get(world.url, { cacheMode, ttl: 9, tags: ['t'], staleWhileRevalidate: 3 });
      expect(world.origin.last.url).to.equal('/');
      expect(world.origin.last.headers).to.have.all.keys(
        'host',
        'connection',
        'user-agent',
        'accept',
        'accept-encoding',
      );
    }
  });

  it('fails a call whose clock gives no time', async () => {
    expect((await rejection(world.session({ clock: () => new Date() }).get(world.url))).message).to.contain(
      'clock',
    );
  });
});
