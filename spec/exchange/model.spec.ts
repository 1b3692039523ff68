import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import fc from 'fast-check';
import { NetworkError } from '../../lib/index.js';
import { useWorld } from '../support/world.js';

const TTL_S = 10;
const WINDOW_S = 5;

const path = fc.constantFrom('/a', '/b');
const call = fc.record({
  kind: fc.constant('call'),
  path,
  user: fc.constantFrom('ann', 'bob'),
  accept: fc.constantFrom('json', 'xml'),
  options: fc.constantFrom(
    {},
    {},
    { staleIfError: WINDOW_S },
    { staleWhileRevalidate: WINDOW_S },
    { ttl: 3 },
    { cacheMode: 'no-cache' },
  ),
  viaStream: fc.boolean(),
});
const step = fc.oneof(
  { weight: 8, arbitrary: call },
  {
    weight: 5,
    arbitrary: fc.record({
      kind: fc.constant('answer'),
      pick: fc.nat(),
      how: fc.constantFrom('ok', 'ok', 'ok', '503', 'reset'),
    }),
  },
  { weight: 2, arbitrary: fc.record({ kind: fc.constant('tick'), seconds: fc.constantFrom(1, 4, 11) }) },
  { weight: 1, arbitrary: fc.record({ kind: fc.constant('abort'), pick: fc.nat() }) },
  { weight: 3, arbitrary: fc.record({ kind: fc.constantFrom('change', 'write', 'delete', 'settle'), path }) },
);

describe('random interleavings of calls, clock steps, changes, failures, aborts and deletions', () => {
  const world = useWorld();
  const seen = new Set();
  let runs = 0;

  async function play(steps, memory) {
    const session = world.session({ ttl: TTL_S, memory, namespace: `run ${runs++}` });
    const versions = { '/a': 0, '/b': 0 };
    /** Requests are numbered on arrival. None numbered below this may answer a call that begins now. */
    const floors = { '/a': 0, '/b': 0 };
    const [waiting, calls, controllers] = [[], [], []];
    let isHolding = true;

    world.serve(async ({ method, path, headers, number, socket }) => {
      if (method === 'PUT') return String(++versions[path]);
      const etag = `"${versions[path]}"`;
      const how = isHolding ? await new Promise((resolve) => waiting.push(resolve)) : 'ok';
      if (how === 'reset') return void socket.destroy();
      const status = how === '503' ? 503 : headers['if-none-match'] === etag ? 304 : 200;
      const body = `${path} ${headers.authorization} ${headers.accept} ${etag}`;
      return { status, body, headers: { etag, vary: 'accept', 'x-number': number } };
    });

    async function check({ path, user, accept, options, viaStream }) {
      const [floor, startedAt, controller] = [floors[path], world.now, new AbortController()];
      controllers.push(controller);
      const settings = { ...options, headers: { accept, authorization: user }, signal: controller.signal };
      let response, text;
      try {
        response = await session[viaStream ? 'stream' : 'get'](world.url + path, settings);
        text = viaStream ? Buffer.concat(await response.body.toArray()).toString() : response.text();
      } catch (error) {
        if (error === controller.signal.reason || error instanceof NetworkError) return;
        throw error;
      }
      seen.add(response.cacheStatus);
      if (response.status === 503) return expect(response.fromCache).to.equal(false);
      expect(text).to.equal(`${path} ${user} ${accept} ${response.headers.get('etag')}`);
      expect(Number(response.headers.get('x-number'))).to.be.above(floor);
      const mayBeStale =
        response.cacheStatus === 'stale' && (options.staleIfError ?? options.staleWhileRevalidate);
      const allowedS = options.cacheMode ? 0.001 : (options.ttl ?? TTL_S) + (mayBeStale ? WINDOW_S : 0);
      expect((startedAt - response.createdAt) / 1000).to.be.below(allowedS);
    }

    for (const next of steps) {
      const arrived = world.origin.count;
      if (next.kind === 'call')
        calls.push(
          check(next).then(
            () => undefined,
            (error) => error,
          ),
        );
      if (next.kind === 'answer') waiting.splice(next.pick % waiting.length, 1)[0]?.(next.how);
      if (next.kind === 'tick') world.tick(next.seconds);
      if (next.kind === 'abort') controllers[next.pick % controllers.length]?.abort();
      if (next.kind === 'change') versions[next.path]++;
      if (next.kind === 'write') await session.put(world.url + next.path);
      if (next.kind === 'delete') await session.cache.delete({ url: world.url + next.path });
      if (next.kind === 'write' || next.kind === 'delete') floors[next.path] = arrived;
      for (let turns = next.kind === 'settle' ? 40 : 4; turns > 0; turns--) await nextTurn();
    }
    isHolding = false;
    for (const answer of waiting) answer('ok');
    const [failure] = (await Promise.all(calls)).filter(Boolean);
    await session.cache.clear();
    await session.close();
    if (failure) throw failure;
  }

  it("never give a response that is another's, invalidated, or staler than its options allow", async function () {
    this.timeout(120_000);
    const memory = fc.constantFrom(true, false, { maxAge: 2 });
    await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 40, maxLength: 80 }), memory, play), {
      seed: 5861,
      numRuns: 60,
      endOnFailure: true,
    });
    expect([...seen]).to.have.members(['hit', 'miss', 'revalidated', 'stale', 'collapsed']);
    expect(world.faults).to.eql([]);
  });
});
