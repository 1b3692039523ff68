import { text } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import sinon from 'sinon';
import { BodyTooLargeError } from '../../lib/index.js';
import { RedisStore } from '../../lib/redis.js';
import { listOf, MapStore } from '../support/map-store.js';
import { describeWith, startRedis } from '../support/servers.js';
import { bodyOf, labelOf, LARGE } from '../support/ways.js';
import { gate, outcome, rejection, times, until, useWorld } from '../support/world.js';

describe('a call that joins the revalidation of a large streamed body', () => {
  const world = useWorld();

  async function join(call, options) {
    world.serve(({ number }) => ({
      status: number === 1 ? 200 : 304,
      headers: { etag: '"a"' },
      body: bodyOf('big'),
    }));
    await text((await world.session({ ttl: 1 }).stream(world.url)).body);
    world.tick(1);
    const session = world.session({ ttl: 1, ...options });
    const answer = gate();
    world.serve(() => answer.opened.then(() => ({ status: 304, headers: { etag: '"a"' } })));
    const streamed = session.stream(world.url).then(({ body }) => text(body));
    await until(() => world.origin.count === 2);
    // The decision is made, and the call has joined, in the turn that the stored body finishes loading.
    const joined = call(session);
    await session.cache.get(world.url).catch(() => undefined);
    await nextTurn();
    answer.open();
    expect(await streamed).to.have.length(LARGE);
    return joined;
  }

  it('gets the whole body, and tags the entry', async () => {
    const response = await join((session) => session.get(world.url, { tags: ['joined'] }));
    expect([response.size, labelOf(response.text()), world.origin.count]).to.eql([LARGE, 'big', 2]);
    expect((await listOf(world.session().cache.entries()))[0].tags).to.eql(['joined']);
  });

  it('is still held to maxBodySize', async () => {
    const error = await join((session) => rejection(session.get(world.url)), { maxBodySize: '1MB' });
    expect(error).to.be.instanceOf(BodyTooLargeError);
  });
});

describe('a request that the origin never answers', () => {
  const world = useWorld();
  let timers;
  beforeEach(() => (timers = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })));
  afterEach(() => timers.restore());

  const PATIENT = { timeout: Infinity };

  /** Starts a call that is sent, then others that wait for it. */
  async function crowd(session, method = 'GET') {
    const leader = new AbortController();
    world.defer(() => leader.abort());
    const first = session.request(method, world.url, { ...PATIENT, signal: leader.signal });
    first.catch(() => undefined);
    await until(() => world.origin.count === 1);
    const waiters = [0, 1, 2].map(() => outcome(session.request(method, world.url, PATIENT)));
    await nextTurn();
    return { first, waiters };
  }

  it('is made again after ten seconds, once for all who wait', async () => {
    world.serve(({ number }) => (number === 1 ? undefined : 'ok'));
    const { waiters } = await crowd(world.session({ disk: false }));
    timers.tick(9999);
    await nextTurn();
    expect(world.origin.count).to.equal(1);
    timers.tick(1);
    expect(await Promise.all(waiters)).to.eql(Array(3).fill('collapsed:ok'));
    expect(world.origin.count).to.equal(2);
  });

  it('is not joined after ten seconds', async () => {
    world.serve(({ number }) => (number === 1 ? undefined : 'ok'));
    const session = world.session();
    session.fetch(world.url).catch(() => undefined);
    await until(() => world.origin.count === 1);
    timers.tick(10_000);
    expect(await (await session.fetch(world.url)).text()).to.equal('ok');
  });

  for (const [name, second] of Object.entries({
    'is slow too': () => undefined,
    'is refused': () => ({ status: 429 }),
    'is cut off': ({ socket }) => void socket.destroy(),
  })) {
    it(`still answers the waiters if it was merely slow, and the second ${name}`, async () => {
      const answer = gate();
      world.serve((request) => (request.number === 1 ? answer.opened.then(() => 'first') : second(request)));
      const session = world.session({ disk: false });
      const { waiters } = await crowd(session);
      timers.tick(10_000);
      await until(() => world.origin.count === 2);
      // A whole round trip, so that the second answer has been dealt with.
      await session.post((await world.startOrigin()).url);
      answer.open();
      expect([await Promise.all(waiters), world.origin.count]).to.eql([Array(3).fill('collapsed:first'), 2]);
      world.origin.last.socket.destroy();
    });
  }

  it('is made a third time if the second is not answered either', async () => {
    world.serve(({ number }) => (number < 3 ? undefined : 'ok'));
    const { waiters } = await crowd(world.session({ disk: false }));
    timers.tick(10_000);
    await until(() => world.origin.count === 2);
    timers.tick(20_000);
    expect(await Promise.all(waiters)).to.eql(Array(3).fill('collapsed:ok'));
    world.origin.requests[1].socket.destroy();
  });

  it("leaves the waiters to fetch for themselves if the second answer can't be shared", async () => {
    world.serve(({ number }) => (number === 1 ? undefined : { status: 404, body: 'none' }));
    const { waiters } = await crowd(world.session({ disk: false }));
    timers.tick(10_000);
    expect(await Promise.all(waiters)).to.eql(Array(3).fill('miss:none'));
  });

  it('has its repeat cancelled once it is answered after all', async () => {
    const answer = gate();
    world.serve(({ number }) => (number === 1 ? answer.opened.then(() => 'first') : undefined));
    const { waiters } = await crowd(world.session({ disk: false }));
    timers.tick(10_000);
    await until(() => world.origin.count === 2);
    answer.open();
    expect(await Promise.all(waiters)).to.eql(Array(3).fill('collapsed:first'));
    await until(() => world.origin.last.socket.destroyed);
  });

  it('frees the waiters, and the connection, if the body of its repeat never ends', async () => {
    world.serve(({ number, socket }) => {
      if (number === 2) socket.write('HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n1\r\na\r\n');
      return number > 2 ? 'own' : undefined;
    });
    const session = world.session({ disk: false });
    session.stream(world.url, PATIENT).catch(() => undefined);
    await until(() => world.origin.count === 1);
    const waiter = session.stream(world.url, PATIENT);
    await nextTurn();
    timers.tick(10_000);
    await until(() => world.origin.count === 2);
    // A whole round trip, so that the head of the repeat has been read.
    await session.post((await world.startOrigin()).url);
    timers.tick(1000);
    expect(await text((await waiter).body)).to.equal('own');
    await until(() => world.origin.requests[1].socket.destroyed);
    world.origin.requests[0].socket.destroy();
  });

  it("is not made again if its method isn't idempotent", async () => {
    const answer = gate();
    world.serve(({ number }) => answer.opened.then(() => String(number)));
    const { waiters } = await crowd(world.session({ disk: false, methods: 'all' }), 'POST');
    timers.tick(60_000);
    await nextTurn();
    answer.open();
    expect(await Promise.all(waiters)).to.eql(Array(3).fill('collapsed:1'));
  });
});

describe('the wait for a lease', () => {
  const world = useWorld();

  class BusyStore extends MapStore {
    lease = sinon.spy(() => new Promise(() => undefined));
  }

  it("ends at the call's timeout, even if the store ignores the signal", async () => {
    const session = world.session({ store: new BusyStore() });
    expect(await outcome(session.get(world.url, { timeout: 1000 }))).to.equal('miss:1');
  });

  it('ends at the timeout of a call that has joined', async () => {
    const store = new BusyStore();
    const session = world.session({ store });
    const patient = outcome(session.get(world.url, { timeout: '1h' }));
    await until(() => store.lease.called);
    expect([await outcome(session.get(world.url, { timeout: 1000 })), await patient]).to.eql([
      'collapsed:1',
      'miss:1',
    ]);
  });

  it('ends with an abort, and sends nothing', async () => {
    const store = new BusyStore();
    const controller = new AbortController();
    const call = rejection(world.session({ store }).get(world.url, { signal: controller.signal }));
    await until(() => store.lease.called);
    controller.abort('stop');
    expect([await call, store.lease.firstCall.args[1].aborted, world.origin.count]).to.eql(['stop', true, 0]);
  });
});

describeWith(['redis-server'], "a call that another node's lease answers", () => {
  const world = useWorld();
  let server;
  before(async () => (server = await startRedis()));
  after(() => server.stop());

  it('tags the entry', async () => {
    const stores = await times(2, () => new RedisStore({ url: server.url, timeout: '5s' }));
    const [holder, other] = stores.map((store) => world.session({ store }));
    const lease = sinon.spy(stores[1], 'lease');
    world.serve(() => until(() => lease.called).then(() => 'once'));
    const first = holder.get(world.url, { tags: ['holder'] });
    await until(() => world.origin.count === 1);
    expect(await outcome(other.get(world.url, { tags: ['waiter'] }))).to.equal('collapsed:once');
    await first;
    expect((await listOf(holder.cache.entries()))[0].tags).to.eql(['holder', 'waiter']);
  });
});
