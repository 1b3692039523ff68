import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { listOf } from '../support/map-store.js';
import { runScript } from '../support/processes.js';
import { diskUse, times } from '../support/world.js';
import { keyOf, recordOf } from './contract.js';
import { block, LIMIT, useDiskWorld } from './disk-support.js';

describe('upkeep in steps', () => {
  const world = useDiskWorld();
  const sideFile = (name) => join(world.dir, 'session-v1', name);

  /** Stores one record on a slow disk, and ends the process at once or lets it end. */
  async function shortScript({ DiskStore }, { cacheDir, key, record, statMs, exits }) {
    const { default: fs } = await import('node:fs');
    const { lstatSync } = fs;
    fs.lstatSync = (...args) => {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, statMs);
      return lstatSync(...args);
    };
    const store = new DiskStore({ cacheDir, maxSize: 10e6 });
    fs.writeSync(1, `${await store.set(key, { ...record, body: Buffer.from('body') })}\n`);
    if (exits) process.exit();
  }

  const runShort = (number, statMs, exits = true) =>
    runScript(shortScript, {
      cacheDir: world.dir,
      key: keyOf(number),
      record: recordOf('body'),
      statMs,
      exits,
    });

  it('stores again when only short scripts use a full directory whose sweep takes seconds', async () => {
    await world.populate(46);
    const outcomes = [];
    while (outcomes.length < 8 && !outcomes.includes(true)) outcomes.push(await runShort(100, 7));
    expect([outcomes[0], outcomes.at(-1)]).to.eql([false, true]);
    const keys = await world.keys();
    expect([keys.includes(0), keys.includes(45)]).to.eql([false, true]);
    expect(await listOf(world.store().entries())).to.have.length(keys.length);
  }).timeout(60_000);

  it('gets back within its limit before short scripts have filled it', async () => {
    await world.populate(39);
    const outcomes = [];
    while (outcomes.length < 10 && diskUse(world.dir) > 1.05 * LIMIT) outcomes.push(await runShort(100, 0.5));
    expect([[...new Set(outcomes)], diskUse(world.dir) <= 1.05 * LIMIT]).to.eql([[true], true]);
  }).timeout(60_000);

  it('keeps no process alive, and leaves no lock, after a write has stopped waiting for it', async () => {
    await world.populate(46);
    expect(await runShort(100, 15, false)).to.equal(false);
    expect([(await world.keys()).length, fs.existsSync(sideFile('lock'))]).to.eql([46, false]);
  });

  describe('that close() has cut short', () => {
    const SIZE = 250_000;
    let unused;

    /** Leaves a sweep that has seen all the content and some of the index. */
    beforeEach(async () => {
      await world.populate(40, SIZE);
      const writer = world.store();
      unused = (await writer.get(keyOf(39))).body;
      await writer.delete(keyOf(39));
      const undo = world.intercept(fs, 'readFileSync', (proceed, path) => {
        if (String(path).includes('index-v5')) block(70);
        return proceed();
      });
      const store = world.store({ maxSize: LIMIT });
      await store.set(keyOf(100), recordOf('small'));
      await store.close();
      undo();
    });

    async function resume(options = {}) {
      const store = world.store({ maxSize: LIMIT, ...options });
      await store.set(keyOf(101), recordOf('small'));
      await store.close();
      return store;
    }

    it('goes on where it was, and leaves nothing behind', async () => {
      expect([(await world.keys()).length, fs.existsSync(sideFile('lock'))]).to.eql([40, false]);
      let contentScans = 0;
      world.intercept(fs, 'readdirSync', (proceed, path) => {
        if (path === join(world.dir, 'content-v2', 'sha256')) contentScans++;
        return proceed();
      });
      await resume();
      expect([contentScans, fs.existsSync(sideFile('sweep'))]).to.eql([0, false]);
      expect(diskUse(world.dir)).to.be.within(0.85 * LIMIT, 0.92 * LIMIT);
    });

    it('spares the entries that were used and the content that was written in the meantime', async () => {
      const other = world.store({ maxSize: Infinity, evict: false });
      fs.writeFileSync(sideFile('lock'), 'another host');
      for (const number of [0, 1, 2]) other.touch(keyOf(number));
      await other.set(keyOf(39), recordOf(unused));
      await other.close();
      fs.rmSync(sideFile('lock'));
      const store = await resume();
      const sizes = await Promise.all([0, 1, 2, 3, 39].map(async (n) => (await store.get(keyOf(n)))?.size));
      expect(sizes).to.eql([SIZE, SIZE, SIZE, undefined, SIZE]);
    });

    it('evicts nothing when a program with evict: false takes it up', async () => {
      await resume({ evict: false });
      expect(await world.keys()).to.have.length(41);
    });

    for (const [damage, inflict] of Object.entries({
      'cut short': (text) => text.slice(0, text.length / 2),
      'missing a step': (text) => text.split('\n').toSpliced(-3, 1).join('\n'),
      foreign: () => randomBytes(500),
    })) {
      it(`ends with every remaining entry whole if its journal is ${damage}`, async () => {
        fs.writeFileSync(sideFile('sweep'), inflict(fs.readFileSync(sideFile('sweep'), 'utf8')));
        const store = await resume();
        expect(await listOf(store.entries())).to.have.length((await world.keys()).length);
        expect(diskUse(world.dir)).to.be.within(0.85 * LIMIT, 0.92 * LIMIT);
      });
    }
  });

  it('evicts on a disk that has no room for its journal', async () => {
    await world.populate(42);
    world.slowDown(0.3);
    world.intercept(fs, 'writeFileSync', (proceed, path) => {
      if (path === sideFile('sweep')) throw Object.assign(new Error('ENOSPC'), { code: 'ENOSPC' });
      return proceed();
    });
    await world.store({ maxSize: LIMIT }).tidy();
    expect(diskUse(world.dir)).to.be.below(LIMIT);
  });

  describe('lets the event loop turn', () => {
    /** The most file operations in one turn of the loop, when each takes half a millisecond or more. */
    async function mostOperationsInATurn(work) {
      let [count, most, isDone] = [0, 0, false];
      for (const name of ['lstatSync', 'readFileSync', 'unlinkSync']) {
        world.intercept(fs, name, (proceed) => {
          block(0.5);
          most = Math.max(most, ++count);
          return proceed();
        });
      }
      const turn = () => {
        count = 0;
        if (!isDone) setImmediate(turn);
      };
      turn();
      await work().finally(() => (isDone = true));
      return most;
    }

    it('while it deletes a large file', async () => {
      const store = world.store();
      await store.set(keyOf(1), recordOf(randomBytes(2e6)));
      await store.delete(keyOf(1));
      let largest = 0;
      world.intercept(fs, 'unlinkSync', (proceed, path) => {
        largest = Math.max(largest, fs.statSync(path).size);
        return proceed();
      });
      await store.tidy();
      expect([largest < 1e6, diskUse(world.dir) < 1e6]).to.eql([true, true]);
    });

    for (const [name, work] of Object.entries({
      heads: (store) => listOf(store.heads()),
      entries: (store) => listOf(store.entries()),
      tidy: (store) => store.tidy(),
      'a run of deletions': async (store) => {
        for (let number = 0; number < 60; number++) await store.delete(keyOf(number));
      },
      clear: (store) => world.session({ store }).cache.clear(),
    })) {
      it(`during ${name}`, async () => {
        await world.populate(60, 200_000);
        const store = world.store();
        await times(60, (number) => store.invalidate(keyOf(number)));
        await times(60, () => fs.writeFileSync(join(world.dir, 'tmp', crypto.randomUUID()), ''));
        await store.close();
        expect(await mostOperationsInATurn(() => work(world.store({ maxSize: LIMIT })))).to.be.within(1, 25);
      });
    }
  });
});

describe('the end of a DiskStore', () => {
  const world = useDiskWorld();

  it('comes without close(), once nothing refers to it', async () => {
    await world.populate(39);
    const script = async ({ DiskStore }, { cacheDir, key, record }) => {
      const use = async () => {
        const store = new DiskStore({ cacheDir, maxSize: 10e6 });
        await store.set(key, { ...record, body: Buffer.from('body') });
        await store.get(key);
        store.touch(key);
        return new WeakRef(store);
      };
      const dropped = await use();
      for (let round = 0; round < 500 && dropped.deref(); round++) {
        await new Promise((resolve) => setTimeout(resolve, 10));
        globalThis.gc();
      }
      return dropped.deref() === undefined;
    };
    const input = { cacheDir: world.dir, key: keyOf(100), record: recordOf('body') };
    expect(await runScript(script, input, { env: { ...process.env, NODE_OPTIONS: '--expose-gc' } })).to.equal(
      true,
    );
  });

  it('does not wait for a disk that has stopped answering', async () => {
    await world.populate(39);
    const store = world.store({ maxSize: LIMIT, directRead: false });
    await store.set(keyOf(100), recordOf('body'));
    store.touch(keyOf(1));
    const held = [];
    const hold = (proceed) => new Promise((resolve) => held.push(() => resolve(proceed())));
    const undos = ['lstat', 'utimes'].map((name) => world.intercept(fs.promises, name, hold));
    world.defer(() => [...undos, ...held].forEach((release) => release()));
    await store.close();
    expect(held).not.to.eql([]);
  }).timeout(10_000);

  it('lets a tidy() that is under way finish', async () => {
    await world.populate(42);
    world.slowDown(5);
    const store = world.store({ maxSize: LIMIT });
    await Promise.all([store.tidy(), store.get(keyOf(1)).then(() => store.close())]);
    expect(diskUse(world.dir)).to.be.below(LIMIT);
  });
});
