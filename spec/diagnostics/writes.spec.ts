import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { debugLines, listen } from '../support/diagnostics.js';
import { rejection, until, useWorld } from '../support/world.js';

describe('the diagnostics of writes and invalidations', () => {
  const world = useWorld();
  let heard;
  beforeEach(() => void (heard = listen(world)));
  const writes = () =>
    heard.of('write').map(({ isStored, reason, error }) => [isStored, reason?.code, error?.code]);

  it('tell what became of a streamed body', async () => {
    const session = world.session({ filter: (response) => response.text() !== 'bad' });
    let cut;
    world.serve(({ path }, response) => {
      if (path !== '/cut') return path.slice(1);
      response.write('half');
      cut = () => response.destroy();
      return response;
    });
    for (const path of ['/good', '/bad']) await text((await session.stream(world.url + path)).body);
    const { body } = await session.stream(`${world.url}/cut`);
    cut();
    await rejection(text(body));

    expect(heard.of('call').map(({ response }) => response.decision.write)).to.eql(Array(3).fill('pending'));
    expect(writes()).to.eql([
      [true, undefined, undefined],
      [false, 'filter', undefined],
      [false, undefined, 'ECONNRESET'],
    ]);
  });

  it('tell what became of a background refresh', async () => {
    const session = world.session({ ttl: 10, staleWhileRevalidate: '1h' });
    await session.get(world.url);
    const handlers = [() => 'new', () => ({ status: 500 }), ({ socket }) => void socket.destroy()];
    for (const [index, handler] of handlers.entries()) {
      world.serve(handler);
      world.tick(20);
      await session.get(world.url);
      await until(() => writes().length > index);
    }
    expect(writes()).to.eql([
      [true, undefined, undefined],
      [false, 'status', undefined],
      [false, undefined, 'ECONNRESET'],
    ]);
  });

  it('name each URL that is invalidated, and why', async () => {
    const session = world.session({ baseUrl: world.url });
    const csrf = 'k3J9x0Qw7Zp2Lm5Rt8Vb';
    const form = { headers: { 'content-type': 'text/html' }, body: `<input name="csrf" value="${csrf}">` };
    world.serve(({ method }) =>
      method === 'GET' ? form : { status: 201, headers: { location: '/items/2' } },
    );
    await session.get('/form?token=hunter2');
    await session.post('/items', { form: { csrf } });
    await session.cache.invalidate('/a?token=hunter2');
    expect(heard.of('invalidate').map(({ url, cause }) => `${cause} ${url.replace(world.url, '')}`)).to.eql([
      'used-up /form?token=REDACTED',
      'collection /items',
      'write /items/2',
      'manual /a?token=REDACTED',
    ]);
  });

  it('are lines under NODE_DEBUG', async () => {
    const script = async ({ CachedSession }, { url, cacheDir }) => {
      const session = new CachedSession({ cacheDir, baseUrl: url, filter: (any) => any.text() === '1' });
      for (const path of ['/a', '/b']) await (await session.fetch(path)).text();
      await session.cache.invalidate('/a');
    };
    expect(await debugLines(world, script)).to.eql([
      'GET /a 200 miss forwardedFor=not-cached (not in the cache) write pending key',
      'write GET /a stored key',
      'GET /b 200 miss forwardedFor=not-cached (not in the cache) write pending key',
      'write GET /b reason=filter (not stored: rejected by the filter) key',
      'invalidate /a cause=manual',
    ]);
  });
});
