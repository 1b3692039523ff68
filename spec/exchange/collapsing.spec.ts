import { expect } from 'chai';
import sinon from 'sinon';
import { DiskStore, NetworkError, TimeoutError } from '../../lib/index.js';
import { gate, outcome, rejection, times, until, useWorld } from '../support/world.js';

const tally = (items) => items.reduce((counts, item) => ({ ...counts, [item]: (counts[item] ?? 0) + 1 }), {});

describe('collapsing', () => {
  const world = useWorld();

  for (const [tiers, options] of Object.entries({
    both: {},
    disk: { memory: false },
    memory: { disk: false },
  })) {
    it(`makes one origin call for fifty, cold or expired (${tiers})`, async () => {
      const session = world.session({ ttl: 10, ...options });
      expect(tally(await times(50, () => outcome(session.get(world.url))))).to.eql({
        'miss:1': 1,
        'collapsed:1': 49,
      });
      world.tick(10);
      expect(tally(await times(50, () => outcome(session.get(world.url))))).to.eql({
        'miss:2': 1,
        'collapsed:2': 49,
      });
    });
  }

  it('makes one disk read for fifty, and gives each its own response', async () => {
    await world.session().get(world.url);
    const store = new DiskStore({ cacheDir: world.dir });
    const lookup = sinon.spy(store, 'lookup');
    const session = world.session({ store });
    const [first, ...others] = await times(50, () => session.get(world.url));
    first.body.fill(0);
    expect([lookup.callCount, tally(others.map(({ body }) => body))]).to.eql([1, { 1: 49 }]);
  });

  it('shares one revalidation, also of a response that is stale on arrival', async () => {
    world.serve(({ number }) => ({
      status: number === 1 ? 200 : 304,
      headers: { etag: '"a"', 'cache-control': 'max-age=0' },
    }));
    const session = world.session({ cacheControl: true });
    await session.get(world.url);
    expect(tally(await times(10, () => outcome(session.get(world.url))))).to.eql({
      'revalidated:1': 1,
      'collapsed:1': 9,
    });
  });

  for (const headers of [{ 'cache-control': 'no-store' }, { 'cache-control': 'no-cache', etag: '"a"' }]) {
    it(`lets the waiters of a ${headers['cache-control']} reply fetch for themselves, all at once`, async () => {
      const everyone = gate();
      world.serve(async ({ number }) => {
        if (number === 10) everyone.open();
        if (number > 1) await everyone.opened;
        return { headers };
      });
      const session = world.session({ cacheControl: true });
      expect(new Set(await times(10, () => outcome(session.get(world.url)))).size).to.equal(10);
    });
  }

  it('makes one call for each variant, those after the first all at once', async () => {
    const everyone = gate();
    world.serve(async ({ number, headers }) => {
      if (number === 3) everyone.open();
      if (number > 1) await everyone.opened;
      return { headers: { vary: 'accept' }, body: headers.accept };
    });
    const session = world.session();
    const bodies = await times(30, async (index) =>
      (await session.get(world.url, { headers: { accept: index % 3 } })).json(),
    );
    expect([bodies, world.origin.count]).to.eql([bodies.map((_, index) => index % 3), 3]);
  });

  it("keeps one caller's abort, timeout and failing hook to that caller", async () => {
    const answer = gate();
    world.serve(() => answer.opened.then(() => 'ok'));
    const afterResponse = ({ request }) => void (request.headers.has('x-fail') && expect.fail('hook'));
    const session = world.session({ hooks: { afterResponse } });
    const controller = new AbortController();
    const leader = rejection(session.get(world.url, { signal: controller.signal }));
    const impatient = rejection(session.get(world.url, { timeout: 20 }));
    const hooked = rejection(session.get(world.url, { headers: { 'x-fail': 1 } }));
    const patient = outcome(session.get(world.url));
    await until(() => world.origin.count === 1);
    controller.abort('stop');
    expect([await leader, (await impatient).constructor]).to.eql(['stop', TimeoutError]);
    answer.open();
    expect([await patient, (await hooked).message]).to.eql(['collapsed:ok', 'hook']);
    expect([await outcome(session.get(world.url)), world.origin.count]).to.eql(['hit:ok', 1]);
  });

  it('cancels the origin call when the last caller has left, and the next call works', async () => {
    const controller = new AbortController();
    world.serve(({ number }) => (number === 1 ? controller.abort('stop') : 'ok'));
    const session = world.session();
    expect(await times(3, () => rejection(session.get(world.url, { signal: controller.signal })))).to.eql(
      Array(3).fill('stop'),
    );
    expect(await outcome(session.get(world.url))).to.equal('miss:ok');
    await until(() => world.origin.requests[0].socket.destroyed);
  });

  it('sends a new call its own way once a trip has timed out for anyone, though others still wait', async () => {
    world.serve(({ number }) => (number === 1 ? undefined : 'ok'));
    const session = world.session();
    const controller = new AbortController();
    const patient = rejection(session.get(world.url, { signal: controller.signal }));
    await until(() => world.origin.count === 1);
    expect(await rejection(session.get(world.url, { timeout: 20 }))).to.be.instanceOf(TimeoutError);
    expect(await outcome(session.get(world.url))).to.equal('miss:ok');
    controller.abort('stop');
    expect(await patient).to.equal('stop');
  });

  it('gives waiters nothing stale that was deleted while the origin was failing', async () => {
    const session = world.session({ ttl: 1, staleIfError: true });
    await session.get(world.url);
    world.tick(1);
    world.serve(() => session.cache.clear().then(() => ({ status: 503 })));
    expect(await times(3, async () => (await session.get(world.url)).status)).to.eql([503, 503, 503]);
  });

  it("shares an origin's failure, and lets each caller's options deal with it", async () => {
    const session = world.session({ ttl: 1 });
    // On a connection that was kept alive, the request would be sent again.
    await session.get(world.url, { headers: { connection: 'close' } });
    world.tick(1);
    world.serve(({ number, socket }) => (number === 2 ? void socket.destroy() : 'ok'));
    const retry = { limit: 1, calculateDelay: () => 20 };
    const [failed, stale, retried] = await Promise.all([
      rejection(session.get(world.url)),
      outcome(session.get(world.url, { staleIfError: true })),
      outcome(session.get(world.url, { retry })),
    ]);
    expect([failed.constructor, stale, retried]).to.eql([NetworkError, 'stale:1', 'miss:ok']);
  });

  it("doesn't stampede an origin that answers 503 while there is something stale to serve", async () => {
    const session = world.session({ ttl: 1, staleIfError: true });
    await session.get(world.url);
    world.tick(1);
    world.serve(() => ({ status: 503 }));
    expect([tally(await times(20, () => outcome(session.get(world.url)))), world.origin.count]).to.eql([
      { 'stale:1': 20 },
      2,
    ]);
  });

  it('gives a reload nothing that was asked for before it', async () => {
    const answer = gate();
    world.serve(({ number }) => (number === 1 ? answer.opened.then(() => 'old') : 'new'));
    const session = world.session();
    const early = session.get(world.url);
    await until(() => world.origin.count === 1);
    expect(await outcome(session.get(world.url, { cacheMode: 'reload' }))).to.equal('miss:new');
    answer.open();
    await early;
    expect(await outcome(world.session().get(world.url))).to.equal('hit:new');
  });

  it('serves waiters whether or not a streaming leader reads its body', async () => {
    world.serve(() => Buffer.alloc(1_000_000));
    const session = world.session();
    const responses = await times(10, () => session.fetch(world.url));
    const sizes = await Promise.all(
      responses.map(async (response) => (await response.arrayBuffer()).byteLength),
    );
    expect([tally(sizes), world.origin.count]).to.eql([{ 1_000_000: 10 }, 1]);
  });
});
