import { expect } from 'chai';
import { createClient, createCluster } from 'redis';
import { RedisStore } from '../../lib/redis.js';
import { runScript, startScript } from '../support/processes.js';
import { describeWith, freePort, startRedis, startRedisCluster } from '../support/servers.js';
import { gate, outcome, times, until, useWorld } from '../support/world.js';
import { itKeepsTheStoreContract } from './contract.js';

let prefixes = 0;

/** Waits for the go-ahead, then makes 50 calls at once. */
async function fiftyCalls({ CachedSession, RedisStore }, { redis, url }) {
  const session = new CachedSession({ store: new RedisStore({ ...redis, timeout: '5s' }) });
  const responses = await Promise.all(Array.from({ length: 50 }, () => session.get(url)));
  return [...new Set(responses.map((response) => response.text()))];
}

for (const [kind, start] of Object.entries({
  'one server': startRedis,
  'a cluster of three': startRedisCluster,
})) {
  describeWith(['redis-server'], `RedisStore on ${kind}`, () => {
    const world = useWorld();
    let server, redis;
    before(async () => (server = await start()));
    after(() => server.stop());
    beforeEach(() => (redis = { url: server.url, prefix: `spec${++prefixes}:` }));

    const node = (options = {}, storeOptions = {}) =>
      world.session({ store: new RedisStore({ ...redis, timeout: '5s', ...storeOptions }), ...options });
    const servers = () => server.nodes ?? [server];
    const keys = () =>
      servers().flatMap(({ cli }) => cli('keys', `${redis.prefix}*`).split('\n').filter(Boolean));
    const ttlOf = (key) =>
      Number(server.nodes ? server.nodes[0].cli('-c', 'ttl', key) : server.cli('ttl', key));

    describe('the contract', () =>
      itKeepsTheStoreContract(world, () => new RedisStore({ ...redis, timeout: '5s' })));

    it("shares entries, and keeps the nodes' memory tiers coherent", async () => {
      const [a, b] = [node(), node()];
      await a.get(world.url);
      await until(async () => (await b.get(world.url)).source === 'memory');
      for (const change of [
        () => a.get(world.url, { cacheMode: 'reload' }),
        () => a.put(world.url),
        () => a.cache.delete({ url: world.url }),
      ]) {
        const before = (await b.get(world.url)).text();
        await change();
        await until(async () => (await b.get(world.url)).text() !== before);
      }
      expect(world.faults).to.eql([]);
    });

    it('lets Redis expire an entry and its epoch once it is dead', async () => {
      world.serve(({ path }) => ({ headers: path === '/etag' ? { etag: '"a"' } : {} }));
      const session = node({ ttl: 100, staleIfError: 50 });
      for (const [path, options, seconds] of [
        ['/plain', {}, 150],
        ['/etag', {}, 150 + 7 * 86400],
        ['/forever', { ttl: -1 }, -1],
      ]) {
        await session.get(world.url + path, options);
        await until(() => keys().length === 2);
        for (const key of keys())
          expect(ttlOf(key)).to.be.within(seconds === -1 ? -1 : seconds - 10, seconds);
        expect([await session.cache.clear(), keys()]).to.eql([1, []]);
      }
    });

    it('lists and clears its own prefix only, whatever it holds', async () => {
      const sessions = ['*', '[a-z]?', '\\', 'é{x}', 'a', 'ar:'].map((ending) =>
        node({}, { prefix: redis.prefix + ending }),
      );
      for (const session of sessions) await times(5, (index) => session.get(`${world.url}/${index}`));
      for (const session of sessions) expect(await session.cache.clear()).to.equal(5);
    });

    it('delivers a body past maxEntrySize without storing it', async () => {
      world.serve(() => Buffer.alloc(1001));
      const response = await node({ memory: false }, { maxEntrySize: 1000 }).get(world.url);
      expect([response.size, response.expiresIn, world.faults]).to.eql([1001, null, []]);
    });

    it("works on the caller's client, and leaves it open", async () => {
      const client = server.nodes
        ? createCluster({ rootNodes: [{ url: server.url }] })
        : createClient({ url: server.url });
      await client.connect();
      world.defer(() => client.destroy());
      const session = world.session({ store: new RedisStore({ client, prefix: redis.prefix }) });
      await session.get(world.url);
      await session.close();
      expect([client.isOpen, (await node().get(world.url)).source, world.faults]).to.eql([true, 'redis', []]);
    });

    it('makes one origin call for four processes of 50 calls, which exit without close()', async () => {
      const answer = gate();
      world.serve(() => answer.opened.then(() => 'once'));
      const results = times(4, () => runScript(fiftyCalls, { redis, url: world.url }));
      const listeners = () =>
        servers().reduce(
          (sum, { cli }) => sum + Number(cli('pubsub', 'numsub', `${redis.prefix}changes`).split('\n')[1]),
          0,
        );
      await until(() => listeners() === 4 && world.origin.count > 0, 18_000);
      answer.open();
      expect([await results, world.origin.count]).to.eql([Array(4).fill(['once']), 1]);
    });

    it('lets the others finish when the lease holder is killed', async () => {
      world.serve(({ number }) => (number === 1 ? undefined : 'second'));
      const holder = startScript(fiftyCalls, { redis, url: world.url });
      await until(() => world.origin.count === 1);
      const others = times(3, () => outcome(node().get(world.url)));
      holder.child.kill('SIGKILL');
      expect(await others).to.have.members(['miss:second', 'collapsed:second', 'collapsed:second']);
    });
  });
}

describeWith(['redis-server'], 'RedisStore in trouble', () => {
  const world = useWorld();
  let server;
  beforeEach(async () => (server = await startRedis()));
  afterEach(() => server.stop());

  const node = (options = {}) =>
    world.session({ store: new RedisStore({ url: server.url, timeout: 200 }), ...options });

  it('answers a hit with one command', async () => {
    const session = node({ memory: false });
    await session.get(world.url);
    await until(() => server.cli('keys', '*:l:*') === '');
    server.cli('config', 'resetstat');
    await session.get(world.url);
    expect(server.cli('info', 'commandstats').match(/cmdstat_(?!config|ping)\w+:calls=\d+/g)).to.eql([
      'cmdstat_mget:calls=1',
    ]);
  });

  it('fails no call and gives no wrong body while Redis is paused, killed, restarted and full', async () => {
    world.serve(({ path }) => path);
    const session = node({ memory: false });
    let [isRunning, hits] = [true, 0];
    const load = times(8, async (worker) => {
      for (let call = 0; isRunning; call++) {
        const path = `/${worker}/${call % 5}`;
        const response = await session.get(world.url + path, call % 4 ? {} : { cacheMode: 'reload' });
        expect(response.text()).to.equal(path);
        if (response.source === 'redis') hits++;
      }
    });
    world.defer(() => (isRunning = false));
    const restart = async () => (server = await startRedis([], server.port));
    for (const [harm, mend, code] of [
      [() => server.child.kill('SIGSTOP'), () => server.child.kill('SIGCONT'), /ETIMEDOUT/],
      [() => server.stop(), restart, /ECONN|EPIPE|UNAVAILABLE/],
      [
        () => server.cli('config', 'set', 'maxmemory', '1'),
        () => server.cli('config', 'set', 'maxmemory', '0'),
        /OOM/,
      ],
    ]) {
      await until(() => hits > 20);
      await harm();
      world.faults.length = 0;
      await until(() => world.faults.filter((fault) => code.test(fault.code)).length > 50);
      await mend();
      hits = 0;
    }
    await until(() => hits > 20);
    isRunning = false;
    await load;
  });

  it("doesn't trust its memory after a lost connection, and passes on what it couldn't invalidate", async () => {
    const [a, b] = [node(), node()];
    await a.get(world.url);
    server.cli('flushall');
    server.cli('client', 'kill', 'type', 'pubsub');
    await until(async () => (await a.get(world.url)).text() !== '1');

    await until(async () => (await b.get(world.url)).source === 'memory');
    const before = (await b.get(world.url)).text();
    server.cli('acl', 'setuser', 'default', '-eval');
    await a.put(world.url);
    server.cli('acl', 'setuser', 'default', '+eval');
    server.cli('client', 'kill', 'type', 'pubsub');
    await until(async () => !(await b.cache.has(world.url)) && (await b.get(world.url)).text() !== before);
  });

  it('misses once for a value that is not a record', async () => {
    const session = node({ memory: false });
    const { cacheKey } = await session.get(world.url);
    server.cli('set', `cached-session:r:${cacheKey}`, 'junk');
    expect([await outcome(session.get(world.url)), await outcome(session.get(world.url))]).to.eql([
      'miss:2',
      'hit:2',
    ]);
  });

  it('starts without Redis, and keeps its password out of errors', async () => {
    const session = world.session({
      store: new RedisStore({ url: `redis://:hunter2@127.0.0.1:${await freePort()}` }),
    });
    expect((await session.get(world.url)).ok).to.equal(true);
    expect(world.faults[0].message).to.contain('Redis is unavailable').and.not.contain('hunter2');
    for (const options of [
      {},
      { url: 'http://:hunter2@host' },
      { client: {} },
      { url: server.url, prefx: 'a' },
    ]) {
      expect(() => new RedisStore(options)).to.throw(TypeError, /^(?!.*hunter2)/);
    }
  });
});
