import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import { diskUse, gate, until } from '../support/world.js';
import { keyOf, recordOf } from './contract.js';
import { LIMIT, useDiskWorld } from './disk-support.js';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;

describe('a sweep and the time', () => {
  const world = useDiskWorld();
  let offsetMs;

  beforeEach(() => {
    offsetMs = 0;
    world.intercept(Date, 'now', (proceed) => proceed() + offsetMs);
  });

  const stepClock = (ms) => (offsetMs += ms);
  const passTime = (ms) => [stepClock(ms), world.intercept(os, 'uptime', (proceed) => proceed() + ms / 1000)];

  it("stores and invalidates where the uptime can't be read", async () => {
    world.intercept(os, 'uptime', () => {
      throw new Error('uv_uptime returned EPERM');
    });
    const session = world.session({ memory: false });
    const status = async () => (await session.get(world.url)).cacheStatus;
    const statuses = [await status(), await status()];
    await session.cache.invalidate(world.url);
    expect([...statuses, await status(), world.faults]).to.eql(['miss', 'hit', 'miss', []]);
  });

  /** A whole sweep, with `meanwhile` run once it has listed the index, so that it misses a new entry. */
  async function sweepAround(meanwhile) {
    const undo = world.intercept(fs.promises, 'readdir', async (proceed, path) => {
      const names = await proceed();
      if (path !== join(world.dir, 'index-v5')) return names;
      undo();
      await meanwhile();
      return names;
    });
    await world.store({ directRead: false }).tidy();
  }

  async function leaveUnusedContent(store) {
    await store.set(keyOf(1), recordOf('shared'));
    await store.delete(keyOf(1));
  }

  function streamInto(store, key, pause = Promise.resolve()) {
    const { body, ...head } = recordOf(randomBytes(9e6));
    async function* chunks() {
      yield body.subarray(0, 1e6);
      await pause;
      yield body.subarray(1e6);
    }
    return store.setStream(key, chunks(), async () => head, body.length);
  }

  for (const stepMs of [-10 * MINUTE, 2 * HOUR]) {
    describe(`when the clock steps ${stepMs < 0 ? 'back' : 'forward'}`, () => {
      for (const body of ['shared', 'new']) {
        it(`spares ${body} content that is written during the sweep`, async () => {
          const store = world.store();
          await leaveUnusedContent(store);
          await sweepAround(() => (stepClock(stepMs), store.set(keyOf(2), recordOf(body))));
          expect(String((await store.get(keyOf(2))).body)).to.equal(body);
        });
      }

      it('still frees what nothing uses', async () => {
        const store = world.store();
        await leaveUnusedContent(store);
        stepClock(stepMs);
        await store.tidy();
        expect(world.filesIn('content-v2')).to.eql([]);
      });

      it('spares a stream that is being written', async () => {
        const store = world.store();
        const rest = gate();
        const stored = streamInto(store, keyOf(1), rest.opened);
        await until(() => diskUse(join(world.dir, 'tmp')) >= 1e6);
        stepClock(stepMs);
        await world.store().tidy();
        rest.open();
        expect([await stored, (await store.get(keyOf(1))).size]).to.eql([true, 9e6]);
      });

      it('spares a streamed body that is about to be indexed', async () => {
        const undo = world.intercept(fs.promises, 'rename', async (proceed) => {
          undo();
          await proceed();
          stepClock(stepMs);
          await world.store().tidy();
        });
        const store = world.store();
        expect([await streamInto(store, keyOf(1)), offsetMs]).to.eql([true, stepMs]);
        expect([(await store.get(keyOf(1))).size, world.filesIn('tmp')]).to.eql([9e6, []]);
      });

      it('keeps an invalidation for the requests under way', async () => {
        const store = world.store();
        await store.set(keyOf(1), recordOf('body'));
        const epoch = await store.epochForWrite('aa');
        await store.invalidate('aa');
        stepClock(stepMs);
        await store.tidy();
        expect(await store.epoch('aa')).not.to.equal(epoch);
      });
    });
  }

  it('frees an unused epoch and a stalled write once their time has really passed', async () => {
    const store = world.store();
    const rest = gate();
    const stored = streamInto(store, keyOf(1), rest.opened).catch(() => false);
    await until(() => diskUse(join(world.dir, 'tmp')) >= 1e6);
    await store.invalidate('aa');
    passTime(2 * HOUR);
    await store.tidy();
    const left = [world.filesIn('tmp'), world.filesIn('session-v1/epochs')];
    rest.open();
    expect([left, await stored]).to.eql([[[], []], false]);
  });

  it('keeps an old epoch that a request takes during the sweep', async () => {
    const store = world.store();
    await store.set(keyOf(1), recordOf('body'));
    await store.invalidate('aa');
    passTime(HOUR);
    await sweepAround(async () =>
      store.set(keyOf(2), recordOf('body', { group: 'aa', epoch: await store.epochForWrite('aa') })),
    );
    const { record, epoch } = await store.lookup(keyOf(2), 'aa');
    expect(record.epoch).to.equal(epoch);
  });

  it('does not favour for ever the entries that were used while the clock was far ahead', async () => {
    await world.populate(42);
    const store = world.store({ maxSize: LIMIT });
    stepClock(365 * 24 * HOUR);
    for (let number = 20; number < 42; number++) store.touch(keyOf(number));
    await store.close();
    offsetMs = 0;
    await store.tidy();
    const keys = await world.keys();
    expect([keys.length < 40, keys.filter((number) => number < 20).length]).to.eql([true, 20]);
  });

  for (const tickMs of [1000, 2000]) {
    describe(`on a file system that keeps times to ${tickMs / 1000} s`, () => {
      beforeEach(() => {
        const floor = (ms) => Math.floor(ms / tickMs) * tickMs;
        const coarse = (stats) => stats && Object.assign(stats, { mtimeMs: floor(stats.mtimeMs) });
        world.intercept(fs, 'lstatSync', (proceed) => coarse(proceed()));
        world.intercept(fs.promises, 'lstat', (proceed) => proceed().then(coarse));
        const nowMs = floor(Date.now()) + tickMs - 100;
        world.intercept(Date, 'now', () => nowMs);
      });

      it('spares content that a writer has just claimed', async () => {
        const store = world.store();
        await leaveUnusedContent(store);
        await sweepAround(() => store.set(keyOf(2), recordOf('shared')));
        expect(String((await store.get(keyOf(2))).body)).to.equal('shared');
      });

      it('spares an outdated entry that has just been written again', async () => {
        const store = world.store();
        await store.set(keyOf(1), recordOf('old'));
        await store.invalidate('ab');
        const epoch = await store.epochForWrite('ab');
        const undo = world.intercept(fs.promises, 'readFile', async (proceed, path) => {
          const text = await proceed();
          if (!String(path).includes('index-v5')) return text;
          undo();
          await store.set(keyOf(1), recordOf('new', { epoch }));
          return text;
        });
        await world.store({ directRead: false }).tidy();
        expect(String((await store.get(keyOf(1)))?.body)).to.equal('new');
      });

      it('frees unused content at once', async () => {
        const store = world.store();
        await leaveUnusedContent(store);
        await store.tidy();
        expect(world.filesIn('content-v2')).to.eql([]);
      });
    });
  }
});
