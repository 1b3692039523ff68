import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join, relative } from 'node:path';
import cacache from 'cacache';
import { expect } from 'chai';
import { diskUse, rejection, times } from '../support/world.js';
import { keyOf, recordOf } from './contract.js';
import { block, useDiskWorld } from './disk-support.js';

describe('the direct write', () => {
  const world = useDiskWorld();
  const headOf = ({ body: _, ...head }) => head;

  it('gives what cacache gets, lists and verifies, in the files that cacache would write', async () => {
    const bodies = [0, 1, 1000, 1000, 512 * 1024, 512 * 1024 + 1].map((size) => randomBytes(size));
    const records = [...bodies, bodies[2]].map((body) => ({ ...recordOf(body), meta: 'é\t\n\u2028' }));
    const store = world.store();
    await Promise.all(records.map((record, index) => store.set(keyOf(index), record)));
    await store.close();

    const theirs = join(world.dir, 'theirs');
    const listed = await cacache.ls(world.dir);
    for (const [index, record] of records.entries()) {
      const { data, metadata } = await cacache.get(world.dir, keyOf(index));
      expect({ ...metadata, body: data }).to.eql(record);
      const integrity = await cacache.put(theirs, keyOf(index), record.body, { algorithms: ['sha256'] });
      expect(listed[keyOf(index)]).to.include({ size: record.body.length, integrity: String(integrity) });
    }
    const namesIn = (root) =>
      ['index-v5', 'content-v2'].flatMap((folder) =>
        world.filesIn(join(root, folder)).map((path) => relative(join(world.dir, root), path)),
      );
    expect(namesIn('.')).to.have.members(namesIn('theirs'));
    const verified = { totalEntries: 7, verifiedContent: 6, badContentCount: 0, rejectedEntries: 0 };
    expect(await cacache.verify(world.dir)).to.include(verified);
  });

  it('keeps an index file to one block, whose last line cacache reads', async () => {
    const store = world.store();
    for (let count = 0; count < 8; count++) {
      const record = { ...recordOf(`body ${count >> 1}`), meta: String(count).repeat(1500) };
      await (count % 2 ? store.setHead(keyOf(1), headOf(record), record.body) : store.set(keyOf(1), record));
      const { metadata, data } = await cacache.get(world.dir, keyOf(1));
      expect([metadata, String(data)]).to.eql([headOf(record), `body ${count >> 1}`]);
      expect(fs.statSync(world.filesIn('index-v5')[0]).size).to.be.at.most(4096);
    }
    expect(world.filesIn('tmp')).to.eql([]);
  });

  it('takes no more room, and starts no sweep, however often an entry gets a new head', async () => {
    const store = world.store();
    const record = recordOf('body');
    await store.set(keyOf(1), record);
    const [before, scans] = [diskUse(world.dir), world.countScans()];
    for (let count = 0; count < 200; count++) await store.setHead(keyOf(1), headOf(record), record.body);
    await store.close();
    expect([diskUse(world.dir), scans.count]).to.eql([before, 0]);
  });

  for (const folder of ['tmp', 'content-v2', 'index-v5']) {
    it(`makes ${folder} again if it has been deleted`, async () => {
      const store = world.store();
      await store.set(keyOf(0), recordOf('first'));
      fs.rmSync(join(world.dir, folder), { recursive: true });
      await times(4, (index) => store.set(keyOf(index), recordOf(`body ${index}`)));
      expect(await times(4, async (index) => String((await store.get(keyOf(index))).body))).to.eql(
        [0, 1, 2, 3].map((index) => `body ${index}`),
      );
    });
  }

  it('leaves no entry and no file when the disk fills part-way through a body', async () => {
    const store = world.store();
    await store.set(keyOf(0), recordOf('first'));
    const fill = (path) => {
      fs.closeSync(fs.openSync(path, 'w'));
      throw Object.assign(new Error('full'), { code: 'ENOSPC' });
    };
    const isTemporary = (path) => String(path).startsWith(join(world.dir, 'tmp'));
    world.intercept(fs, 'writeFileSync', (proceed, path) => (isTemporary(path) ? fill(path) : proceed()));
    world.intercept(fs.promises, 'writeFile', async (_, path) => fill(path));
    const errors = await times(4, (index) => rejection(store.set(keyOf(index + 1), recordOf(`${index}`))));
    expect(errors.map(({ code }) => code)).to.eql(Array(4).fill('ENOSPC'));
    expect([await world.keys(), world.filesIn('tmp'), world.filesIn('content-v2').length]).to.eql([
      [0],
      [],
      1,
    ]);
  });

  /** The most calls of an `fs` function in one turn. Each takes a millisecond or more, so a slow machine makes it less. */
  async function longestRunOf(name, work) {
    let [sinceTurn, longestRun] = [0, 0];
    const turn = () => {
      sinceTurn = 0;
      immediate = setImmediate(turn);
    };
    let immediate = setImmediate(turn);
    world.intercept(fs, name, (proceed) => {
      block(1);
      longestRun = Math.max(longestRun, ++sinceTurn);
      return proceed();
    });
    await work().finally(() => clearImmediate(immediate));
    return longestRun;
  }

  it('lets the event loop turn during a long run of writes', async () => {
    const store = world.store();
    await store.set(keyOf(0), recordOf('first'));
    const longestRun = await longestRunOf('renameSync', () =>
      times(40, (index) => store.set(keyOf(index), recordOf(`${index}`))),
    );
    expect(longestRun).to.be.within(1, 10);
  });

  it('does so too where the bodies are stored already', async () => {
    const store = world.store();
    await store.set(keyOf(0), recordOf('same'));
    const longestRun = await longestRunOf('mkdirSync', () =>
      times(40, (index) => store.set(keyOf(index), recordOf('same'))),
    );
    expect(longestRun).to.be.within(1, 10);
  });

  it('is off with directRead: false', async () => {
    const spies = ['writeFileSync', 'renameSync', 'mkdirSync', 'openSync'].map((name) =>
      world.sandbox.spy(fs, name),
    );
    const store = world.store({ directRead: false });
    await times(4, (index) => store.set(keyOf(index), recordOf(`${index}`)));
    await store.setHead(keyOf(0), headOf(recordOf('0')), Buffer.from('0'));
    await store.invalidate('aa');
    const paths = spies.flatMap(({ args }) => args.map(([path]) => String(path)));
    expect([paths.filter((path) => path.startsWith(world.dir)), await world.keys()]).to.eql([
      [],
      [0, 1, 2, 3],
    ]);
  });
});
