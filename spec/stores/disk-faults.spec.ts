import { randomBytes } from 'node:crypto';
import fs, { appendFileSync, mkdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import cacache from 'cacache';
import { expect } from 'chai';
import sinon from 'sinon';
import { CachedSession, DiskStore } from '../../lib/index.js';
import { filesIn, fingerprintOf, outcome, useWorld } from '../support/world.js';
import { keyOf, recordOf } from './contract.js';

const DAMAGES = {
  missing: (path) => rmSync(path),
  'cut short': (path) => truncateSync(path, 2),
  altered: (path) => writeFileSync(path, readFileSync(path, 'latin1').replace(/o/, '0'), 'latin1'),
  'made longer': (path) => appendFileSync(path, 'x'),
  foreign: (path) => writeFileSync(path, randomBytes(500)),
  'a folder': (path) => [rmSync(path), mkdirSync(path)],
};

describe('a damaged or unwritable directory', () => {
  const world = useWorld();
  const onlyFileIn = (folder) => filesIn(join(world.dir, folder))[0];

  async function written(options = {}) {
    world.serve(() => 'body');
    const session = world.session({ memory: false, ...options });
    await session.get(world.url);
    await session.close();
    return session;
  }

  for (const directRead of [true, false]) {
    for (const folder of ['content-v2', 'index-v5']) {
      for (const [damage, inflict] of Object.entries(DAMAGES)) {
        it(`misses once where a file in ${folder} is ${damage} (directRead: ${directRead})`, async () => {
          const session = await written({ disk: { directRead } });
          inflict(onlyFileIn(folder));
          expect([await outcome(session.get(world.url)), await outcome(session.get(world.url))]).to.eql([
            'miss:body',
            'hit:body',
          ]);
          const isSilent = folder === 'index-v5' && damage === 'missing';
          expect(world.faults.map(({ code }) => code)).to.eql(isSilent ? [] : ['EINTEGRITY']);
        });
      }
    }
  }

  it('is repaired by saving a response that is still in memory', async () => {
    world.serve(() => 'body');
    const session = world.session();
    const response = await session.get(world.url);
    DAMAGES.altered(onlyFileIn('content-v2'));
    await session.cache.save(response);
    expect(await outcome(world.session().get(world.url))).to.equal('hit:body');
  });

  it("misses once where another program wrote under an entry's key", async () => {
    const session = await written();
    await cacache.put(world.dir, (await session.get(world.url)).cacheKey, 'theirs');
    expect([await outcome(session.get(world.url)), await outcome(session.get(world.url))]).to.eql([
      'miss:body',
      'hit:body',
    ]);
  });

  it("is not damaged while a writer puts back a new entry's content", async () => {
    const session = await written();
    const path = onlyFileIn('content-v2');
    rmSync(path);
    setImmediate(() => writeFileSync(path, 'body'));
    expect([await outcome(session.get(world.url)), world.faults]).to.eql(['hit:body', []]);
  });

  it('is not repaired by a session that is read-only or offline', async () => {
    await written();
    DAMAGES.altered(onlyFileIn('content-v2'));
    const before = fingerprintOf(world.dir);
    expect((await world.session({ readOnly: true }).get(world.url)).cacheStatus).to.equal('miss');
    expect((await world.session({ cacheMode: 'only-if-cached' }).get(world.url)).status).to.equal(504);
    expect(fingerprintOf(world.dir)).to.eql(before);
  });

  it('is cleaned by verify(), which keeps what is whole', async () => {
    const session = await written();
    DAMAGES.altered(onlyFileIn('content-v2'));
    world.serve(() => 'other');
    await session.get(`${world.url}/whole`);
    expect([await session.cache.verify(), await session.cache.verify()]).to.eql([
      { checked: 2, removed: 1 },
      { checked: 1, removed: 0 },
    ]);
    expect(filesIn(join(world.dir, 'content-v2'))).to.have.length(1);
  });

  it('comes back after it is deleted, for its owner only', async () => {
    const session = await written();
    rmSync(world.dir, { recursive: true });
    expect([await outcome(session.get(world.url)), await outcome(session.get(world.url))]).to.eql([
      'miss:body',
      'hit:body',
    ]);
    expect(fs.statSync(world.dir).mode & 0o777).to.equal(0o700);
  });

  // Permissions don't stop root, and no spec may fill a disk, so the system call is what fails.
  for (const code of ['ENOSPC', 'EROFS', 'EACCES']) {
    it(`still gives the response on ${code}, reports it, and serves nothing older`, async () => {
      const session = await written();
      const write = sinon.stub(fs.promises, 'writeFile').rejects(Object.assign(new Error(code), { code }));
      world.defer(() => write.restore());
      world.serve(() => 'new');
      expect(await outcome(session.get(world.url, { cacheMode: 'reload' }))).to.equal('miss:new');
      expect([world.faults[0].code, world.faults[0].operation, await session.cache.has(world.url)]).to.eql([
        code,
        'write',
        false,
      ]);
    });
  }

  it('warns once for each kind of fault when nobody listens, and still caches in memory', async () => {
    writeFileSync(world.dir, 'a file');
    const warn = sinon.stub(process, 'emitWarning');
    world.defer(() => warn.restore());
    const session = new CachedSession({ cacheDir: join(world.dir, 'below') });
    world.defer(() => session.close());
    await session.get(`${world.url}/1`);
    const warned = warn.callCount;
    await session.get(`${world.url}/2`);
    expect([warned > 0, warn.callCount, session.stats.cacheErrors > warned]).to.eql([true, warned, true]);
    expect(await outcome(session.get(`${world.url}/2`))).to.equal('hit:2');
  });
});

describe('the direct read', () => {
  const world = useWorld();

  it('agrees with cacache.get after rewrites, torn lines, compaction and removal', async () => {
    const store = new DiskStore({ cacheDir: world.dir });
    world.defer(() => store.close());
    const key = keyOf(1);
    const { body, ...metadata } = recordOf('by cacache');
    for (const change of [
      () => store.set(key, recordOf('first')),
      () => store.set(key, recordOf(randomBytes(600_000))),
      () => appendFileSync(filesIn(join(world.dir, 'index-v5'))[0], '\nabc\t{"key":'),
      () => cacache.put(world.dir, key, body, { metadata, algorithms: ['sha256'] }),
      () => cacache.index.compact(world.dir, key, () => true),
      () => store.close().then(() => cacache.verify(world.dir)),
      () => cacache.rm.entry(world.dir, key),
    ]) {
      await change();
      const theirs = await cacache.get(world.dir, key).catch(() => undefined);
      expect(await store.get(key)).to.eql(theirs && { ...theirs.metadata, body: theirs.data });
    }
  });

  it('lets the event loop turn during a long run of hits', async () => {
    const session = world.session({ memory: false });
    await session.get(world.url);
    let hasTurned = false;
    setImmediate(() => (hasTurned = true));
    for (let hits = 0; hits < 20_000 && !hasTurned; hits++) await session.get(world.url);
    expect(hasTurned).to.equal(true);
  });
});

describe('a new head for a stored body', () => {
  const world = useWorld();

  for (const directRead of [true, false]) {
    it(`is one that cacache reads and verifies (directRead: ${directRead})`, async () => {
      const store = new DiskStore({ cacheDir: world.dir, directRead });
      world.defer(() => store.close());
      const bytes = randomBytes(1000);
      await store.set(keyOf(1), recordOf(bytes));
      const { body, ...head } = (await store.lookup(keyOf(1), 'group')).record;
      const renewed = { ...head, meta: 'renewed \u2713\t\n' };
      await store.setHead(keyOf(1), renewed, body);
      await store.close();

      expect(await cacache.verify(world.dir)).to.include({ totalEntries: 1, rejectedEntries: 0 });
      const { metadata, data } = await cacache.get(world.dir, keyOf(1));
      expect([metadata, data.equals(bytes)]).to.eql([renewed, true]);
    });
  }

  it('is stored without reading a large body, though the index has gone since the lookup', async () => {
    const store = new DiskStore({ cacheDir: world.dir });
    world.defer(() => store.close());
    await store.set(keyOf(1), recordOf(randomBytes(9e6)));
    const { body, ...head } = (await store.lookup(keyOf(1), 'group')).record;
    const open = sinon.spy(body, 'open');
    rmSync(join(world.dir, 'index-v5'), { recursive: true });
    await store.setHead(keyOf(1), { ...head, meta: 'renewed' }, body);
    const stored = await store.get(keyOf(1));
    expect([stored.meta, stored.body.length, open.called]).to.eql(['renewed', 9e6, false]);
  });

  it('lets the event loop turn during a long run of them', async () => {
    const store = new DiskStore({ cacheDir: world.dir });
    world.defer(() => store.close());
    const { body, ...head } = recordOf('body');
    for (let number = 0; number < 300; number++) await store.set(keyOf(number), { ...head, body });
    let hasTurned = false;
    setImmediate(() => (hasTurned = true));
    for (let number = 0; number < 300; number++) await store.setHead(keyOf(number), head, body);
    expect(hasTurned).to.equal(true);
  });
});
