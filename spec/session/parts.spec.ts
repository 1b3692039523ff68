import { expect } from 'chai';
import { CachedSession, DiskStore, KeyBuilder, MemoryStore, Policy, Serializer } from '../../lib/index.js';
import { MapStore } from '../support/map-store.js';
import { outcome, rejection, textOfFiles, useWorld } from '../support/world.js';

describe('replaceable parts', () => {
  const world = useWorld();

  it('asks a Policy for the lifetime before the lookup and before storing', async () => {
    const asked = [];
    class ByBody extends Policy {
      ttlFor(request, response) {
        asked.push(response ? 'response' : 'request');
        return response ? response.json() * 100 : 1;
      }
      shouldStore(request, response) {
        return !request.url.endsWith('/private') && super.shouldStore(request, response);
      }
    }
    const session = world.session({ policy: new ByBody() });
    await session.get(world.url);
    world.tick(50);
    expect(await session.get(world.url)).to.include({ cacheStatus: 'hit', expiresIn: 50 });
    expect(asked).to.eql(['request', 'response', 'request']);
    expect((await session.get(`${world.url}/private`)).cacheReason).to.equal(
      'not stored: refused by the policy',
    );
  });

  it('stores a response as already stale for a past Date, and not at all for 0', async () => {
    class Stale extends Policy {
      ttlFor(request, response) {
        return response ? (request.url.endsWith('/zero') ? 0 : new Date(0)) : 60;
      }
    }
    const session = world.session({ policy: new Stale() });
    expect((await session.get(world.url)).isExpired).to.equal(true);
    await session.get(`${world.url}/zero`);
    expect(await session.cache.info()).to.include({ entries: 1, expired: 1 });
  });

  it("keeps method and identity in the key, whatever a KeyBuilder's build returns", async () => {
    class PathOnly extends KeyBuilder {
      build(request) {
        return new URL(request.url).pathname;
      }
    }
    const session = world.session({ keyBuilder: new PathOnly() });
    await session.get(`${world.url}/?a=1`);
    expect(await outcome(session.get(`${world.url}/?a=2`))).to.equal('hit:1');
    expect(await outcome(session.get(`${world.url}/?token=t`))).to.equal('miss:2');
    expect(await outcome(session.get(world.url, { auth: { bearer: 't' } }))).to.equal('miss:3');
    expect((await session.head(world.url)).fromCache).to.equal(false);
    await session.put(`${world.url}/?a=1`);
    expect(await outcome(world.session({ keyBuilder: new PathOnly() }).get(`${world.url}/?a=2`))).to.equal(
      'miss:6',
    );
  });

  it('runs an override of identity on every call, memory hits included', async () => {
    let tenant;
    const keyBuilder = new (class extends KeyBuilder {
      identity = () => tenant;
    })();
    const session = world.session({ keyBuilder });
    const outcomes = [];
    for (tenant of ['a', 'b', 'a']) outcomes.push(await outcome(session.get(world.url)));
    expect(outcomes).to.eql(['miss:1', 'miss:2', 'hit:1']);
    tenant = undefined;
    expect((await rejection(session.get(world.url))).message).to.contain('identity()');
  });

  it("uses a session's own cacheKey", async () => {
    class Lowercase extends CachedSession {
      cacheKey(request) {
        return super.cacheKey(request.copy({ url: request.url.toLowerCase() }));
      }
    }
    const session = world.session({}, Lowercase);
    await session.get(`${world.url}/PAGE`);
    expect(await outcome(session.get(`${world.url}/page`))).to.equal('hit:1');
    expect(world.origin.last.path).to.equal('/PAGE');
  });

  it('stores through a Serializer, which may change the body in place', async () => {
    class Reversing extends Serializer {
      async serialize(entry) {
        return super.serialize({ ...entry, body: entry.body.reverse() });
      }
      async deserialize(record) {
        const entry = await super.deserialize(record);
        return { ...entry, body: Buffer.from(entry.body).reverse() };
      }
    }
    world.serve(() => 'plain text');
    expect(await outcome(world.session({ serializer: new Reversing() }).get(world.url))).to.equal(
      'miss:plain text',
    );
    expect(textOfFiles(world.dir)).to.contain('txet nialp');
    const reader = world.session({ serializer: new Reversing() });
    expect(await outcome(reader.get(world.url))).to.equal('hit:plain text');
    expect((await reader.cache.info()).entries).to.equal(1);
  });

  it('works on a Store of four methods, with memory in front and invalidation', async () => {
    const store = new MapStore();
    const [writer, reader] = [world.session({ store }), world.session({ store })];
    await writer.get(world.url);
    expect([(await reader.get(world.url)).source, (await reader.get(world.url)).source]).to.eql([
      'map',
      'memory',
    ]);
    await writer.put(world.url);
    expect(await outcome(reader.get(world.url))).to.equal('miss:3');
    await writer.cache.clear();
    expect(store.records.size).to.equal(0);
  });

  it('takes a Map, or a MemoryStore, as a store', async () => {
    for (const store of [new Map(), new MemoryStore()]) {
      await world.session({ store }).get(world.url);
      expect((await world.session({ store }).get(world.url)).fromCache).to.equal(true);
    }
  });

  it("runs a DiskStore subclass's get and set", async () => {
    const calls = new Set();
    class Logged extends DiskStore {
      get = (key) => calls.add('get') && super.get(key);
      set = (key, record) => calls.add('set') && super.set(key, record);
    }
    await world.session({ store: new Logged({ cacheDir: world.dir }) }).get(world.url);
    expect([...calls]).to.eql(['get', 'set']);
  });

  it('answers from the origin when a store or a serializer throws', async () => {
    const fail = () => {
      throw new Error('broken');
    };
    const store = Object.assign(new MapStore(), { get: fail, set: fail, delete: fail });
    const serializer = Object.assign(new Serializer(), { serialize: fail });
    for (const options of [{ store }, { serializer }]) {
      const session = world.session({ ...options, memory: false });
      expect([(await session.get(world.url)).ok, (await session.post(world.url)).ok]).to.eql([true, true]);
      expect(session.stats.cacheErrors).to.be.above(0);
    }
    expect(world.faults.map(({ operation }) => operation)).to.include.members([
      'read',
      'write',
      'invalidate',
    ]);
  });

  it("never serves another key's record, whatever a store returns", async () => {
    const store = new MapStore();
    await world.session({ store }).get(world.url, { auth: { bearer: 'ann' } });
    const [record] = store.records.values();
    store.get = async (key) => (key.startsWith('epoch') ? undefined : record);
    expect(await outcome(world.session({ store }).get(world.url))).to.equal('miss:2');
  });
});
