import { createHash, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { diskUse } from '../support/world.js';
import { keyOf, recordOf } from './contract.js';
import { block, LIMIT, useDiskWorld } from './disk-support.js';

describe('a full directory', () => {
  const world = useDiskWorld();
  const write = (store, number) => store.set(keyOf(number), recordOf(randomBytes(250_000)));
  const bucketOf = (number) => {
    const name = createHash('sha256').update(keyOf(number)).digest('hex').slice(4);
    return world.filesIn('index-v5').find((path) => path.endsWith(name));
  };

  // Permissions don't stop root, so the system call is what fails.
  function refuse(names, isRefused, code = 'EPERM') {
    const refusing = (proceed, path) => {
      if (isRefused(String(path)) && fs.existsSync(path)) throw Object.assign(new Error(code), { code });
      return proceed();
    };
    const undos = names.map((name) => world.intercept(fs, name, refusing));
    return () => undos.forEach((undo) => undo());
  }

  it('slows small writes down to the pace of a slow sweep, and loses none', async () => {
    await world.populate(38);
    const store = world.store({ maxSize: LIMIT });
    const hurry = world.intercept(fs, 'readdirSync', (proceed) => (block(8), proceed()));
    const results = [];
    for (let number = 100; number < 175; number++)
      results.push(await store.set(keyOf(number), recordOf(randomBytes(100))));
    hurry();
    expect(results).not.to.include(false);
  }).timeout(30_000);

  describe('with evict: false', () => {
    const guest = () => world.store({ maxSize: LIMIT, evict: false });

    beforeEach(async () => {
      await world.populate(42);
      expect(await write(guest(), 100)).to.equal(false);
    });

    it('is not swept again for each write, by this program or the next', async () => {
      const scans = world.countScans();
      for (const store of [guest(), guest()]) {
        for (let number = 0; number < 5; number++) expect(await write(store, 100 + number)).to.equal(false);
        await store.close();
      }
      expect(scans.count).to.equal(0);
    });

    it('takes writes again once entries are deleted', async () => {
      const store = guest();
      for (const number of [0, 1, 2]) await store.delete(keyOf(number));
      expect(await write(store, 100)).to.equal(true);
    });

    it('notices after a while that files were deleted by hand', async () => {
      for (const number of [0, 1, 2]) fs.rmSync(bucketOf(number));
      world.intercept(Date, 'now', (proceed) => proceed() + 3_600_000);
      expect(await write(guest(), 100)).to.equal(true);
    });

    it('is still evicted from by a program that may', async () => {
      expect(await write(world.store({ maxSize: LIMIT }), 100)).to.equal(true);
    });
  });

  it('takes writes again with evict: false once a stream that filled it is given up', async () => {
    await world.populate(20);
    const store = world.store({ maxSize: LIMIT, evict: false });
    const { body, ...head } = recordOf(randomBytes(500_000));
    async function* chunks() {
      for (let count = 0; count < 18; count++) yield body;
    }
    expect(await store.setStream(keyOf(100), chunks(), async () => head, 9e6)).to.equal(false);
    expect(await store.set(keyOf(101), recordOf(randomBytes(2e6)))).to.equal(true);
  });

  for (const code of ['ENOSPC', 'EDQUOT']) {
    it(`is swept on a disk that takes no byte until something is deleted (${code})`, async () => {
      await world.populate(46);
      const undo = world.intercept(fs, 'writeFileSync', (proceed, path, data) => {
        const isFull = data.length > 0 && world.filesIn('content-v2').length === 46;
        if (isFull && String(path).startsWith(world.dir)) throw Object.assign(new Error(code), { code });
        return proceed();
      });
      await world.store({ maxSize: LIMIT }).tidy();
      undo();
      expect(diskUse(world.dir)).to.be.within(0.8 * LIMIT, LIMIT);
    });
  }

  describe('with files that are refused', () => {
    beforeEach(() => world.populate(46));

    const REMOVALS = ['unlinkSync', 'renameSync'];
    const OBSTACLES = {
      "an index file that can't be deleted": () => [REMOVALS, bucketOf(0)],
      "an index file that can't be read": () => [['readFileSync'], bucketOf(0)],
      "a folder that can't be listed": () => [['readdirSync'], join(bucketOf(0), '..')],
      "unused content that can't be deleted": () => {
        const path = world.filesIn('content-v2')[0].replace(/\w{4}$/, '0000');
        fs.writeFileSync(path, 'unused');
        fs.utimesSync(path, 1, 1);
        return [REMOVALS, path];
      },
      "a temporary file that can't be deleted": () => {
        const path = join(world.dir, 'tmp', crypto.randomUUID());
        fs.writeFileSync(path, 'abandoned');
        fs.utimesSync(path, 1, 1);
        return [REMOVALS, path];
      },
    };

    for (const [obstacle, make] of Object.entries(OBSTACLES)) {
      it(`evicts past ${obstacle}, and reports it once`, async () => {
        const [names, refused] = make();
        const undo = refuse(names, (path) => path === refused);
        const store = world.store({ maxSize: LIMIT });
        expect(await write(store, 100)).to.equal(true);
        await store.close();
        undo();
        expect(diskUse(world.dir)).to.be.within(0.8 * LIMIT, LIMIT);
        expect(world.faults.map(({ code }) => code)).to.eql(['EPERM']);
      });
    }

    it("keeps whole an entry that it can't delete", async () => {
      const refused = bucketOf(0);
      refuse(REMOVALS, (path) => path === refused);
      const store = world.store({ maxSize: LIMIT });
      await store.tidy();
      expect([(await store.get(keyOf(0))).size, await store.get(keyOf(1))]).to.eql([250_000, undefined]);
    });

    it("keeps the content of an entry that it can't read, while there is room", async () => {
      const refused = bucketOf(0);
      const undo = refuse(['readFileSync'], (path) => path === refused, 'EIO');
      const store = world.store();
      await store.tidy();
      undo();
      expect((await store.get(keyOf(0))).size).to.equal(250_000);
    });

    it('removes nothing while the process is out of file descriptors', async () => {
      const undo = refuse(['readFileSync'], (path) => path.includes('index-v5'), 'EMFILE');
      const error = await world
        .store({ maxSize: LIMIT })
        .tidy()
        .catch((thrown) => thrown);
      undo();
      expect([error.code, world.filesIn('content-v2').length]).to.eql(['EMFILE', 46]);
    });

    it('is not swept again for each write when nothing can be deleted', async () => {
      refuse(REMOVALS, (path) => /index-v5|content-v2/.test(path));
      const store = world.store({ maxSize: LIMIT });
      const scans = world.countScans();
      for (let number = 0; number < 5; number++) expect(await write(store, 100 + number)).to.equal(false);
      expect(scans.count).to.equal(1);
    });
  });
});
