import { createHash } from 'node:crypto';
import { expect } from 'chai';
import { countAlive } from '../support/garbage.js';
import { gate, rejection, times, until, useWorld } from '../support/world.js';

const integrityOf = (body, algorithm = 'sha256') =>
  `${algorithm}-${createHash(algorithm).update(body).digest('base64')}`;

/** Past the size at which a body streams to the disk and back. */
const LARGE_BYTES = 9 * 1024 * 1024;

describe("session.fetch's integrity", () => {
  const world = useWorld();
  const lengthOf = async (call) => (await (await call).arrayBuffer()).byteLength;

  for (const size of [4, LARGE_BYTES]) {
    const [good, bad] = [Buffer.alloc(size, 'g'), Buffer.alloc(size, 'b')];
    const init = { integrity: integrityOf(good) };

    it(`never stores a body of ${size} bytes that fails it`, async () => {
      world.serve(({ number }) => (number === 1 ? bad : good));
      const session = world.session();
      const error = await rejection(session.fetch(world.url, init));
      expect([error.constructor, (await session.cache.info()).entries]).to.eql([TypeError, 0]);
      expect(error.cause.code).to.equal('ERR_INTEGRITY');
      for (let call = 0; call < 2; call++)
        expect(await lengthOf(session.fetch(world.url, init))).to.equal(size);
      expect([world.origin.count, world.faults]).to.eql([2, []]);
    });

    it(`replaces a stored body of ${size} bytes that fails it`, async () => {
      world.serve(({ number, headers }) => ({
        status: headers['if-none-match'] ? 304 : 200,
        headers: { etag: '"same"' },
        body: number === 1 ? bad : good,
      }));
      const session = world.session();
      await lengthOf(session.fetch(world.url));
      const response = await session.fetch(world.url, init);
      expect(response.headers.get('cache-status')).to.match(/fwd=miss; stored;.*integrity/);
      expect((await session.get(world.url)).body.equals(good)).to.equal(true);
      expect(world.origin.count).to.equal(2);
    });
  }

  it('leaves the stored response to others when the hash is wrong', async () => {
    const session = world.session();
    await session.get(world.url);
    await rejection(session.fetch(world.url, { integrity: integrityOf('other') }));
    expect(await (await session.fetch(world.url)).text()).to.equal('1');
  });

  it('fails offline, and sends nothing', async () => {
    const session = world.session();
    await session.get(world.url);
    const init = { integrity: integrityOf('other'), cache: 'only-if-cached' };
    expect(await rejection(session.fetch(world.url, init))).to.be.instanceOf(TypeError);
    expect(world.origin.count).to.equal(1);
  });

  it('is not undone by a refresh in the background', async () => {
    const session = world.session({ ttl: 1, staleWhileRevalidate: 60 });
    const init = { integrity: integrityOf('1') };
    await session.fetch(world.url, init);
    world.tick(2);
    await session.fetch(world.url, init);
    await session.close();
    expect([world.origin.count, (await session.cache.get(world.url)).text()]).to.eql([2, '1']);
  });

  it('applies to the end of a redirect, and never repeats the POST that led there', async () => {
    const headers = { 'cache-control': 'max-age=60' };
    world.serve(({ path }) =>
      path === '/end' ? { headers } : { status: 303, headers: { ...headers, location: '/end' } },
    );
    const session = world.session({ cacheControl: true });
    await session.get(`${world.url}/end`);
    const integrity = integrityOf('3');
    for (const method of ['POST', 'GET', 'GET']) {
      expect(await (await session.fetch(world.url, { method, integrity })).text()).to.equal('3');
    }
    const seen = world.origin.requests.map(({ method, path }) => `${method} ${path}`);
    expect(seen).to.eql(['GET /end', 'POST /', 'GET /end', 'GET /']);
  });

  it('applies to the part that a range selects', async () => {
    world.serve(() => 'whole');
    const session = world.session();
    await session.get(world.url);
    const init = { headers: { range: 'bytes=1-' }, integrity: integrityOf('hole') };
    expect([await (await session.fetch(world.url, init)).text(), world.origin.count]).to.eql(['hole', 1]);
  });

  it('takes only a digest of the strongest algorithm', async () => {
    world.serve(() => 'a');
    const integrity = `${integrityOf('a')} ${integrityOf('b', 'sha512')}`;
    expect(await rejection(world.session().fetch(world.url, { integrity }))).to.be.instanceOf(TypeError);
  });
});

describe("session.fetch's response body", () => {
  const world = useWorld();

  it('fails after an abort, wherever it comes from', async () => {
    world.serve(({ path }) =>
      path === '/large' ? Buffer.alloc(LARGE_BYTES) : path === '/empty' ? '' : 'small',
    );
    const session = world.session();
    for (const path of ['/small', '/large', '/empty']) await session.get(world.url + path);
    for (const [{ fetch }, path, init] of [
      [session, '/small'],
      [session, '/small', { integrity: integrityOf('small') }],
      [world.session(), '/small'],
      [session, '/large'],
      [session, '/empty'],
      [session, '/new'],
    ]) {
      const controller = new AbortController();
      const response = await fetch(world.url + path, { ...init, signal: controller.signal });
      const clone = response.clone();
      controller.abort('enough');
      expect([await rejection(response.text()), await rejection(clone.text())]).to.eql(['enough', 'enough']);
    }
  });

  it('tells a reader that is not reading when the connection breaks', async () => {
    world.serve((_, response) => void response.write('start'));
    const reader = (await world.session().fetch(world.url)).body.getReader();
    world.origin.last.socket.destroy();
    expect(await rejection(reader.closed)).to.be.instanceOf(TypeError);
  });

  it('frees its socket once it has been collected unread', async () => {
    world.serve((_, response) => void response.write('start'));
    const session = world.session();
    const { signal } = new AbortController();
    const inits = [{}, { signal }, { cache: 'no-store' }];
    await times(50, async (index) => {
      const response = await session.fetch(`${world.url}/${index}`, inits[index % inits.length]);
      if (index % 5 === 0) response.clone();
      if (index % 7 === 0) await response.body.getReader().read();
    });
    const countOpen = () => world.origin.requests.filter(({ socket }) => !socket.destroyed).length;
    await until(async () => (await countAlive([])) + countOpen() === 0, 5000);
    expect([world.origin.count, (await session.cache.info()).entries]).to.eql([50, 0]);
  });

  it('outlives its Response while someone holds its reader', async () => {
    const end = gate();
    world.serve(async (_, response) => {
      response.write('start');
      await end.opened;
      response.end('end');
    });
    const reader = (await world.session().fetch(world.url)).body.getReader();
    await reader.read();
    for (let round = 0; round < 3; round++) await countAlive([]);
    end.open();
    expect(Buffer.from((await reader.read()).value).toString()).to.equal('end');
  });
});
