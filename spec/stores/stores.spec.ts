import { expect } from 'chai';
import { DiskStore, MemoryStore } from '../../lib/index.js';
import { MapStore } from '../support/map-store.js';
import { times, useWorld } from '../support/world.js';
import { itKeepsTheStoreContract, keyOf, recordOf } from './contract.js';

describe('stores', () => {
  const world = useWorld();

  describe('four methods over a Map', () => itKeepsTheStoreContract(world, () => new MapStore()));

  for (const directRead of [true, false]) {
    describe(`DiskStore with directRead: ${directRead}`, () => {
      itKeepsTheStoreContract(world, () => new DiskStore({ cacheDir: world.dir, directRead }));
    });
  }

  describe('MemoryStore', () => {
    itKeepsTheStoreContract(world, () => new MemoryStore());

    it('is bounded in bytes, and declines what could never fit', async () => {
      const store = new MemoryStore({ maxSize: '25kB' });
      for (const number of [0, 1, 2]) await store.set(keyOf(number), recordOf(Buffer.alloc(10_000)));
      expect(await store.set(keyOf(3), recordOf(Buffer.alloc(30_000)))).to.equal(false);
      expect(await times(4, async (number) => !!(await store.get(keyOf(number))))).to.eql([
        false,
        true,
        true,
        false,
      ]);
    });
  });
});
