import { rmSync } from 'node:fs';
import { expect } from 'chai';
import { createClient } from 'redis';
import { RedisStore } from '../../lib/redis.js';
import { listOf } from '../support/map-store.js';
import {
  clientsOf,
  eventsOf,
  makeBusy,
  redisFor,
  refusalsBy,
  startProxy,
  startReplicated,
} from '../support/redis.js';
import { describeWith, freePort } from '../support/servers.js';
import { outcome, rejection, until, useWorld } from '../support/world.js';
import { keyOf, recordOf } from './contract.js';

describeWith(['redis-server'], 'RedisStore through outages', () => {
  const world = useWorld();

  const storeAt = (url) => {
    const store = new RedisStore({ url, timeout: '5s' });
    world.defer(() => store.close());
    return store;
  };
  const epochsIn = (server) => server.cli('keys', '*:e:*');

  /** A session with one entry in both tiers. */
  async function warm(store) {
    const session = world.session({ store });
    await session.get(world.url);
    await until(async () => (await session.get(world.url)).source === 'memory');
    return session;
  }

  it('passes on an invalidation once a restarted Redis has loaded its data', async () => {
    const settings = ['--dir', world.root, '--rdbcompression', 'no'];
    const first = await redisFor(world, settings);
    const store = storeAt(first.url);
    const session = await warm(store);
    first.cli('eval', "for i = 1, 3000 do redis.call('SET', i, string.rep('x', 1024)) end", '0');
    first.cli('save');
    await first.stop();
    await session.put(world.url);

    const events = eventsOf(store);
    const slowly = ['--key-load-delay', '10000', '--loading-process-events-interval-bytes', '1024'];
    const second = await redisFor(world, [...settings, ...slowly], first.port);
    await until(() => refusalsBy(second, 'LOADING') > 0);
    const whileLoading = [store.isInSync, events.includes('reset')];
    second.cli('config', 'set', 'key-load-delay', '0');

    await until(() => epochsIn(second) === '');
    expect(whileLoading).to.eql([false, false]);
    expect(await outcome(world.session({ store: storeAt(second.url) }).get(world.url))).to.equal('miss:3');
  });

  const becomeReplica = async (server) => server.cli('replicaof', '127.0.0.1', String(await freePort()));
  const becomePrimary = (server) => server.cli('replicaof', 'no', 'one');

  for (const [code, { settings = [], prepare = () => {}, harm, mend }] of Object.entries({
    READONLY: { harm: becomeReplica, mend: becomePrimary },
    MASTERDOWN: { settings: ['--replica-serve-stale-data', 'no'], harm: becomeReplica, mend: becomePrimary },
    NOREPLICAS: {
      harm: (server) => server.cli('config', 'set', 'min-replicas-to-write', '1'),
      mend: (server) => server.cli('config', 'set', 'min-replicas-to-write', '0'),
    },
    MISCONF: {
      settings: ['--save', '3600 1'],
      async harm(server) {
        rmSync(server.dir, { recursive: true });
        server.cli('bgsave');
        await until(() => server.cli('info', 'persistence').includes('rdb_last_bgsave_status:err'));
      },
      mend: (server) => server.cli('config', 'set', 'stop-writes-on-bgsave-error', 'no'),
    },
    BUSY: { harm: (server) => makeBusy(world, server), mend: (server) => server.cli('script', 'kill') },
    CLUSTERDOWN: {
      settings: ['--cluster-enabled', 'yes', '--cluster-announce-ip', '127.0.0.1'],
      async prepare(server) {
        server.cli('cluster', 'addslotsrange', '0', '16383');
        await until(() => server.cli('cluster', 'info').includes('cluster_state:ok'));
      },
      async harm(server) {
        server.cli('cluster', 'delslots', '0');
        await until(() => server.cli('cluster', 'info').includes('cluster_state:fail'));
      },
      mend: (server) => server.cli('cluster', 'addslots', '0'),
    },
  })) {
    it(`is out of sync while Redis answers ${code}, and then passes on the invalidation`, async () => {
      const server = await redisFor(world, ['--cluster-port', String(await freePort()), ...settings]);
      await prepare(server);
      const proxy = await startProxy(world, server.port);
      const store = storeAt(proxy.url);
      const session = await warm(store);
      const events = eventsOf(store);
      await harm(server);

      expect((await session.put(world.url)).ok).to.equal(true);
      expect(store.isInSync).to.equal(false);
      // Two connections for each attempt: the third shows that one attempt has ended.
      const before = proxy.connections;
      await until(() => proxy.connections >= before + 3);
      expect([store.isInSync, events]).to.eql([false, []]);
      expect(world.faults.at(-1).code).to.equal(code);

      mend(server);
      await until(() => store.isInSync && epochsIn(server) === '');
      expect(events.filter((type) => type === 'reset')).to.have.length(1);
    });
  }

  it('stays in sync, and goes on with hits, when Redis refuses one command or is full', async () => {
    const server = await redisFor(world);
    const store = storeAt(server.url);
    const session = await warm(store);
    const events = eventsOf(store);
    server.cli('lpush', 'cached-session:r:list', 'item');
    server.cli('acl', 'setuser', 'default', '-scan');
    server.cli('config', 'set', 'maxmemory', '1');
    const errors = [
      await rejection(store.get('list')),
      await rejection(store.tidy()),
      await rejection(store.set(keyOf(1), recordOf('body'))),
    ];
    expect(errors.map(({ code }) => code)).to.eql(['WRONGTYPE', 'NOPERM', 'OOM']);
    expect([(await session.get(world.url)).source, events]).to.eql(['memory', []]);
    expect((await world.session({ store: storeAt(server.url) }).get(world.url)).source).to.equal('redis');
  });

  it('follows its address to the new primary after a failover', async () => {
    const { primary, replica } = await startReplicated(world);
    const proxy = await startProxy(world, primary.port);
    const session = await warm(storeAt(proxy.url));
    await until(() => epochsIn(replica) !== '');
    becomePrimary(replica);
    await becomeReplica(primary);
    proxy.port = replica.port;

    await session.put(world.url);
    await until(() => epochsIn(replica) === '');
    const { cacheKey } = await session.get(`${world.url}/new`);
    await until(() => replica.cli('exists', `cached-session:r:${cacheKey}`) === '1');
    await until(() => clientsOf(primary, 'pubsub').length === 0);
  });

  it('serves a session that only reads from a replica, or as a user who may not write', async () => {
    const { primary, replica } = await startReplicated(world);
    await warm(storeAt(primary.url));
    await until(() => replica.cli('keys', '*:r:*') !== '');
    primary.cli('acl', 'setuser', 'reader', 'on', '>secret', '~*', '&*', '+@read', '+subscribe', '+ping');
    for (const url of [replica.url, primary.url.replace('//', '//reader:secret@')]) {
      const session = world.session({ store: storeAt(url), readOnly: true });
      const sources = [(await session.get(world.url)).source, (await session.get(world.url)).source];
      expect([sources, world.faults]).to.eql([['redis', 'memory'], []]);
    }
  });

  describe('when only its command connection is dropped', () => {
    it("keeps the memory tier through Redis's idle timeout, and still hears of changes", async () => {
      const server = await redisFor(world);
      const store = storeAt(server.url);
      const session = await warm(store);
      const events = eventsOf(store);
      const [idle] = clientsOf(server, 'normal');
      server.cli('config', 'set', 'timeout', '1');
      await until(() => !clientsOf(server, 'normal').includes(idle));
      server.cli('config', 'set', 'timeout', '0');
      await until(() => clientsOf(server, 'normal').length === 1 && clientsOf(server, 'pubsub').length === 1);

      expect([(await session.get(world.url)).source, events, world.faults]).to.eql(['memory', [], []]);
      await storeAt(server.url).invalidate('ab');
      await until(() => events.includes('invalidated'));
    });

    it('repeats a command that was sent just then, without a fault', async () => {
      const server = await redisFor(world);
      const store = storeAt(server.url);
      await store.set(keyOf(1), recordOf('body'));
      const events = eventsOf(store);
      // This blocks the event loop, so the store hasn't seen the socket close.
      server.cli('client', 'kill', 'type', 'normal');
      const [record] = await Promise.all([store.get(keyOf(1)), store.set(keyOf(2), recordOf('other'))]);
      expect([String(record.body), server.cli('dbsize'), events]).to.eql(['body', '2', []]);
    });

    it('gets a lease whose grant was lost, without waiting for itself', async () => {
      const server = await redisFor(world);
      const proxy = await startProxy(world, server.port);
      proxy.cutAt = 'taken';
      const release = await storeAt(proxy.url).lease('id', new AbortController().signal);
      expect(proxy.cutAt).to.equal(undefined);
      expect(server.cli('info', 'commandstats')).not.to.contain('cmdstat_append');
      await release();
    });

    it("stays in sync on the caller's client, which reconnects by itself", async () => {
      const server = await redisFor(world);
      const client = createClient({ url: server.url }).on('error', () => {});
      await client.connect();
      world.defer(() => client.destroy());
      const store = new RedisStore({ client, timeout: '5s' });
      const session = await warm(store);
      const events = eventsOf(store);
      server.cli('client', 'kill', 'type', 'normal');
      await store.get(keyOf(1));
      expect([(await session.get(world.url)).source, events]).to.eql(['memory', []]);
    });

    it('has an outage if Redis then takes no new connection', async () => {
      const server = await redisFor(world);
      const proxy = await startProxy(world, server.port);
      const store = storeAt(proxy.url);
      const session = await warm(store);
      proxy.port = await freePort();
      server.cli('client', 'kill', 'type', 'normal');
      await until(() => !store.isInSync);
      proxy.port = server.port;
      await until(() => store.isInSync);
      expect((await session.get(world.url)).source).to.equal('redis');
    });
  });

  it("fails a listing that an outage has interrupted, since its cursor was the old server's", async () => {
    const server = await redisFor(world);
    const store = storeAt(server.url);
    await Promise.all(Array.from({ length: 500 }, (_, index) => store.set(keyOf(index), recordOf(''))));
    const events = eventsOf(store);
    const heads = store.heads()[Symbol.asyncIterator]();
    await heads.next();
    server.cli('client', 'kill', 'type', 'pubsub');
    await until(() => events.includes('reset') && store.isInSync);
    expect(await rejection(listOf(heads))).to.be.an('error');
  });
});
