import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import sinon from 'sinon';
import { CachedSession, CookieJar, DiskStore, MemoryStore } from '../../lib/index.js';
import { RedisStore } from '../../lib/redis.js';
import { countAlive } from '../support/garbage.js';
import { MapStore } from '../support/map-store.js';
import { describeWith, startRedis } from '../support/servers.js';
import { gate, outcome, until, useWorld } from '../support/world.js';

const STALE = { ttl: 1, staleWhileRevalidate: true };

describe('close()', () => {
  const world = useWorld();

  async function refreshing(options, handler) {
    const session = world.session({ ...STALE, ...options });
    await session.get(world.url);
    world.tick(1);
    if (handler) world.serve(handler);
    expect(await outcome(session.get(world.url))).to.equal('stale:1');
    return session;
  }

  it('cancels a refresh that waits on the rate limit', async () => {
    const session = await refreshing({ rateLimit: { requests: 1, per: '1h' } });
    await session.close();
    expect(world.origin.count).to.equal(1);
  });

  it('hangs up on a refresh that outlasts closeTimeout, and keeps the entry', async () => {
    const session = await refreshing({ closeTimeout: 1 }, () => undefined);
    await until(() => world.origin.count === 2);
    await session.close();
    await until(() => world.origin.last.socket.destroyed);
    expect([(await session.cache.get(world.url)).text(), world.faults]).to.eql(['1', []]);
  });

  it('ends though a refresh is stuck in a filter', async () => {
    const filter = sinon.spy((response) => response.text() === '1' || new Promise(() => undefined));
    const session = await refreshing({ closeTimeout: 1, filter });
    await until(() => filter.returnValues.some((value) => value instanceof Promise));
    await session.close();
  });

  it('leaves a refresh to the call that has joined it', async () => {
    const answer = gate();
    const session = await refreshing({ closeTimeout: 1, disk: false }, () => answer.opened.then(() => 'new'));
    await until(() => world.origin.count === 2);
    const joined = outcome(session.get(world.url, { staleWhileRevalidate: false }));
    await session.close();
    answer.open();
    expect(await joined).to.equal('collapsed:new');
  });

  it('lets a call and a stream finish, and closes the store after them', async () => {
    const answer = gate();
    world.serve(({ path }, response) => {
      if (path === '/stream') response.flushHeaders();
      void answer.opened.then(() => response.end('late'));
    });
    const store = new MapStore();
    const close = sinon.spy(store, 'close');
    const session = world.session({ store });
    const call = outcome(session.get(world.url));
    const { body } = await session.stream(`${world.url}/stream`);
    await session.close();
    expect(close.called).to.equal(false);
    answer.open();
    expect([await call, await text(body)]).to.eql(['miss:late', 'late']);
    await until(() => close.called);
    expect([close.callCount, store.records.size]).to.eql([1, 2]);
  });

  for (const [name, start] of Object.entries({
    'a fetch that has only just been called': (session) =>
      session.fetch(world.url).then((response) => response.text()),
    'a response that is not stored and never read': (session) => session.fetch(`${world.url}/missing`),
    'clear()': (session) => session.cache.clear(),
    'a call and a second close()': (session) => session.close() && session.get(world.url),
  })) {
    it(`leaves the store closed after ${name}`, async () => {
      world.serve(({ path }) => (path === '/missing' ? { status: 404, body: Buffer.alloc(300_000) } : 'ok'));
      const store = new MapStore();
      const [attach, close] = [sinon.spy(store, 'attach'), sinon.spy(store, 'close')];
      const session = world.session({ store });
      await session.get(`${world.url}/other`);
      await Promise.all([start(session), session.close()]);
      await until(() => close.callCount === attach.callCount, 3000);
    });
  }

  it('closes a store that hangs on an invalidation', async () => {
    const store = new MapStore();
    const close = sinon.spy(store, 'close');
    const session = world.session({ store, closeTimeout: 1 });
    const invalidate = sinon.stub(store, 'invalidate').returns(new Promise(() => undefined));
    invalidate.onFirstCall().rejects(new Error('busy'));
    await session.put(world.url);
    await session.close();
    expect([invalidate.callCount, close.callCount]).to.eql([2, 1]);
  });

  it('is followed by refreshes once the session is used again', async () => {
    const session = await refreshing({ closeTimeout: '15s' });
    await Promise.all([session.close(), session.close()]);
    world.tick(1);
    expect(await outcome(session.get(world.url))).to.equal('stale:2');
    await session.close();
    expect(await outcome(session.get(world.url))).to.equal('hit:3');
  });

  it('passes on an invalidation that the store had refused', async () => {
    const store = new MapStore();
    const session = world.session({ store });
    await session.get(world.url);
    const set = sinon.stub(store, 'set').rejects(new Error('full'));
    await session.put(world.url);
    set.restore();
    await session.close();
    expect(await outcome(world.session({ store }).get(world.url))).to.equal('miss:3');
  });

  it('keeps the memory tier where there is no other', async () => {
    const session = world.session({ disk: false });
    await session.get(world.url);
    await session.close();
    expect(await outcome(session.get(world.url))).to.equal('hit:1');
  });

  it('forgets what a shared store may change meanwhile', async () => {
    const store = new MemoryStore();
    const [closed, other] = [world.session({ store }), world.session({ store })];
    await closed.get(world.url);
    await closed.close();
    await other.put(world.url);
    expect(await outcome(closed.get(world.url))).to.equal('miss:3');
  });

  it('refuses a closeTimeout that is no time', () => {
    expect(() => new CachedSession({ closeTimeout: 'soon' })).to.throw(TypeError, /closeTimeout/);
  });
});

describeWith(['redis-server'], 'close() on Redis', () => {
  const world = useWorld();
  let server;
  beforeEach(async () => (server = await startRedis()));
  afterEach(() => server.stop());

  const node = (options) =>
    world.session({ store: new RedisStore({ url: server.url, timeout: '5s' }), ...options });
  const clients = () => server.cli('client', 'list').split('\n').length - 1;

  it("doesn't serve from memory what another node invalidated meanwhile", async () => {
    const closed = node();
    await closed.get(world.url);
    await until(async () => (await closed.get(world.url)).source === 'memory');
    await closed.close();
    await node().put(world.url);
    await closed.get(`${world.url}/reconnects`);
    expect((await closed.get(world.url)).cacheStatus).to.equal('miss');
  });

  it('leaves no connection after a call that ends later', async () => {
    const answer = gate();
    world.serve(() => answer.opened.then(() => 'late'));
    const session = node();
    const call = outcome(session.get(world.url));
    await until(() => world.origin.count === 1);
    await session.close();
    answer.open();
    expect(await call).to.equal('miss:late');
    await until(() => clients() === 0);
    expect([await outcome(node().get(world.url)), world.faults]).to.eql(['hit:late', []]);
  });

  it('leaves no connection and no lease after a refresh that it cancels', async () => {
    const session = node({ ...STALE, closeTimeout: 1 });
    await session.get(world.url);
    world.tick(1);
    world.serve(() => undefined);
    await session.get(world.url);
    await until(() => world.origin.count === 2);
    await session.close();
    await until(() => clients() === 0);
    world.serve(() => 'new');
    expect(await outcome(node({ ttl: 1 }).get(world.url))).to.equal('miss:new');
  });
});

describe('a session that is dropped without close()', () => {
  const world = useWorld();

  async function useAndDrop(options) {
    const session = new CachedSession({
      clock: world.clock,
      ...(!options.store && { cacheDir: world.dir }),
      ...options,
    });
    session.on('cacheError', () => session.stats);
    await session.get(world.url);
    await session.get(world.url);
    return new WeakRef(session);
  }

  for (const [name, optionsOf] of Object.entries({
    nothing: () => ({ rateLimit: { requests: 10, per: '1h' } }),
    'a store': () => ({ store: new DiskStore({ cacheDir: world.dir }) }),
    'a jar': () => ({ cookieJar: new CookieJar(), cookieFile: join(world.root, 'cookies.json') }),
  })) {
    it(`is collected when it shares ${name}`, async () => {
      world.serve(() => ({ headers: { 'set-cookie': 'a=1' } }));
      const shared = optionsOf();
      const dropped = await useAndDrop(shared);
      await until(async () => (await countAlive([dropped])) === 0, 3000);
      expect((await world.session(shared).get(world.url)).cacheStatus).to.equal('hit');
    });
  }

  it("doesn't close a shared store, or keep the last session from closing it", async () => {
    const store = new MapStore();
    const close = sinon.spy(store, 'close');
    const dropped = await useAndDrop({ store });
    await until(async () => (await countAlive([dropped])) === 0, 3000);
    expect(close.called).to.equal(false);
    const session = world.session({ store });
    await until(async () => {
      await session.get(world.url);
      await session.close();
      return close.called;
    });
  });
});
