import { expect } from 'chai';
import { CachedSession, MemoryStore } from '../../lib/index.js';
import { countAlive } from '../support/garbage.js';
import { MapStore } from '../support/map-store.js';
import { outcome, times, until, useWorld } from '../support/world.js';

describe('memory.maxSize', () => {
  const world = useWorld();

  it('covers the cookies that are remembered for each request', async () => {
    const session = world.session({ store: new MapStore(), memory: { maxSize: '400kB' } });
    const requests = [];
    for (let index = 0; index < 200; index++) {
      for (const name of 'abc')
        session.cookies.setCookieSync(`${name}=${String(index).padEnd(3400)}.`, world.url);
      await session.get(`${world.url}/${index}`);
      requests.push(new WeakRef((await session.get(`${world.url}/${index}`)).request));
    }
    expect(session.stats.hits).to.equal(200);
    // Each holds over 10 kB of cookies.
    expect(await countAlive(requests)).to.be.within(1, 40);
  });

  it('leaves most of the room to entries, however many requests lead to one', async () => {
    world.serve(() => Buffer.alloc(5000));
    const session = world.session({ disk: false, memory: { maxSize: '200kB' }, ignoredParams: ['nonce'] });
    await times(10, (index) => session.get(`${world.url}/${index}?nonce=`));
    for (let nonce = 0; nonce < 500; nonce++) await session.get(`${world.url}/0?nonce=${nonce}`);
    await times(10, (index) => session.get(`${world.url}/${index}?nonce=`));
    expect(world.origin.count).to.equal(10);
  });

  it('counts decoded text that takes two bytes for each character', async () => {
    const held = async (last) => {
      world.serve(() => ({ headers: { 'content-type': 'text/plain' }, body: 'a'.repeat(50_000) + last }));
      const session = world.session({ disk: false, memory: { maxSize: '1MB' } });
      for (let index = 0; index < 2; index++) {
        for (let read = 0; read < 2; read++) (await session.get(`${world.url}/${index}`)).text();
      }
      for (let index = 2; index < 16; index++) await session.get(`${world.url}/${index}`);
      return (await session.cache.info()).entries;
    };
    expect([await held('a'), await held('€')]).to.eql([16, 15]);
  });

  it('holds 1 KB of JSON with a dozen headers, its text and its request in 6.4 kB', async () => {
    const same = ['server', 'x-frame-options', 'x-limit', 'x-reset', 'x-version', 'x-region'];
    world.serve(({ path }) => ({
      headers: {
        ...Object.fromEntries(same.map((name) => [name, 'the same for each'])),
        'content-type': 'application/json',
        etag: `"${path}"`,
        'x-request-id': path.padEnd(36, '0'),
        vary: 'Accept, Accept-Encoding',
      },
      body: JSON.stringify(path.padEnd(1000)),
    }));
    const session = world.session({ disk: false, memory: { maxSize: 100 * 6400 } });
    const requests = [];
    for (let pass = 0; pass < 3; pass++) {
      for (let index = 0; index < 100; index++) {
        const response = await session.get(`${world.url}/items/${index}?page=1`);
        response.text();
        if (pass === 1) requests.push(response.request);
        if (pass === 2) expect(response.request).to.equal(requests[index]);
      }
    }
    expect(world.origin.count).to.equal(100);
  });

  it('keeps parsed JSON only within a quarter, once entries want the room', async () => {
    world.serve(() => JSON.stringify(Array.from({ length: 1000 }, (_, id) => ({ id }))));
    const session = world.session({ disk: false, memory: { maxSize: '1MB' } });
    await times(45, (index) => session.get(`${world.url}/${index}`));
    for (let index = 0; index < 45; index++) {
      for (let read = 0; read < 3; read++) (await session.get(`${world.url}/${index}`)).json();
    }
    expect([world.origin.count, (await session.cache.info()).entries]).to.eql([45, 45]);
  });

  it('evicts the least recently used, whichever have lost their text', async () => {
    world.serve(() => 'a'.repeat(20_000));
    const session = world.session({ disk: false, memory: { maxSize: '500kB' } });
    const evicted = [];
    session.on('evict', ({ key }) => evicted.push(key));
    const keys = [];
    for (let index = 0; index < 30; index++) {
      const response = await session.get(`${world.url}/${index}`);
      if (index < 10) response.text().concat(response.text());
      keys.push(response.cacheKey);
    }
    expect(evicted).to.have.length.above(5).and.eql(keys.slice(0, evicted.length));
  });

  it('counts the shapes of records whose fields vary', async () => {
    const held = async (isVaried) => {
      const recordOf = (id) =>
        Object.fromEntries([...'abcdefghij'].map((name) => [name + (isVaried ? id : 1000), 0]));
      world.serve(({ path }) =>
        JSON.stringify(Array.from({ length: 50 }, (_, at) => recordOf(50 * path.slice(1) + at))),
      );
      const session = world.session({ disk: false, memory: { maxSize: '1MB' } });
      for (let index = 20; index < 50; index++)
        (await session.get(`${world.url}/${index}`)).json({ frozen: true });
      return (await session.cache.info()).entries;
    };
    expect(await held(false)).to.equal(30);
    expect(await held(true)).to.be.within(3, 10);
  });

  it('counts a frozen value, which other entries make room for', async () => {
    world.serve(() => JSON.stringify(Array.from({ length: 1000 }, (_, id) => ({ id }))));
    const session = world.session({ disk: false, memory: { maxSize: '1MB' } });
    const values = [];
    for (let index = 0; index < 45; index++)
      values.push(new WeakRef((await session.get(`${world.url}/${index}`)).json({ frozen: true })));
    // Each has a thousand objects, of 32 bytes or more.
    expect(await countAlive(values)).to.be.within(5, 25);
  });

  it('covers the bodies of remembered requests', async () => {
    world.serve(() => 'found');
    const session = world.session({ store: new MapStore(), methods: ['POST'], memory: { maxSize: '1MB' } });
    const requests = [];
    for (let index = 0; index < 40; index++) {
      const post = () => session.post(world.url, { body: String(index).padEnd(100_000) });
      await post();
      requests.push(new WeakRef((await post()).request));
    }
    expect(await countAlive(requests)).to.be.within(1, 10);
  });

  it('is not kept alive by a response', async () => {
    world.serve(() => '{}');
    const useAndDrop = async () => {
      const session = new CachedSession({ disk: false });
      const other = new WeakRef((await session.get(`${world.url}/other`)).json({ frozen: true }));
      const kept = await session.get(world.url);
      await session.close();
      return [other, kept];
    };
    const [other, kept] = await useAndDrop();
    // V8's compiler, on another thread, may hold the tier for a moment.
    await until(async () => (await countAlive([other])) === 0, 3000);
    expect([kept.json(), kept.json(), kept.json()]).to.eql([{}, {}, {}]);
  });

  it('remembers no request with headers that were changed while it was under way', async () => {
    const options = { store: new MemoryStore(), headers: { authorization: 'alice' } };
    world.serve(({ headers }) => headers.authorization);
    await world.session(options).get(world.url);
    const session = world.session(options);
    const early = outcome(session.get(world.url));
    session.headers.set('authorization', 'bob');
    await session.get(`${world.url}/other`);
    expect([await early, await outcome(session.get(world.url))]).to.eql(['hit:alice', 'miss:bob']);
  });
});

describe('a scan of many entries', () => {
  const world = useWorld();

  for (const [tier, optionsOf] of Object.entries({
    'the memory tier': () => ({ disk: false }),
    'a store that never waits': () => ({ store: new MapStore() }),
  })) {
    it(`in ${tier} lets the event loop turn`, async () => {
      const session = world.session(optionsOf());
      await times(40, (index) => session.get(`${world.url}/${index}`));
      let sinceTurn = 0;
      let longestRun = 0;
      const turn = () => {
        sinceTurn = 0;
        immediate = setImmediate(turn);
      };
      let immediate = setImmediate(turn);
      // Each entry takes a millisecond or more, so a slow machine only makes the runs shorter.
      const where = () => {
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
        longestRun = Math.max(longestRun, ++sinceTurn);
        return false;
      };
      await session.cache.delete({ where }).finally(() => clearImmediate(immediate));
      expect(longestRun).to.be.within(1, 10);
    });
  }
});
