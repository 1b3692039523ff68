import { expect } from 'chai';
import sinon from 'sinon';
import { DiskStore, NetworkError } from '../../lib/index.js';
import { MapStore } from '../support/map-store.js';
import { gate, outcome, rejection, until, useWorld } from '../support/world.js';

describe('invalidation', () => {
  const world = useWorld();

  for (const method of ['POST', 'PUT', 'DELETE', 'M-SEARCH']) {
    it(`by ${method} drops every variant and identity of its URL and its Location, and nothing else`, async () => {
      world.serve((request) =>
        request.method === method
          ? { status: 201, headers: { location: '/b' } }
          : { headers: { vary: 'accept' } },
      );
      const store = new DiskStore({ cacheDir: world.dir });
      const session = world.session({ store });
      const askers = [
        {},
        { headers: { accept: 'xml' } },
        { auth: { bearer: 'a' } },
        { params: { token: 't' } },
        { method: 'HEAD' },
      ];
      const paths = ['/a', '/b', '/a?x=1', '/a/c'];
      for (const path of paths)
        for (const { method = 'GET', ...options } of askers)
          await session.request(method, world.url + path, options);

      const scans = [sinon.spy(store, 'heads'), sinon.spy(store, 'entries')];
      await session.request(method, `${world.url}/a`);
      expect(scans.map((scan) => scan.called)).to.eql([false, false]);
      for (const { cache } of [session, world.session()]) {
        const kept = await Promise.all(
          paths.map(async (path) => [
            ...new Set(await Promise.all(askers.map((asker) => cache.has(world.url + path, asker)))),
          ]),
        );
        // All but the unknown method outdate their path under every query.
        expect(kept).to.eql([[false], [false], [method === 'M-SEARCH'], [true]]);
      }
      expect((await session.get(`${world.url}/a`)).cacheReason).to.equal('invalidated');
      expect((await world.session().get(`${world.url}/a`)).cacheStatus).to.equal('hit');
    });
  }

  it('is not caused by a failed write, a safe method, a cached POST, or another origin', async () => {
    const other = await world.startOrigin(() => ({
      headers: { 'content-location': `${world.url}/`, location: 'http://[' },
    }));
    world.serve(({ method }) => ({ status: method === 'PUT' ? 409 : 200 }));
    const session = world.session();
    await session.get(world.url);
    await session.put(world.url);
    await session.options(world.url);
    await session.post(world.url, { ttl: 60 });
    await session.post(other.url);
    await world.session({ invalidateOnWrite: false }).post(world.url);
    expect(await outcome(world.session().get(world.url))).to.equal('hit:1');
  });

  it('is caused by a write that was meant to be cached but was not stored', async () => {
    world.serve(({ method }) => ({ status: method === 'POST' ? 201 : 200 }));
    const session = world.session({ methods: 'all' });
    await session.get(world.url);
    await session.post(world.url);
    expect(await outcome(session.get(world.url))).to.equal('miss:3');
  });

  it("holds in this process when the store can't be told", async () => {
    const store = new MapStore();
    const session = world.session({ store });
    await session.get(world.url);
    const set = sinon.stub(store, 'set').rejects(new Error('full'));
    await session.put(world.url);
    set.restore();
    expect(await outcome(session.get(world.url))).to.equal('miss:3');
    expect(await outcome(world.session({ store }).get(world.url))).to.equal('hit:3');
  });

  for (const [name, drop] of Object.entries({
    'a write': (session) => session.put(world.url),
    'delete()': (session) => session.cache.delete({ url: world.url }),
    'clear()': (session) => session.cache.clear(),
  })) {
    it(`by ${name} is not undone by a response that was under way`, async () => {
      const answer = gate();
      world.serve(({ number }) => (number === 1 ? answer.opened.then(() => 'old') : 'new'));
      const session = world.session();
      const early = session.get(world.url);
      await until(() => world.origin.count === 1);
      await drop(session);
      expect(await outcome(session.get(world.url))).to.equal('miss:new');
      answer.open();
      expect(await outcome(early)).to.equal('miss:old');
      for (const reader of [session, world.session()])
        expect(await outcome(reader.get(world.url))).to.equal('hit:new');
    });

    it(`by ${name} is not undone by a read that was under way`, async () => {
      const store = new MapStore();
      await world.session({ store }).get(world.url);
      const session = world.session({ store });
      const reading = gate();
      const lookup = store.lookup.bind(store);
      const slow = sinon.stub(store, 'lookup').callThrough();
      slow
        .onFirstCall()
        .callsFake((...args) => lookup(...args).then((found) => reading.opened.then(() => found)));
      const early = session.get(world.url);
      await until(() => slow.called);
      await drop(session);
      reading.open();
      await early;
      expect((await session.get(world.url)).text()).not.to.equal('1');
    });

    it(`by ${name} leaves nothing to serve stale to a call that was under way`, async () => {
      const session = world.session({ ttl: 1, staleIfError: true });
      await session.get(world.url);
      world.tick(1);
      world.serve(async ({ method, socket }) =>
        method === 'GET' ? drop(session).then(() => void socket.destroy()) : 'done',
      );
      expect(await rejection(session.get(world.url))).to.be.instanceOf(NetworkError);
    });
  }

  it("outdates another process's response that was under way", async () => {
    const [reader, writer] = [world.session(), world.session()];
    await writer.get(`${world.url}/other`);
    world.serve(async ({ method, number }) =>
      method === 'GET' && number === 2 ? writer.put(world.url).then(() => 'old') : 'new',
    );
    await reader.get(world.url);
    expect(await outcome(writer.get(world.url))).to.equal('miss:new');
  });
});
