import { expect } from 'chai';
import { runScript } from '../support/processes.js';
import { keyOf, recordOf } from './contract.js';
import { useDiskWorld } from './disk-support.js';

// Jest and Vitest use sinon's fake timers too. Each spec has its own process, which ends with status 13 if a call hangs.
describe('under fake timers', () => {
  const world = useDiskWorld();

  // Node's own streams and sockets stop without the real `nextTick`.
  it('a session misses, hits, prunes and closes, and does so again once they are restored', async () => {
    const script = async ({ CachedSession }, { cacheDir, url }) => {
      const { default: sinon } = await import('sinon');
      const use = async (path) => {
        const session = new CachedSession({ cacheDir, memory: false, ttl: Infinity });
        const statuses = new Set();
        for (let call = 0; call < 300; call++) statuses.add((await session.get(url + path)).cacheStatus);
        await session.cache.prune();
        await session.close();
        return [...statuses];
      };
      const timers = sinon.useFakeTimers({ toNotFake: ['nextTick'] });
      const faked = await use('/faked');
      timers.restore();
      return [faked, await use('/restored')];
    };
    expect(await runScript(script, { cacheDir: world.dir, url: world.url })).to.eql([
      ['miss', 'hit'],
      ['miss', 'hit'],
    ]);
  });

  it('one disk hit leaves the later ones working', async () => {
    await world.session({ ttl: Infinity, clock: Date.now }).get(world.url);
    const script = async ({ CachedSession }, { cacheDir, url }) => {
      const { default: sinon } = await import('sinon');
      const session = new CachedSession({ cacheDir, memory: false, ttl: Infinity });
      const timers = sinon.useFakeTimers({ now: Date.now() });
      const sources = new Set([(await session.get(url)).source]);
      timers.restore();
      for (let call = 0; call < 300; call++) sources.add((await session.get(url)).source);
      return [...sources];
    };
    expect(await runScript(script, { cacheDir: world.dir, url: world.url })).to.eql(['disk']);
  });

  for (const directRead of [true, false]) {
    it(`a store loaded after them evicts, reads, tidies and closes (directRead: ${directRead})`, async () => {
      await world.populate(46);
      const script = async ({ DiskStore }, { options, key, record }) => {
        const { default: sinon } = await import('sinon');
        const timers = globalThis.earlyTimers;
        timers.restore();
        // tsx tries a socket as it starts, whose failure would be counted among the pending ticks.
        for (let turn = 0; turn < 2; turn++) await new Promise(setImmediate);
        const all = sinon.useFakeTimers();
        const store = new DiskStore(options);
        const isStored = await store.set(key, { ...record, body: Buffer.from('body') });
        store.touch(key);
        const body = String((await store.get(key)).body);
        await store.tidy();
        await store.close();
        const pending = timers.countTimers() + all.countTimers();
        all.restore();
        return { isStored, body, pending };
      };
      const preload = `import sinon from '${import.meta.resolve('sinon')}';
        globalThis.earlyTimers = sinon.useFakeTimers({ toNotFake: ['nextTick'] });
        (await import('node:module')).syncBuiltinESMExports();`;
      const env = {
        ...process.env,
        // tsx would be tidying its cache meanwhile, and its ticks would be counted.
        TSX_DISABLE_CACHE: '1',
        NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(preload)}`,
      };
      const input = {
        options: { cacheDir: world.dir, maxSize: 10e6, directRead },
        key: keyOf(100),
        record: recordOf('body'),
      };
      expect(await runScript(script, input, { env })).to.eql({ isStored: true, body: 'body', pending: 0 });
    });
  }

  it('uses are recorded, and upkeep goes on, without the clock being advanced', async () => {
    await world.populate(39);
    const script = async ({ DiskStore }, { cacheDir, keys, record }) => {
      const { default: sinon } = await import('sinon');
      const realTimeout = setTimeout;
      sinon.useFakeTimers({ now: Date.now(), toNotFake: ['nextTick'] });
      const store = new DiskStore({ cacheDir, maxSize: 10e6 });
      store.touch(keys[0]);
      await store.set(keys[2], { ...record, body: Buffer.from('body') });
      for (let round = 0; round < 500 && (await store.get(keys[1])); round++)
        await new Promise((resolve) => realTimeout(resolve, 10));
      return [!!(await store.get(keys[0])), !!(await store.get(keys[1]))];
    };
    const input = { cacheDir: world.dir, keys: [0, 1, 100].map(keyOf), record: recordOf('body') };
    expect(await runScript(script, input)).to.eql([true, false]);
  });
});
