import { cpSync } from 'node:fs';
import { expect } from 'chai';
import { CALLS, WRITTEN_AT } from './fixtures/calls.js';
import { useWorld } from './support/world.js';

describe('a cache of format 1', () => {
  const world = useWorld();

  beforeEach(() => {
    cpSync(new URL('fixtures/format-1', import.meta.url), world.dir, { recursive: true });
    world.now = WRITTEN_AT + 1000;
  });

  for (const { name, session: options, method = 'GET', url, call, cookie, isInvalidated } of CALLS) {
    it(`${isInvalidated ? 'misses' : 'hits'} for ${name}`, async () => {
      const session = world.session({ ...options, cacheMode: 'only-if-cached' });
      if (cookie) await session.cookies.setCookie(cookie, url);
      const response = await session.request(method, url, call);
      if (isInvalidated) return expect(response.cacheReason).to.contain('invalidated');
      expect([
        response.cacheStatus,
        response.lines()[0],
        response.url.includes('REDACTED'),
        world.faults,
      ]).to.eql(['hit', name, false, []]);
    });
  }

  it('verifies whole', async () => {
    const session = world.session();
    expect((await session.cache.verify()).removed).to.equal(0);
    expect((await session.cache.info()).entries).to.equal(12);
  });
});
