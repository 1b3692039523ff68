import { randomBytes } from 'node:crypto';
import { statSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { listOf } from '../support/map-store.js';
import { describeSqlite } from '../support/sqlite.js';
import { diskUse, rejection, times, until } from '../support/world.js';
import { keyOf, recordOf } from './contract.js';

const LIMIT = 10e6;
const keysIn = async (store) => (await listOf(store.heads())).map(([key]) => key);

async function fill(store, from, count, record = recordOf(randomBytes(200_000))) {
  for (let index = from; index < from + count; index++)
    expect(await store.set(keyOf(index), record)).to.equal(true);
}

async function* megabytes(count) {
  for (let index = 0; index < count; index++) yield Buffer.alloc(1e6, index);
}

const stream = (store, key, source, expectedSize) =>
  store.setStream(key, source, async (size) => recordOf('', { size, body: undefined }), expectedSize);

describeSqlite('the limit of a SqliteStore', (world) => {
  it('holds for bodies of every size, with the WAL', async () => {
    const store = world.store({ maxSize: '10MB' });
    const records = [1000, 20_000, 250_000, 900_000].map((size) => recordOf(randomBytes(size)));
    for (let index = 0; index < 120; index++) {
      await fill(store, index, 1, records[index % 4]);
      expect(diskUse(world.dir)).to.be.below(1.25 * LIMIT);
    }
    await store.close();
    expect(statSync(world.path).size).to.be.within(0.9 * LIMIT, 1.01 * LIMIT);
  });

  it('takes the dead first and then the least recently used, and says so', async () => {
    world.serve(() => randomBytes(1e6));
    const session = world.open({ maxSize: '10MB', memory: {} });
    const [names, evicted] = [new Map(), []];
    session.on('evict', ({ key, source, reason }) => evicted.push(`${names.get(key)} ${source} ${reason}`));
    const get = async (name, options) =>
      names.set((await session.get(`${world.url}/${name}`, options)).cacheKey, name);
    for (let index = 0; index < 8; index++) await get(index);
    await get('short', { ttl: 1 });
    world.tick(2);
    for (const name of [0, 'a', 'b', 'c']) await get(name);
    expect(evicted).to.eql(['short sqlite dead', '1 sqlite size', '2 sqlite size']);
  });

  it('counts the hits of a process that exits without closing', async () => {
    const session = world.open();
    const { cacheKey } = await session.get(world.url);
    await session.close();
    const store = world.store({ maxSize: LIMIT });
    await fill(store, 0, 40);
    await world.run(async ({ session, url }) => (await session.get(url)).source);
    await fill(store, 40, 20);
    expect(await keysIn(store))
      .to.include(cacheKey)
      .and.not.include(keyOf(0));
  });

  it('never evicts a record of another version', async () => {
    const store = world.store({ maxSize: LIMIT });
    await store.set('future', recordOf('', { version: 99, deadAt: 0 }));
    store.touch('future');
    await fill(store, 0, 60);
    expect(await keysIn(store))
      .to.include('future')
      .and.not.include(keyOf(0));
  });

  it('is recorded for stores that give none, and shrinks the file when it is lowered', async () => {
    await fill(world.store({ maxSize: Infinity }), 0, 70);
    await fill(world.store({ maxSize: LIMIT }), 70, 1);
    const store = world.store();
    await fill(store, 71, 30);
    expect(diskUse(world.dir)).to.be.below(1.25 * LIMIT);
    expect(store.maxBodyBytes).to.be.below(LIMIT);
  });

  it('refuses a larger body, evicts nothing for it, and drops the record that it supersedes', async () => {
    const store = world.store({ maxSize: LIMIT });
    await fill(store, 0, 5);
    const kept = [
      await store.set(keyOf(0), recordOf(Buffer.alloc(LIMIT))),
      await stream(store, keyOf(1), megabytes(11), 11e6),
      await stream(store, keyOf(2), megabytes(11), undefined),
    ];
    expect([kept, await keysIn(store), world.count('chunks')]).to.eql([
      [false, false, false],
      [3, 4].map(keyOf),
      0,
    ]);
  });

  it('evicts a tenth of a full file at most for a stream of unknown length', async () => {
    const store = world.store({ maxSize: LIMIT });
    await fill(store, 0, 50);
    expect(await stream(store, 'unknown', megabytes(5), undefined)).to.equal(false);
    expect((await keysIn(store)).length).to.be.above(40);
    expect(await stream(store, 'known', megabytes(5), 5e6)).to.equal(true);
  });

  it('gives space back on prune and clear, while the file is open', async () => {
    world.serve(({ path }) => randomBytes(path === '/0' ? 3e6 : 100_000));
    const [session, other] = [world.open(), world.open()];
    for (let index = 0; index < 20; index++)
      await session.get(`${world.url}/${index}`, { ttl: index < 10 ? 1 : 100 });
    await other.cache.info();
    world.tick(2);
    expect(await session.cache.prune()).to.equal(10);
    expect(diskUse(world.dir)).to.be.within(1e6, 1.4e6);
    expect(await session.cache.clear()).to.equal(10);
    expect(diskUse(world.dir)).to.be.below(200_000);
  });

  for (const metaBytes of [1480, 2000]) {
    it(`takes 3 KB at most for a body of 1 KB with ${metaBytes} bytes of metadata`, async () => {
      const store = world.store();
      const body = randomBytes(1024);
      await times(2000, (index) => {
        const meta = randomBytes(150).toString('hex').padEnd(metaBytes, '["x-header","value"],');
        const record = recordOf(body, {
          meta,
          group: keyOf(index).slice(32),
          expiresAt: world.now,
          deadAt: world.now,
        });
        return store.set(randomBytes(32).toString('hex'), record);
      });
      await store.close();
      expect(statSync(world.path).size / 2000).to.be.below(3072);
    });
  }
});

describeSqlite('the epochs of a SqliteStore', (world) => {
  it('outlast the requests that began before them, and go once no record has them', async () => {
    const store = world.store();
    const session = world.session({ store, memory: false });
    await session.get(world.url);
    for (const group of ['used', 'unused']) await store.invalidate(group, '');
    await store.set('key', recordOf('', { group: 'used', epoch: await store.epochForWrite('used') }));
    const areSet = () => times(2, async (index) => (await store.epoch(['used', 'unused'][index])) !== '');
    await store.tidy();
    expect(await areSet()).to.eql([true, true]);
    world.tick(301);
    await store.tidy();
    expect(await areSet()).to.eql([true, false]);
  });

  it('are swept in the background, with the records that they outdate', async () => {
    const store = world.store();
    const session = world.session({ store, memory: false });
    await session.get(world.url);
    await session.put(world.url);
    for (let index = 0; index < 900; index++) await store.invalidate(`old ${index}`, '');
    world.tick(301);
    for (let index = 0; index < 100; index++) await store.invalidate(`new ${index}`, '');
    await until(async () => (await store.epoch('old 899')) === '');
    expect([await keysIn(store), await store.epoch('new 0')]).to.satisfy(
      ([keys, epoch]) => !keys.length && epoch,
    );
  });
});

describeSqlite('a large body in a SqliteStore', (world) => {
  const body = randomBytes(9e6);
  const read = async (session) => {
    const response = await session.stream(world.url);
    return `${response.cacheStatus} ${body.equals(await buffer(response.body))}`;
  };

  it('streams in and out, and is revalidated where it lies', async () => {
    world.serve(({ headers }) => ({
      status: headers['if-none-match'] ? 304 : 200,
      headers: { etag: '"a"' },
      body,
    }));
    const session = world.open({ ttl: 10 });
    expect([await read(session), await read(session)]).to.eql(['miss true', 'hit true']);
    const before = world.sql('SELECT body_id FROM records');
    world.tick(10);
    expect([await read(session), await read(session)]).to.eql(['revalidated true', 'hit true']);
    expect([world.sql('SELECT body_id FROM records'), world.faults]).to.eql([before, []]);
  });

  it('is read to its end though another store clears the cache, and is freed afterwards', async () => {
    world.serve(() => body);
    const first = world.open();
    await read(first);
    await first.close();
    const [session, other] = [world.open(), world.open()];
    const response = await session.stream(world.url);
    expect(await other.cache.clear()).to.equal(1);
    expect(body.equals(await buffer(response.body))).to.equal(true);
    await session.close();
    await other.cache.prune();
    expect([world.count('chunks'), world.faults]).to.eql([0, []]);
  });

  it('is copied when its head goes under another key', async () => {
    const store = world.store();
    await store.set('one', recordOf(body));
    const { body: handle, ...head } = (await store.lookup('one', '')).record;
    await store.setHead('two', head, handle);
    await store.delete('one');
    expect(body.equals((await store.get('two')).body)).to.equal(true);
    expect((await rejection(handle.open())).code).to.equal('ENOENT');
  });

  it('leaves nothing if its source fails, and is spared by a prune while it arrives', async () => {
    const store = world.store();
    async function* source(end) {
      yield* megabytes(1);
      await end();
      yield* megabytes(1);
    }
    const failure = new Error('cut off');
    expect(
      await rejection(
        stream(
          store,
          'key',
          source(() => Promise.reject(failure)),
        ),
      ),
    ).to.equal(failure);
    expect([await keysIn(store), world.count('chunks')]).to.eql([[], 0]);
    expect(
      await stream(
        store,
        'key',
        source(() => world.store().tidy()),
      ),
    ).to.equal(true);
    expect((await store.get('key')).body.length).to.equal(2e6);
  });
});
