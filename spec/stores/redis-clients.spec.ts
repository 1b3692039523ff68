import { expect } from 'chai';
import * as redis from 'redis';
import { RedisStore } from '../../lib/redis.js';
import { listOf } from '../support/map-store.js';
import { runScript } from '../support/processes.js';
import {
  clientsOf,
  documentedUser,
  eventsOf,
  makeBusy,
  redisFor,
  startReplicated,
  startSentinel,
} from '../support/redis.js';
import { describeWith, startRedisCluster } from '../support/servers.js';
import { rejection, times, until, useWorld } from '../support/world.js';
import { keyOf, recordOf } from './contract.js';

/** The ports that a second store asks for. Its connections are led to the spec's own server. */
async function portsDialled({ RedisStore }, { url }) {
  const { default: net } = await import('node:net');
  const { createConnection } = net;
  const first = new RedisStore({ url, timeout: '5s' });
  await first.get('key');
  const ports = [];
  net.createConnection = (options) => {
    ports.push(options.port);
    return createConnection({ ...options, port: Number(new URL(url).port) });
  };
  await new RedisStore({ url: 'redis://127.0.0.1', timeout: '5s' }).get('key');
  return [...new Set(ports)];
}

describeWith(['redis-server'], "RedisStore's ways to connect", () => {
  const world = useWorld();

  const storeOn = (options) => {
    const store = new RedisStore({ timeout: '5s', ...options });
    world.defer(() => store.close());
    return store;
  };

  /** Every command and script that a store has. */
  async function useEverything(options) {
    const [a, b] = [storeOn(options), storeOn(options)];
    const [writer, reader] = [world.session({ store: a }), world.session({ store: b })];
    await times(10, (index) => writer.get(`${world.url}/${index}`, { ttl: index % 2 ? 100 : -1 }));
    await until(async () => (await reader.get(`${world.url}/0`)).source === 'memory');
    const before = (await reader.get(`${world.url}/0`)).text();
    await writer.put(`${world.url}/0`);
    await until(async () => (await reader.get(`${world.url}/0`)).text() !== before);

    const { signal } = new AbortController();
    const release = await a.lease('id', signal);
    const waiting = b.lease('id', signal);
    await b.get(keyOf(1));
    await release();
    await (
      await waiting
    )();

    await until(async () => (await listOf(a.entries())).length === 10);
    await a.tidy();
    expect([await writer.cache.clear(), world.faults]).to.eql([10, []]);
  }

  it("dials the default port after another store's URL has named one", async () => {
    const { url } = await redisFor(world);
    expect(await runScript(portsDialled, { url })).to.eql([6379]);
  });

  it("leaves the options of the caller's client as they were", async () => {
    const { port } = await redisFor(world);
    const socket = { host: '127.0.0.1', port };
    const client = await redis.createClient({ socket }).connect();
    world.defer(() => client.destroy());
    await storeOn({ client }).get(keyOf(1));
    expect(socket).to.eql({ host: '127.0.0.1', port });
  });

  const asUser = (url) => url.replace('//', '//cache:password@');

  it('works on one server with just the documented rights', async () => {
    const server = await redisFor(world);
    server.cli(...documentedUser({ isCluster: false }));
    await useEverything({ url: asUser(server.url) });
    server.cli('acl', 'setuser', 'cache', '+select');
    await useEverything({ url: `${asUser(server.url)}/3` });
  });

  describe('on a cluster', () => {
    let cluster;
    before(async () => {
      cluster = await startRedisCluster();
      for (const node of cluster.nodes) node.cli(...documentedUser({ isCluster: true }));
    });
    after(() => cluster.stop());

    it('works with just the documented rights', () => useEverything({ url: asUser(cluster.url) }));

    it('follows a slot that is being moved, with those rights', async () => {
      const store = storeOn({ url: asUser(cluster.url) });
      const [owner, heir] = cluster.nodes;
      const slot = owner.cli('cluster', 'keyslot', 'cached-session:r:moving');
      expect(Number(slot)).to.be.at.most(5460, "the first node's last slot");
      heir.cli('cluster', 'setslot', slot, 'importing', owner.cli('cluster', 'myid'));
      owner.cli('cluster', 'setslot', slot, 'migrating', heir.cli('cluster', 'myid'));
      await store.set('moving', recordOf('body'));
      expect(String((await store.get('moving')).body)).to.equal('body');
      await store.delete('moving');
      for (const node of [owner, heir]) node.cli('cluster', 'setslot', slot, 'stable');
    });

    it('is not ready until every node is', async () => {
      for (const node of cluster.nodes.slice(1)) {
        await makeBusy(world, node);
        const store = storeOn({ url: cluster.url });
        const error = await rejection(store.get('moving')).finally(() => node.cli('script', 'kill'));
        expect([error.code, store.isInSync]).to.eql(['BUSY', false]);
        await until(() => store.isInSync);
      }
    });

    it('stays in sync when the nodes drop its command connections', async () => {
      const store = storeOn({ url: cluster.url, prefix: 'dropped:' });
      await times(20, (index) => store.set(keyOf(index), recordOf('body')));
      const events = eventsOf(store);
      for (const node of cluster.nodes) node.cli('client', 'kill', 'type', 'normal');
      expect([(await listOf(store.entries())).length, events]).to.eql([20, []]);
    });
  });

  describe('through Sentinel', () => {
    let primary, replica, sentinel;

    beforeEach(async () => {
      ({ primary, replica } = await startReplicated(world));
      for (const server of [primary, replica]) server.cli(...documentedUser({ isCluster: false }));
      sentinel = await startSentinel(world, primary);
    });

    async function sentinelClient() {
      const client = redis.createSentinel({
        name: 'main',
        sentinelRootNodes: [{ host: '127.0.0.1', port: sentinel.port }],
        nodeClientOptions: { username: 'cache', password: 'password' },
      });
      await client.on('error', () => {}).connect();
      world.defer(() => client.destroy());
      return client;
    }

    it("works with the documented rights, and leaves the caller's client open", async () => {
      const client = await sentinelClient();
      await useEverything({ client });
      const store = storeOn({ client });
      await store.get(keyOf(1));
      await store.close();
      expect(await client.ping()).to.equal('PONG');
    });

    it('refuses a client that was acquired from it, by name', async () => {
      const client = await (await sentinelClient()).acquire();
      expect(() => new RedisStore({ client })).to.throw(TypeError, /acquire\(\)/);
    });

    for (const [cause, failOver] of Object.entries({
      'the primary dies': async () => {
        await primary.stop();
        sentinel.cli('sentinel', 'set', 'main', 'down-after-milliseconds', '1000');
      },
      'an operator moves the primary': () =>
        until(() => sentinel.cli('sentinel', 'failover', 'main') === 'OK'),
    })) {
      it(`keeps two nodes coherent after ${cause}`, async function () {
        this.timeout(40_000);
        const stores = await times(2, async () => storeOn({ client: await sentinelClient() }));
        const [a, b] = stores.map((store) => world.session({ store }));
        await a.get(world.url);
        await until(async () => (await b.get(world.url)).source === 'memory');
        await until(() => replica.cli('keys', '*:r:*') !== '');

        const events = stores.map(eventsOf);
        await failOver();
        await until(() => events.every((types) => types.includes('reset')), 30_000);
        await until(() => stores.every((store) => store.isInSync));
        expect(clientsOf(replica, 'pubsub').length).to.be.at.least(2);

        expect([(await b.get(world.url)).source, (await b.get(world.url)).source]).to.eql([
          'redis',
          'memory',
        ]);
        await a.put(world.url);
        await until(async () => (await b.get(world.url)).text() !== '1');
      });
    }
  });

  it('refuses by name a client that it cannot work with', () => {
    const url = 'redis://127.0.0.1:1';
    const sendCommand = () => {};
    for (const [client, name] of [
      [redis.createClientPool({ url }), /a pool/],
      [redis.createClient({ url }).legacy(), /legacy\(\)/],
      [redis.createMultiDbClient({ databases: [{ options: { url } }] }).client, /a multi-database client/],
      [{ sendCommand, status: 'wait', defineCommand() {} }, /ioredis/],
      [{ sendCommand, isOpen: true, duplicate() {}, disconnect() {} }, /node-redis 4/],
      [Promise.resolve(), /a promise/],
      [{ sendCommand, isOpen: true }, /createClient, createCluster or createSentinel/],
    ]) {
      expect(() => new RedisStore({ client })).to.throw(TypeError, name);
    }
  });

  it('says that a client is not connected, and works once it is', async () => {
    const client = redis.createClient({ url: (await redisFor(world)).url });
    const store = storeOn({ client });
    expect((await rejection(store.get(keyOf(1)))).message).to.contain('client.connect()');
    await client.connect();
    world.defer(() => client.destroy());
    await until(() => store.isInSync);
    expect(await store.get(keyOf(1))).to.equal(undefined);
  });
});
