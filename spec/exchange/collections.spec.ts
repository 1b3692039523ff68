import { existsSync, readdirSync, utimesSync } from 'node:fs';
import os from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import sinon from 'sinon';
import { DiskStore } from '../../lib/index.js';
import { RedisStore } from '../../lib/redis.js';
import { listOf, MapStore } from '../support/map-store.js';
import { describeWith, startRedis } from '../support/servers.js';
import { filesIn, gate, outcome, until, useWorld } from '../support/world.js';

const COLLECTION = ['/t', '/t/', '/t?select=*', '/t/?page=2', '/%74?encoded', '/t?api_key=k'];
const MEMBER = ['/t/1', '/t/1/', '/t/1?x-id=GetObject'];
const OTHERS = ['/', '/?page=2', '/tt?page=2', '/T?page=2', '/t/2?page=2', '/t/1/parts?page=2'];

/** A write, its status, and what it outdates of the URLs above. */
const WRITES = [
  ['POST /t', 201, COLLECTION],
  ['POST /t/?columns=a', 204, COLLECTION],
  ['PUT /t/1?x-id=PutObject', 200, [...COLLECTION, ...MEMBER]],
  ['PATCH /t/1/', 200, [...COLLECTION, ...MEMBER]],
  ['DELETE /t/1', 202, [...COLLECTION, ...MEMBER]],
  ['PUT /t/1/parts', 200, [...MEMBER, '/t/1/parts?page=2']],
  ['PUT /', 200, ['/']],
  ['POST /?create', 201, []],
  ['POST /t/1', 200, ['/t/1']],
  ['POST /t?select=*', 202, ['/t?select=*']],
  ['PUT /t/1', 409, []],
  ['DELETE /t/1', 500, []],
];

/** `storeOf` gives another program's store on the same data. Without it there is only the memory tier. */
function itOutdatesCollections(world, storeOf) {
  const open = (options) =>
    world.session({
      baseUrl: world.url,
      ...(storeOf ? { store: storeOf(), memory: false } : { disk: false }),
      ...options,
    });
  const statusOf = async (call) => (await call).cacheStatus;

  async function outdatedBy(change, options) {
    const session = open(options);
    const urls = [...COLLECTION, ...MEMBER, ...OTHERS];
    for (const url of urls) await session.get(url);
    await change(session);
    const outdated = [];
    for (const url of urls) if (!(await session.cache.has(url))) outdated.push(url);
    return outdated;
  }

  /** Starts a GET that the origin answers with `old`, when the function that this gives is called. */
  async function beginRead(session, url) {
    const answer = gate();
    const before = world.origin.count;
    world.serve(({ number }) => (number === before + 1 ? answer.opened.then(() => 'old') : 'new'));
    const call = session.get(url);
    await until(() => world.origin.count > before);
    return () => (answer.open(), call);
  }

  for (const [line, status, expected] of WRITES) {
    it(`outdates ${expected.length} URLs at a ${line} that answers ${status}`, async () => {
      world.serve(({ method }) => ({ status: method === 'GET' ? 200 : status }));
      expect(await outdatedBy((session) => session.request(...line.split(' ')))).to.eql(expected);
    });
  }

  it('outdates only its own URL at cache.invalidate', async () => {
    expect(await outdatedBy(({ cache }) => cache.invalidate('/t/1'))).to.eql(['/t/1']);
  });

  it('outdates nothing under `invalidateOnWrite: false`, or on another origin', async () => {
    const other = await world.startOrigin();
    expect(await outdatedBy((session) => session.put('/t/1'), { invalidateOnWrite: false })).to.eql([]);
    expect(await outdatedBy((session) => session.put(`${other.url}/t/1`))).to.eql([]);
  });

  it('outdates the entries of every user, and lists them no more', async () => {
    const session = open({ memory: true });
    await session.get('/t?page=2', { auth: { bearer: 'ann' } });
    await session.put('/t/1', { auth: { bearer: 'bob' } });
    expect(await listOf(session.cache.entries())).to.eql([]);
    expect(await outcome(session.get('/t?page=2', { auth: { bearer: 'ann' } }))).to.equal('miss:3');
  });

  it('stores anew after each write', async () => {
    const session = open();
    for (let round = 0; round < 2; round++) {
      await session.put('/t/1');
      expect([await statusOf(session.get('/t?a')), await statusOf(session.get('/t?a'))]).to.eql([
        'miss',
        'hit',
      ]);
    }
  });

  for (const [write, expected] of [
    ['/t/1', 'miss:new'],
    ['/u/1', 'hit:old'],
  ]) {
    for (const who of storeOf ? ['its own session', 'another program'] : ['its own session']) {
      it(`${write === '/t/1' ? 'drops' : 'keeps'} a read of /t?a under way when ${who} writes to ${write}`, async () => {
        const reader = open();
        const end = await beginRead(reader, '/t?a');
        await (who === 'another program' ? open() : reader).put(write);
        await end();
        expect(await outcome(reader.get('/t?a'))).to.equal(expected);
      });
    }
  }

  it("doesn't let a read after the write join one from before it", async () => {
    const session = open();
    const end = await beginRead(session, '/t?a');
    await session.put('/t/1');
    const later = session.get('/t?a');
    await end();
    expect([await outcome(later), await outcome(session.get('/t?a'))]).to.eql(['miss:new', 'hit:new']);
  });

  it("doesn't let an outdated entry stand in for a failing origin", async () => {
    const session = open({ staleIfError: 60 });
    await session.get('/t?a');
    await session.put('/t/1');
    world.serve(() => ({ status: 503 }));
    expect((await session.get('/t?a')).status).to.equal(503);
  });

  if (!storeOf) return;

  it("outdates another program's entries, but not another namespace's", async () => {
    expect(await outdatedBy(() => open({ namespace: 'other' }).put('/t'))).to.eql([]);
    expect(await outdatedBy(() => open().put('/t'))).to.eql(COLLECTION);
  });

  it('outdates the memory tier of a session that shares the store', async () => {
    const store = storeOf();
    const reader = open({ store, memory: true });
    await until(async () => (await reader.get('/t?a')).source === 'memory');
    await open({ store }).put('/t/1');
    expect(await statusOf(reader.get('/t?a'))).to.equal('miss');
  });

  it('needs no scan', async () => {
    const store = storeOf();
    const scans = ['entries', 'heads', 'tidy'].map((name) => sinon.spy(store, name));
    expect(await outdatedBy((session) => session.put('/t'), { store })).to.eql(COLLECTION);
    expect(scans.map(({ callCount }) => callCount)).to.eql([0, 0, 0]);
  });

  for (const [what, cleanUp] of Object.entries({
    'prune()': () => open().cache.prune(),
    "another namespace's prune()": () => open({ namespace: 'other' }).cache.prune(),
    "the store's own upkeep": async () => {
      const store = storeOf();
      await store.tidy();
      await store.close();
    },
  })) {
    it(`brings back no outdated entry, and loses no live one, at ${what}`, async () => {
      const session = open();
      for (const url of ['/t?first', '/u?outdated', '/v?untouched']) await session.get(url);
      for (const url of ['/t/1', '/u/1']) await session.put(url);
      await session.get('/t?second');
      await session.put('/t/1');
      await session.get('/t?live');
      for (let round = 0; round < 2; round++) {
        world.ageEpochs?.();
        await cleanUp();
        const reader = open();
        const stored = [];
        for (const url of ['/t?first', '/t?second', '/t?live', '/u?outdated', '/v?untouched'])
          if (await reader.cache.has(url)) stored.push(url);
        expect(stored).to.eql(['/t?live', '/v?untouched']);
      }
      await session.put('/t/1');
      expect([await open().cache.has('/t?live'), world.faults]).to.eql([false, []]);
    });
  }

  it('keeps an entry on its path when its lifetime is reset, or it is revalidated', async () => {
    world.serve(({ headers }) => ({
      status: headers['if-none-match'] ? 304 : 200,
      headers: { etag: '"1"' },
    }));
    const session = open();
    await session.put('/t/1');
    for (const url of ['/t?reset', '/t?revalidated']) await session.get(url);
    await session.cache.resetExpiration('1h');
    expect(await statusOf(session.get('/t?revalidated', { cacheMode: 'no-cache' }))).to.equal('revalidated');
    expect((await session.cache.info()).entries).to.equal(2);
    await session.put('/t/1');
    expect((await session.cache.info()).entries).to.equal(0);
  });
}

describe('a write to a collection', () => {
  describe('in memory', () => itOutdatesCollections(useWorld()));

  describe('on disk', () => {
    const world = useWorld();
    const epochs = () => join(world.dir, 'session-v1', 'epochs');

    beforeEach(() => {
      const realUptime = os.uptime;
      let agedSeconds = 0;
      const stub = sinon.stub(os, 'uptime').callsFake(() => realUptime() + agedSeconds);
      world.defer(() => stub.restore());
      // A sweep spares a file unless both its date and the uptime say that it is old.
      world.ageEpochs = () => {
        agedSeconds += 3600;
        const then = Date.now() / 1000 - 3600;
        for (const path of filesIn(epochs())) utimesSync(path, then, then);
      };
    });

    itOutdatesCollections(world, () => new DiskStore({ cacheDir: world.dir }));

    it('leaves no epoch behind once it is old and no entry needs it', async () => {
      const session = world.session({ baseUrl: world.url });
      await session.get('/t?a');
      await session.put('/t/1');
      await session.cache.prune();
      expect(readdirSync(epochs())).not.to.eql([]);
      world.ageEpochs();
      await session.cache.prune();
      expect(readdirSync(epochs())).to.eql([]);
    });

    it('creates no directory', async () => {
      await world.session().put(`${world.url}/t/1`);
      expect(existsSync(world.dir)).to.equal(false);
    });
  });

  describe('in a custom store', () => {
    const world = useWorld();
    let records;
    beforeEach(() => (records = new Map()));
    const storeOf = () => Object.assign(new MapStore(), { records });

    itOutdatesCollections(world, storeOf);

    it('leaves no record behind after prune()', async () => {
      const session = world.session({ baseUrl: world.url, store: storeOf() });
      await session.get('/t?a');
      await session.put('/t/1');
      await session.cache.prune();
      expect([...records.keys()]).to.eql([]);
    });
  });

  describeWith(['redis-server'], 'on Redis', () => {
    const world = useWorld();
    let server;
    before(async () => (server = await startRedis()));
    after(() => server.stop());
    beforeEach(() => server.cli('flushall'));
    const storeOf = () => new RedisStore({ url: server.url, timeout: '5s' });
    const node = (options) => world.session({ baseUrl: world.url, store: storeOf(), ...options });

    itOutdatesCollections(world, storeOf);

    it("reaches another node's memory tier", async () => {
      const reader = node();
      await until(async () => (await reader.get('/t?a')).source === 'memory');
      await node().put('/t/1');
      await until(async () => (await reader.get('/t?a')).cacheStatus === 'miss');
    });

    it("keeps a path's epoch for as long as its entries", async () => {
      const session = node({ ttl: '300d' });
      await session.get('/t?a');
      await session.put('/t');
      await session.get('/t?a');
      const lifetimes = server
        .cli('keys', '*')
        .split('\n')
        .filter(Boolean)
        .map((key) => Number(server.cli('ttl', key)));
      // The record, its URL's epoch and its path's.
      expect(lifetimes.filter((seconds) => seconds > 299 * 86400)).to.have.length(3);
    });
  });
});
