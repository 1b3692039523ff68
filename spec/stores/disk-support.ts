import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import sinon from 'sinon';
import { DiskStore } from '../../lib/index.js';
import { listOf } from '../support/map-store.js';
import { filesIn, useWorld } from '../support/world.js';
import { keyOf, recordOf } from './contract.js';

export const LIMIT = 10e6;

/** A world with disk stores, and ways to change how the file system behaves. */
export function useDiskWorld() {
  const world = useWorld();
  const sandbox = sinon.createSandbox();
  beforeEach(() => world.defer(() => sandbox.restore()));

  /** Puts `around(proceed, ...args)` in the place of a function. Gives a function that undoes it. */
  function intercept(owner, name, around) {
    const original = owner[name];
    owner[name] = (...args) => around(() => original(...args), ...args);
    let isActive = true;
    const undo = () => {
      if (isActive) owner[name] = original;
      isActive = false;
    };
    world.defer(undo);
    return undo;
  }

  function store(options = {}) {
    const made = new DiskStore({ cacheDir: world.dir, ...options });
    made.attach({ clock: world.clock, onEvent: ({ error }) => error && world.faults.push(error) });
    world.defer(() => made.close());
    return made;
  }

  return Object.assign(world, {
    sandbox,
    intercept,
    store,
    filesIn: (folder) => filesIn(join(world.dir, folder)),
    keys: async () => (await listOf(store().heads())).map(([key]) => parseInt(key, 16)).sort((a, b) => a - b),

    /** Writes keys 0 and up, least recently used first, whatever the limit. */
    async populate(count, size = 250_000) {
      const writer = store({ maxSize: Infinity });
      for (let number = 0; number < count; number++)
        await writer.set(keyOf(number), recordOf(randomBytes(size)));
      await writer.close();
      for (const path of world.filesIn('index-v5')) {
        const number = parseInt(/"key":"(\w+)"/.exec(fs.readFileSync(path, 'utf8'))[1], 16);
        fs.utimesSync(path, 1.7e9 + number, 1.7e9 + number);
      }
    },

    /** Makes each `lstatSync` take at least this long. */
    slowDown: (ms) => intercept(fs, 'lstatSync', (proceed) => (block(ms), proceed())),

    /** Counts the times that a sweep or a listing starts on the index. */
    countScans() {
      const scans = { count: 0 };
      intercept(fs, 'readdirSync', (proceed, path) => {
        if (path === join(world.dir, 'index-v5')) scans.count++;
        return proceed();
      });
      return scans;
    },
  });
}

export function block(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}
