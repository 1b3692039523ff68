import { randomBytes } from 'node:crypto';
import { expect } from 'chai';
import { CompressedSerializer, EncryptedSerializer, Serializer } from '../../lib/index.js';
import { listOf } from '../support/map-store.js';
import { outcome, times } from '../support/world.js';

export const keyOf = (number) => number.toString(16).padStart(64, '0');

export function recordOf(body, changes = {}) {
  const bytes = Buffer.from(body);
  const envelope = {
    version: 1,
    namespace: '',
    size: bytes.length,
    expiresAt: null,
    deadAt: null,
    group: 'ab',
    epoch: '',
  };
  return { ...envelope, meta: 'é\n"\u0000', body: bytes, ...changes };
}

const plain = (record) => record && { ...record, body: Buffer.from(record.body) };

/** What every store does. `makeStore` gives a new, empty one. */
export function itKeepsTheStoreContract(world, makeStore) {
  let store;

  beforeEach(async () => {
    store = await makeStore();
    world.defer(() => store.close());
  });

  it('gives back what it was given, byte for byte, with fields that it does not know', async () => {
    const records = ['', randomBytes(70_000), '\n'].map((body) =>
      recordOf(body, { own: { a: [1] }, meta: 'm'.repeat(body.length % 9999) }),
    );
    for (const [index, record] of records.entries()) await store.set(keyOf(index), record);
    expect(await times(4, async (index) => plain(await store.get(keyOf(index))))).to.eql([
      ...records,
      undefined,
    ]);
    expect((await listOf(store.heads())).map(([, { size }]) => size)).to.have.members([0, 70_000, 1]);
  });

  it('replaces, lists and deletes', async () => {
    for (const [number, body] of [
      [1, 'old'],
      [1, 'same'],
      [2, 'same'],
      [3, 'other'],
    ])
      await store.set(keyOf(number), recordOf(body));
    await store.delete(keyOf(2));
    await store.delete(keyOf(9));
    await store.tidy();
    const listed = (await listOf(store.entries())).map(([key, record]) => [key, plain(record)]);
    expect(listed).to.have.deep.members([
      [keyOf(1), recordOf('same')],
      [keyOf(3), recordOf('other')],
    ]);
  });

  it('takes any text as a key', async () => {
    await store.set('a:b *é%', recordOf('body'));
    expect((await listOf(store.entries())).map(([key]) => key)).to.eql(['a:b *é%']);
  });

  it('keeps one whole record of many written at once', async () => {
    await times(30, (index) => store.set(keyOf(1), recordOf(`${index}`.repeat(1000), { meta: `${index}` })));
    const { meta, body } = await store.get(keyOf(1));
    expect(Buffer.from(body).toString()).to.equal(meta.repeat(1000));
  });

  it('changes a head and keeps its body', async () => {
    const { body, ...head } = recordOf('body');
    await store.set(keyOf(1), { ...head, body });
    await store.setHead(keyOf(1), { ...head, meta: 'new' }, body);
    expect(plain(await store.get(keyOf(1)))).to.eql({ ...head, meta: 'new', body });
  });

  it('outdates a group, with a record whose request began before, and tidies them away', async () => {
    const write = async (number, group, epoch) =>
      store.set(keyOf(number), recordOf('', { group, epoch: await (epoch ?? store.epochForWrite(group)) }));
    await write(1, 'aa');
    await write(2, 'bb');
    const early = await store.epochForWrite('aa');
    await store.invalidate('aa', '');
    await write(3, 'aa', early);
    await write(4, 'aa');
    const areCurrent = await times(4, async (index) => {
      const { record, epoch } = await store.lookup(keyOf(index + 1), index === 1 ? 'bb' : 'aa');
      return record.epoch === epoch;
    });
    expect(areCurrent).to.eql([false, true, false, true]);
    await store.tidy();
    expect((await listOf(store.heads())).map(([key]) => key)).to.have.members([keyOf(2), keyOf(4)]);
  });

  it('leaves a record of another version alone, and a session works around it', async () => {
    const session = world.session({ store, memory: false });
    const { cacheKey } = await session.get(world.url);
    await store.set(cacheKey, recordOf('future', { version: 99 }));
    expect((await session.cache.info()).entries).to.equal(0);
    expect([await outcome(session.get(world.url)), await outcome(session.get(world.url))]).to.eql([
      'miss:2',
      'hit:2',
    ]);
    expect([(await session.cache.verify()).removed, await session.cache.clear(), world.faults]).to.eql([
      0,
      1,
      [],
    ]);
    expect((await listOf(store.heads())).map(([key, { version }]) => [key, version])).to.eql([
      [cacheKey, 99],
    ]);
  });

  for (const serializer of [
    new Serializer(),
    new CompressedSerializer(),
    new EncryptedSerializer({ key: randomBytes(32) }),
  ]) {
    it(`serves, revalidates, lists and invalidates for a session with a ${serializer.constructor.name}`, async () => {
      const body = 'text '.repeat(500);
      world.serve(({ headers }) => ({
        status: headers['if-none-match'] ? 304 : 200,
        headers: { etag: '"a"' },
        body,
      }));
      const session = world.session({ store, serializer, memory: false, ttl: 100 });
      const outcomes = [];
      for (const before of [
        () => {},
        () => {},
        () => world.tick(100),
        () => {},
        () => session.put(world.url),
      ]) {
        await before();
        outcomes.push(await outcome(session.get(world.url)));
      }
      expect(outcomes).to.eql(
        ['miss', 'hit', 'revalidated', 'hit', 'miss'].map((status) => `${status}:${body}`),
      );
      expect([await session.cache.info(), world.faults]).to.eql([
        { exists: true, entries: 1, fresh: 1, expired: 0, bytes: 2500 },
        [],
      ]);
    });
  }
}
