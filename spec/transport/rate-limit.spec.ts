import { expect } from 'chai';
import sinon from 'sinon';
import { outcome, rejection, times, until, useWorld } from '../support/world.js';

describe('rateLimit', () => {
  const world = useWorld();
  let timers;

  beforeEach(() => (timers = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })));
  afterEach(() => timers.restore());

  const limited = (requests) => world.session({ rateLimit: { requests, per: '1m' }, disk: false });

  /** A round trip to another origin, by the end of which a request that was free to go has arrived. */
  async function countAfterRoundTrip(session) {
    await session.get((await world.startOrigin()).url);
    return world.origin.count;
  }

  it("lets each origin's requests through in order, and waiting is no timeout", async () => {
    const session = limited(2);
    const calls = times(5, (index) => session.get(`${world.url}/${index}`, { timeout: '10s' }));
    for (const expected of [2, 4]) {
      await until(
        async () =>
          (await session.cache.has(`${world.url}/${expected - 1}`)) &&
          session.cache.has(`${world.url}/${expected - 2}`),
      );
      timers.tick(59_999);
      expect(await countAfterRoundTrip(session)).to.equal(expected);
      timers.tick(1);
    }
    await calls;
    expect(world.origin.last.path).to.equal('/4');
  });

  it('charges nothing for a hit, a collapsed call or an aborted wait', async () => {
    const session = limited(1);
    await times(3, () => session.get(world.url));
    expect(await outcome(session.get(world.url))).to.equal('hit:1');
    const controller = new AbortController();
    const aborted = rejection(session.get(`${world.url}/aborted`, { signal: controller.signal }));
    const next = outcome(session.get(`${world.url}/next`));
    await countAfterRoundTrip(session);
    controller.abort('stop');
    expect(await aborted).to.equal('stop');
    timers.tick(60_000);
    expect(await next).to.equal('miss:2');
  });

  it("pauses an origin for a 429's Retry-After", async () => {
    world.serve(({ number }) =>
      number === 1 ? { status: 429, headers: { 'retry-after': world.date(120) } } : {},
    );
    const session = limited(100);
    await session.get(world.url);
    const next = outcome(session.get(world.url));
    await countAfterRoundTrip(session);
    timers.tick(119_999);
    expect(await countAfterRoundTrip(session)).to.equal(1);
    timers.tick(1);
    expect(await next).to.equal('miss:2');
  });
});
