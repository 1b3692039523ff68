import { randomBytes } from 'node:crypto';
import { expect } from 'chai';
import fc from 'fast-check';
import { CompressedSerializer, EncryptedSerializer, Serializer } from '../../lib/index.js';
import { MapStore } from '../support/map-store.js';
import { outcome, textOfFiles, useWorld } from '../support/world.js';

const key = randomBytes(32);

const text = fc.string({ unit: 'binary', maxLength: 12 });
const fields = fc.array(fc.tuple(text, text), { maxLength: 3 });
const time = fc.option(fc.integer());
const message = { url: text, status: fc.integer({ min: 100, max: 999 }), statusText: text, headers: fields };
const body = fc.oneof(
  fc.uint8Array(),
  fc.nat(3000).map((size) => new Uint8Array(size)),
);
const entries = fc
  .record({
    ...message,
    history: fc.array(fc.record(message), { maxLength: 2 }),
    key: text,
    namespace: text,
    group: text,
    epoch: text,
    expiresAt: time,
    deadAt: time,
    vary: fields,
    tags: fc.array(text),
    body,
  })
  .map((entry) => ({ ...entry, size: entry.body.length }));

describe('serializers', () => {
  const world = useWorld();

  for (const serializer of [
    new Serializer(),
    new CompressedSerializer(),
    new EncryptedSerializer({ key, inner: new CompressedSerializer() }),
  ]) {
    it(`${serializer.constructor.name} gives back any entry from a record of plain data`, async () => {
      const property = fc.asyncProperty(entries, async (entry) => {
        const { body, ...head } = await serializer.serialize(entry);
        expect(head).to.include({
          version: 1,
          namespace: entry.namespace,
          deadAt: entry.deadAt,
          size: body.length,
        });
        const back = await serializer.deserialize({ ...JSON.parse(JSON.stringify(head)), body });
        expect({ ...back, body: new Uint8Array(back.body) }).to.eql(structuredClone(entry));
      });
      await fc.assert(property, { seed: 1, numRuns: 100 });
    });
  }

  it('compresses only what gets smaller, in records that the plain serializer reads', async () => {
    const store = new MapStore();
    world.serve(({ path }) => (path === '/text' ? 'a'.repeat(10_000) : randomBytes(10_000)));
    const session = world.session({ store, serializer: new CompressedSerializer({ level: 9 }) });
    for (const path of ['/text', '/noise']) await session.get(world.url + path);
    expect([...store.records.values()].map(({ size }) => size < 100 || size)).to.eql([true, 10_000]);
    expect(await world.session({ store }).get(`${world.url}/text`)).to.include({
      fromCache: true,
      size: 10_000,
    });
  });

  it('encrypts the body, the headers and the URL', async () => {
    world.serve(() => ({ headers: { 'x-note': 'hunter2' }, body: 'hunter2' }));
    await world.session({ serializer: new EncryptedSerializer({ key }) }).get(`${world.url}/hunter2`);
    expect(textOfFiles(world.dir)).not.to.contain('hunter2');
    for (const spelling of [key.toString('hex'), key.toString('base64')]) {
      const reader = world.session({ serializer: new EncryptedSerializer({ key: spelling }) });
      expect(await outcome(reader.get(`${world.url}/hunter2`))).to.equal('hit:hunter2');
    }
  });

  for (const [what, spoil] of Object.entries({
    'an altered body': (record) => ({ ...record, body: Buffer.from(record.body).reverse() }),
    'altered metadata': (record) => ({ ...record, meta: record.meta.slice(4) }),
    'an altered expiry': (record) => ({ ...record, expiresAt: null }),
    "another record's body": (record, other) => ({ ...record, body: other.body }),
    'another record': (_, other) => other,
    'a record in the clear': async (record) =>
      new Serializer().serialize(await new EncryptedSerializer({ key }).deserialize(record)),
    'a wrong key': async (record) =>
      new EncryptedSerializer({ key: randomBytes(32) }).serialize(
        await new EncryptedSerializer({ key }).deserialize(record),
      ),
  })) {
    it(`takes ${what} as a miss and a cacheError`, async () => {
      const store = new MapStore();
      const session = world.session({ store, memory: false, serializer: new EncryptedSerializer({ key }) });
      const { cacheKey } = await session.get(world.url);
      await session.get(`${world.url}/other`);
      store.records.set(cacheKey, await spoil(...store.records.values()));
      expect([
        await outcome(session.get(world.url)),
        await outcome(session.get(world.url)),
        world.faults.length,
      ]).to.eql(['miss:3', 'hit:3', 1]);
    });
  }

  it('lets a session without the key neither read an entry nor lose it to verify()', async () => {
    const serializer = new EncryptedSerializer({ key });
    await world.session({ serializer }).get(world.url);
    const keyless = world.session();
    expect([await keyless.cache.has(world.url), await keyless.cache.verify()]).to.eql([
      false,
      { checked: 1, removed: 0 },
    ]);
    expect(await outcome(world.session({ serializer }).get(world.url))).to.equal('hit:1');
  });

  it('refuses a key of another length, without showing it', () => {
    for (const bad of ['hunter2', randomBytes(16), undefined]) {
      expect(() => new EncryptedSerializer({ key: bad })).to.throw(TypeError, /^(?!.*hunter2).*32 bytes/);
    }
  });
});
