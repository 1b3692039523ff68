import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import sinon from 'sinon';
import { DiskStore, EncryptedSerializer } from '../../lib/index.js';
import { listOf, MapStore } from '../support/map-store.js';
import { bodyOf, LARGE, waysIn } from '../support/ways.js';
import { gate, outcome, until, useWorld } from '../support/world.js';

const SIZES = { small: 100, large: LARGE };
const RELOAD = { cacheMode: 'reload' };
const OFFLINE = { cacheMode: 'only-if-cached' };

describe('a background refresh', () => {
  const world = useWorld();
  const ways = waysIn(world);
  const filter = (response) => !response.text().startsWith('bad');

  for (const [way, call] of Object.entries(ways)) {
    for (const [name, size] of Object.entries(SIZES)) {
      it(`is stored where the filter reads the body (${way}, ${name})`, async () => {
        world.serve(({ number }) => bodyOf(number, size));
        const session = world.session({ ttl: 1, staleWhileRevalidate: true, closeTimeout: '15s', filter });
        await call(session);
        world.tick(1);
        expect(await call(session)).to.equal('1');
        await session.close();
        expect([await call(session), world.origin.count]).to.eql(['2', 2]);
      });
    }
  }

  it('is not stored where the filter rejects it', async () => {
    world.serve(({ number }) => (number === 1 ? 'good' : 'bad'));
    const session = world.session({ ttl: 1, staleWhileRevalidate: true, filter });
    await ways.fetch(session);
    world.tick(1);
    await ways.fetch(session);
    await session.close();
    expect([world.origin.count, await ways.fetch(session)]).to.eql([2, 'good']);
  });

  it('takes the old entry away if the new body is too large to store', async () => {
    world.serve(({ number }) => bodyOf(number, number === 1 ? 100 : LARGE));
    const options = { ttl: 1, staleWhileRevalidate: true, closeTimeout: '15s', maxBodySize: '1MB', filter };
    const session = world.session(options);
    await ways.fetch(session);
    world.tick(1);
    await ways.fetch(session);
    await session.close();
    expect(await ways.fetch(session)).to.equal('3');
  });

  it('of a buffered call stores nothing that such a call could not read', async () => {
    world.serve(({ number }) => bodyOf(number, number === 2 ? 2_000_000 : 10));
    const session = world.session({ ttl: 1, staleWhileRevalidate: true, maxBodySize: '1MB' });
    const labels = [];
    for (const seconds of [0, 1, 0, 0]) {
      world.tick(seconds);
      labels.push(await ways.get(session));
      await session.close();
    }
    expect(labels).to.eql(['1', '1', '1', '3']);
  });

  it('hangs up on a stream that it will not store', async () => {
    const session = world.session({ ttl: 1, staleWhileRevalidate: true });
    await session.get(world.url);
    world.tick(1);
    world.serve((_, response) => void response.setHeader('content-type', 'text/event-stream').write('a'));
    await ways.fetch(session);
    await until(() => world.origin.count === 2 && world.origin.last.socket.destroyed);
  });

  it('keeps the tags that calls added while it was under way', async () => {
    const session = world.session({ ttl: 1, staleWhileRevalidate: true });
    await session.get(world.url, { tags: ['first'] });
    world.tick(1);
    const answer = gate();
    world.serve(() => answer.opened.then(() => 'new'));
    await session.get(world.url);
    await session.get(world.url, { tags: ['meanwhile'] });
    answer.open();
    await session.close();
    const [{ tags, isExpired }] = await listOf(session.cache.entries());
    expect([tags, isExpired]).to.eql([['first', 'meanwhile'], false]);
  });
});

describe('the response to the later request', () => {
  const world = useWorld();
  const ways = waysIn(world);

  /** The first response stops short of its last byte until it is let go. */
  function holdFirst(size, later = () => 'new') {
    const rest = gate();
    world.serve(({ number }, response) => {
      if (number > 1) return later();
      const body = bodyOf('old', size);
      response.setHeader('content-length', size).write(body.slice(0, -1));
      void rest.opened.then(() => response.end(body.slice(-1)));
      return undefined;
    });
    return rest;
  }

  async function race(first, second, call, rest) {
    const early = call(first);
    await until(() => world.origin.count === 1);
    world.tick(1);
    await ways.stream(second, RELOAD);
    rest.open();
    expect(await early).to.equal('old');
  }

  for (const [way, call] of Object.entries(ways)) {
    for (const [name, size] of Object.entries(SIZES)) {
      for (const asker of ['the same session', 'another session']) {
        it(`wins over a ${name} ${way} that ends after it, from ${asker}`, async () => {
          const session = world.session();
          await race(
            session,
            asker === 'the same session' ? session : world.session(),
            call,
            holdFirst(size),
          );
          const readers = [session, world.session()];
          expect(await Promise.all(readers.map((reader) => call(reader, OFFLINE)))).to.eql(['new', 'new']);
        });
      }
    }
  }

  for (const [name, options] of Object.entries({
    'an encrypted directory': () => ({ serializer: new EncryptedSerializer({ key: Buffer.alloc(32) }) }),
    'a store that takes no streams': () => ({ store: new MapStore() }),
  })) {
    it(`wins over a large stream into ${name}`, async () => {
      const session = world.session({ memory: false, ...options() });
      await race(session, session, ways.stream, holdFirst(LARGE));
      expect(await ways.get(session, OFFLINE)).to.equal('new');
    });
  }

  it('wins when it is the large one', async () => {
    const session = world.session();
    const rest = holdFirst(100, () => bodyOf('new'));
    await race(session, session, ways.get, rest);
    expect(await ways.get(session, OFFLINE)).to.equal('new');
  });

  for (const [name, later] of Object.entries({
    'says that the resource is gone': () => ({ status: 410 }),
    'is too large for any tier': () => bodyOf('new'),
  })) {
    it(`wins when it ${name}`, async () => {
      const session = world.session({ disk: false });
      await race(session, session, ways.get, holdFirst(100, later));
      expect(await session.cache.has(world.url)).to.equal(false);
    });
  }

  it("doesn't keep another variant from being stored", async () => {
    const answer = gate();
    world.serve(async ({ headers: { accept } }) => {
      if (accept === 'early') await answer.opened;
      return { headers: { vary: 'accept' }, body: accept };
    });
    const session = world.session();
    const early = session.get(world.url, { headers: { accept: 'early' } });
    await until(() => world.origin.count === 1);
    world.tick(1);
    await session.get(world.url, { headers: { accept: 'late' }, ...RELOAD });
    answer.open();
    await early;
    for (const accept of ['early', 'late'])
      expect(await outcome(world.session().get(world.url, { headers: { accept } }))).to.equal(
        `hit:${accept}`,
      );
  });

  it('replaces the entry of a node whose clock is ahead', async () => {
    await world.session({ clock: () => world.now + 2000 }).get(world.url);
    world.serve(() => (world.tick(3), 'new'));
    await world.session().get(world.url, RELOAD);
    expect(await outcome(world.session().get(world.url))).to.equal('hit:new');
  });

  it('is asked for without conditions or a fallback, if it is a reload', async () => {
    world.serve(({ number }) => ({ status: number === 1 ? 200 : 503, headers: { etag: '"a"' } }));
    const session = world.session({ staleIfError: true });
    await session.get(world.url);
    const { status } = await session.get(world.url, RELOAD);
    expect([status, world.origin.last.headers['if-none-match']]).to.eql([503, undefined]);
  });

  it('replaces an entry from before the clock stepped back', async () => {
    await world.session().get(world.url);
    world.tick(-600);
    await world.session().get(world.url, RELOAD);
    expect(await outcome(world.session().get(world.url))).to.equal('hit:2');
  });
});

describe("another process's deletion", () => {
  const world = useWorld();

  async function whileFetching(change, options = {}) {
    const [reader, other] = [world.session(options), world.session(options)];
    world.serve(({ number }) => (number === 1 ? change(other).then(() => 'old') : 'new'));
    await reader.get(world.url);
    return [await outcome(reader.get(world.url)), await outcome(world.session(options).get(world.url))];
  }

  for (const [name, change] of Object.entries({
    'a write': (session) => session.put(world.url),
    'delete({ url })': (session) => session.cache.delete({ url: world.url }),
  })) {
    it(`by ${name} outdates a response under way, in a directory that doesn't exist yet`, async () => {
      expect(await whileFetching(change)).to.eql(['miss:new', 'hit:new']);
    });

    it(`by ${name} outdates a response under way, in a store of your own`, async () => {
      expect(await whileFetching(change, { store: new MapStore() })).to.eql(['miss:new', 'hit:new']);
    });
  }

  it('of another URL leaves it alone', async () => {
    const change = (session) => session.cache.delete({ url: `${world.url}/other` });
    expect(await whileFetching(change)).to.eql(['hit:old', 'hit:old']);
  });

  it("spares the URL's entries that the selector doesn't match", async () => {
    const session = world.session({ store: new DiskStore({ cacheDir: world.dir }) });
    await session.get(world.url, { tags: ['doomed'] });
    await session.get(world.url, { auth: { bearer: 'b' } });
    expect(await session.cache.delete({ url: world.url, tag: 'doomed' })).to.equal(1);
    expect(await outcome(world.session().get(world.url, { auth: { bearer: 'b' } }))).to.equal('hit:2');
  });
});

describe('a 404', () => {
  const world = useWorld();

  it('withdraws the entry though the store gave no epoch', async () => {
    const store = new MapStore();
    const session = world.session({ store, ttl: 1 });
    await session.get(world.url);
    world.tick(1);
    sinon.stub(store, 'epochForWrite').rejects(new Error('busy'));
    world.serve(() => ({ status: 404 }));
    await session.get(world.url);
    expect(await session.cache.has(world.url)).to.equal(false);
  });

  it('withdraws no other variant', async () => {
    world.serve(({ number }) => (number < 3 ? { headers: { vary: 'accept' } } : { status: 404 }));
    const session = world.session({ disk: false });
    const [a, b] = ['a', 'b'].map((accept) => ({ headers: { accept } }));
    for (const options of [a, b, { ...a, ...RELOAD }]) await session.get(world.url, options);
    expect([await session.cache.has(world.url, a), await session.cache.has(world.url, b)]).to.eql([
      false,
      true,
    ]);
  });
});

describe('a large stream into a store of your own', () => {
  const world = useWorld();
  const ways = waysIn(world);
  beforeEach(() => world.serve(() => bodyOf('big')));

  it('is stored if the store asks for the head twice', async () => {
    class RetryingStore extends MapStore {
      async setStream(key, chunks, head) {
        const body = await buffer(chunks);
        await head(body.length);
        return this.records.set(key, { ...(await head(body.length)), body }).has(key);
      }
    }
    const session = world.session({ store: new RetryingStore() });
    expect([await ways.stream(session), await ways.get(session, OFFLINE)]).to.eql(['big', 'big']);
  });

  it('is stored if the store reads nothing while it writes', async () => {
    const timers = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    world.defer(() => timers.restore());
    class SerialStore extends MapStore {
      async get(key) {
        await this.writing;
        return super.get(key);
      }

      setStream(key, chunks, headFor) {
        return (this.writing = buffer(chunks).then(async (body) => {
          const head = headFor(body.length);
          await timers.tickAsync(5000);
          return this.records.set(key, { ...(await head), body }).has(key);
        }));
      }
    }
    const session = world.session({ store: new SerialStore() });
    expect([await ways.stream(session), await ways.get(session, OFFLINE)]).to.eql(['big', 'big']);
  });
});
