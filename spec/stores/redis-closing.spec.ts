import { expect } from 'chai';
import { RedisStore } from '../../lib/redis.js';
import { listOf } from '../support/map-store.js';
import { startScript } from '../support/processes.js';
import { clientsOf, redisFor, startProxy } from '../support/redis.js';
import { describeWith, freePort } from '../support/servers.js';
import { outcome, rejection, times, until, useWorld } from '../support/world.js';
import { keyOf, recordOf } from './contract.js';

const NEVER = new AbortController().signal;

/** Drops two stores, one connected and one in an outage, and keeps a third. It ends when its input does. */
async function dropStores({ RedisStore }, { dropped, kept, unreachable }) {
  const use = async (url) => {
    const store = new RedisStore({ url, timeout: '5s' });
    await store.get('key').catch(() => {});
    return new WeakRef(store);
  };
  const collecting = setInterval(globalThis.gc, 50);
  const store = new RedisStore({ url: kept, timeout: '5s' });
  await store.get('key');
  const references = [await use(dropped), await use(unreachable)];
  console.log('dropped');
  await new Promise((resolve) => process.stdin.on('end', resolve).resume());
  clearInterval(collecting);
  return [store.isInSync, ...references.map((reference) => reference.deref() === undefined)];
}

describeWith(['redis-server'], "RedisStore's leases and closing", () => {
  const world = useWorld();
  let server, proxy;

  beforeEach(async () => {
    server = await redisFor(world);
    proxy = await startProxy(world, server.port);
  });

  const storeAt = (url, timeout = '15s') => {
    const store = new RedisStore({ url, timeout });
    world.defer(() => store.close());
    return store;
  };
  const lock = () => server.cli('get', 'cached-session:l:id');
  const timers = () => process.getActiveResourcesInfo().filter((type) => type === 'Timeout').length;

  /** Whether a promise has settled by the next turn of the event loop, with no reply or timer to wait for. */
  const isPrompt = (promise) =>
    Promise.race([promise.then(() => true), new Promise((resolve) => setImmediate(resolve, false))]);

  /** The store has no connection, and makes none in the time that another store takes to make its own. */
  async function expectToStayClosed(store) {
    await until(() => !proxy.isInUse());
    const before = proxy.connections;
    await storeAt(server.url).get(keyOf(1));
    expect([proxy.connections, store.isInSync]).to.eql([before, false]);
  }

  describe('lease', () => {
    it('rejects without connecting if its signal has aborted', async () => {
      const reason = new Error('stop');
      expect(await rejection(storeAt(proxy.url).lease('id', AbortSignal.abort(reason)))).to.equal(reason);
      expect([proxy.connections, lock()]).to.eql([0, '']);
    });

    for (const [state, prepare] of Object.entries({
      connecting: () => {},
      'awaiting the reply': (store) => store.get(keyOf(1)),
    })) {
      it(`rejects at once when aborted while ${state}, and leaves no lock`, async () => {
        const store = storeAt(server.url);
        await prepare(store);
        const controller = new AbortController();
        const error = rejection(store.lease('id', controller.signal));
        controller.abort();
        expect(await isPrompt(error)).to.equal(true);
        expect(await error).to.equal(controller.signal.reason);
        // Replies come in order, so the lease's commands are over after this one.
        await store.get(keyOf(1));
        expect(lock()).to.equal('');
      });
    }

    it("leaves the holder's lock, and no timer, when a waiter is aborted", async () => {
      const [holder, waiter] = [storeAt(server.url), storeAt(server.url)];
      const release = await holder.lease('id', NEVER);
      const [token, before] = [lock(), timers()];
      const controller = new AbortController();
      const error = rejection(waiter.lease('id', controller.signal));
      await until(() => lock() === `${token}+`);
      controller.abort();
      expect(await isPrompt(error)).to.equal(true);
      await waiter.get(keyOf(1));
      expect([lock(), timers()]).to.eql([`${token}+`, before]);
      await release();
    });

    it('is kept, and renewed, when its signal aborts after it was granted', async () => {
      const controller = new AbortController();
      const release = await storeAt(server.url).lease('id', controller.signal);
      controller.abort();
      server.cli('persist', 'cached-session:l:id');
      await until(() => Number(server.cli('pttl', 'cached-session:l:id')) > 0);
      await release();
      expect(lock()).to.equal('');
    });
  });

  describe('close', () => {
    it('ends a wait for a lease', async () => {
      await storeAt(server.url).lease('id', NEVER);
      const store = storeAt(proxy.url);
      let error;
      store.lease('id', NEVER).catch((thrown) => (error = thrown));
      await until(() => lock().endsWith('+'));
      await store.close();
      await until(() => error, 2000);
      expect(error.message).to.contain('closed');
      await expectToStayClosed(store);
    });

    it('frees the leases that it holds, and a late release does nothing', async () => {
      const store = storeAt(proxy.url);
      const release = await store.lease('id', NEVER);
      await store.close();
      expect(lock()).to.equal('');
      await release();
      await expectToStayClosed(store);
    });

    it('lets a write that has been sent finish', async () => {
      const store = storeAt(proxy.url);
      await store.get(keyOf(1));
      const written = store.set(keyOf(1), recordOf('body'));
      await store.close();
      expect([await written, server.cli('dbsize')]).to.eql([true, '1']);
    });

    it('ends at once while it is connecting, and fails the call that waits', async () => {
      for (const isDialled of [false, true]) {
        proxy.isSilent = true;
        const store = storeAt(proxy.url);
        const error = rejection(store.get(keyOf(1)));
        if (isDialled) await until(() => proxy.isInUse());
        expect([await isPrompt(store.close()), await isPrompt(error)]).to.eql([true, true]);
        await expectToStayClosed(store);
      }
    });

    it('ends at once in an outage, and stops reconnecting', async () => {
      proxy.port = await freePort();
      const store = storeAt(proxy.url);
      await rejection(store.get(keyOf(1)));
      expect(await isPrompt(store.close())).to.equal(true);
      proxy.port = server.port;
      await expectToStayClosed(store);
    });

    it('waits no longer than its timeout for a silent Redis', async () => {
      const store = storeAt(proxy.url, 500);
      await until(() => store.set(keyOf(1), recordOf('')).catch(() => false));
      proxy.isSilent = true;
      const error = rejection(store.set(keyOf(1), recordOf('', { size: 1e9 })));
      await store.close();
      expect(await isPrompt(error)).to.equal(true);
      await expectToStayClosed(store);
    });

    it('stops listings and tidying that are under way', async () => {
      const store = storeAt(proxy.url);
      await times(500, (index) => store.set(keyOf(index), recordOf('', { epoch: 'outdated' })));
      const listings = [store.entries(), store.heads()].map((listing) => listing[Symbol.asyncIterator]());
      for (const listing of listings) await listing.next();
      const tidying = rejection(store.tidy());
      await store.close();
      const errors = [
        await tidying,
        await rejection(listOf(listings[0])),
        await rejection(listOf(listings[1])),
      ];
      for (const error of errors) expect(error.message).to.contain('closed');
      await expectToStayClosed(store);
    });

    it("isn't undone by a session that has an invalidation to pass on", async () => {
      const store = storeAt(proxy.url);
      const session = world.session({ store });
      await session.get(world.url);
      server.cli('acl', 'setuser', 'default', '-eval');
      await session.put(world.url);
      await store.close();
      await expectToStayClosed(store);
    });

    it('reopens for a new call, and has its sessions forget what changed meanwhile', async () => {
      const store = storeAt(server.url);
      const session = world.session({ store });
      await session.get(world.url);
      await session.close();
      await world.session({ store: storeAt(server.url) }).put(world.url);
      await session.get(`${world.url}/other`);
      expect([await outcome(session.get(world.url)), store.isInSync, world.faults]).to.eql([
        'miss:4',
        true,
        [],
      ]);
    });
  });

  it('frees the connections of a store that nothing references, and of no other', async () => {
    const input = {
      dropped: proxy.url,
      kept: server.url,
      unreachable: `redis://127.0.0.1:${await freePort()}`,
    };
    const { child, output, done } = startScript(dropStores, input, {
      env: { ...process.env, NODE_OPTIONS: '--expose-gc' },
    });
    world.defer(() => child.kill());
    await until(() => output.stdout.includes('dropped'));
    await until(() => !proxy.isInUse() && clientsOf(server, 'pubsub').length === 1);
    child.stdin.end();
    expect((await done).stdout).to.contain('[true,true,true]');
  });
});
