import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import {
  CompressedSerializer,
  EncryptedSerializer,
  HTTPError,
  NetworkError,
  TimeoutError,
} from '../../lib/index.js';
import { MapStore } from '../support/map-store.js';
import { filesIn, gate, outcome, rejection, until, useWorld } from '../support/world.js';

const LARGE = randomBytes(9 * 1024 * 1024);

describe('streaming', () => {
  const world = useWorld();

  /** `cacheStatus` and source, once the body has been read and found right. */
  async function streamed(session, expected = LARGE, options = {}) {
    const response = await session.stream(world.url, options);
    expect((await buffer(response.body)).equals(expected)).to.equal(true);
    return `${response.cacheStatus} ${response.source}`;
  }

  it('resolves at the headers, and stores the body by the time that it ends', async () => {
    const rest = gate();
    world.serve(async (_, response) => {
      response.write('first ');
      await rest.opened;
      response.end('last');
    });
    const response = await world.session({ ttl: 60 }).stream(world.url);
    expect(response).to.include({ status: 200, cacheStatus: 'miss', expiresIn: 60 });
    rest.open();
    for await (const chunk of response.body) chunk.fill(0);
    expect(await outcome(world.session().get(world.url))).to.equal('hit:first last');
  });

  it('decompresses as it goes, and notices a compressed body that stalls', async () => {
    const zipped = gzipSync(LARGE, { level: 1 });
    world.serve(({ path }, response) => {
      response.writeHead(200, { 'content-encoding': 'gzip' });
      if (path === '/') response.end(zipped);
      else response.write(zipped.subarray(0, 99));
    });
    const session = world.session();
    expect([await streamed(session), await streamed(session)]).to.eql(['miss network', 'hit disk']);
    expect(await rejection(session.get(`${world.url}/stall`, { timeout: 50 }))).to.be.instanceOf(
      TimeoutError,
    );
    await until(() => world.origin.last.socket.destroyed);
  });

  it('keeps a large body out of memory, and revalidates it in place', async () => {
    world.serve(({ headers }) => ({
      status: headers['if-none-match'] ? 304 : 200,
      headers: { etag: '"a"' },
      body: LARGE,
    }));
    const session = world.session({ ttl: 10 });
    expect([await streamed(session), await streamed(session)]).to.eql(['miss network', 'hit disk']);
    world.tick(10);
    expect([await streamed(session), await streamed(session)]).to.eql(['revalidated disk', 'hit disk']);
    expect(
      await streamed(session, LARGE.subarray(70_000, 200_000), { headers: { range: 'bytes=70000-199999' } }),
    ).to.equal('hit disk');
    expect((await session.get(world.url)).body.equals(LARGE)).to.equal(true);
  });

  for (const [what, optionsOf] of Object.entries({
    'a CompressedSerializer': () => ({ serializer: new CompressedSerializer(), maxBodySize: '1MB' }),
    'an EncryptedSerializer': () => ({ serializer: new EncryptedSerializer({ key: Buffer.alloc(32) }) }),
    'a four-method store': () => ({ store: new MapStore() }),
    'a filter on the headers': () => ({ filter: ({ ok }) => ok, maxBodySize: '1MB' }),
    'a filter on the body': () => ({ filter: ({ body }) => body[0] === LARGE[0] }),
    'reads through the thread pool': () => ({ disk: { directRead: false } }),
  })) {
    it(`stores a large body with ${what}`, async () => {
      world.serve(() => LARGE);
      const session = world.session({ memory: false, ...optionsOf() });
      expect([await streamed(session), (await streamed(session)).split(' ')[0], world.faults]).to.eql([
        'miss network',
        'hit',
        [],
      ]);
    });
  }

  it('delivers without storing what a serializer would have to hold past maxBodySize', async () => {
    world.serve(() => LARGE);
    const session = world.session({
      serializer: new EncryptedSerializer({ key: Buffer.alloc(32) }),
      maxBodySize: '1MB',
    });
    expect([await streamed(session), await streamed(session)]).to.eql(['miss network', 'miss network']);
  });

  for (const hasLength of [true, false]) {
    it(`delivers a body past the disk limit, ${hasLength ? 'with' : 'without'} a length, and evicts nothing`, async () => {
      const huge = Buffer.concat([LARGE, LARGE]);
      world.serve(({ path }, response) =>
        path !== '/' ? randomBytes(1e6) : hasLength ? huge : void response.write(huge, () => response.end()),
      );
      const session = world.session({ disk: { maxSize: '10MB' }, memory: false });
      for (let index = 0; index < 8; index++) await session.get(`${world.url}/${index}`);
      expect(await streamed(session, huge)).to.equal('miss network');
      expect((await session.get(world.url)).cacheReason).to.equal('not stored: no tier could keep it');
      await session.close();
      expect([
        (await session.cache.info()).entries,
        readdirSync(join(world.dir, 'tmp')),
        world.faults,
      ]).to.eql([8, [], []]);
    });
  }

  for (const size of [1000, LARGE.length]) {
    it(`keeps nothing of ${size} bytes that are cut off, stall or are abandoned, and keeps the older entry`, async () => {
      const session = world.session();
      await session.get(world.url);
      world.serve((_, response) => void response.write(LARGE.subarray(0, size)));
      for (const [interrupt, options, Expected] of [
        [() => world.origin.last.socket.destroy(), {}, NetworkError],
        [() => {}, { timeout: 200 }, TimeoutError],
        [(body) => body.destroy(new RangeError('enough')), {}, RangeError],
      ]) {
        const { body } = await session.stream(world.url, { cacheMode: 'reload', ...options });
        let received = 0;
        body.on('data', (chunk) => (received += chunk.length) === size && interrupt(body));
        expect((await once(body, 'error'))[0]).to.be.instanceOf(Expected);
        await until(
          () => world.origin.last.socket.destroyed && readdirSync(join(world.dir, 'tmp')).length === 0,
        );
        expect([await outcome(world.session().get(world.url)), world.faults]).to.eql(['hit:1', []]);
      }
    });
  }

  it("holds the origin back while the caller doesn't read, and that is no timeout", async () => {
    const chunk = Buffer.alloc(1024 * 1024);
    let sent = 0;
    world.serve(async ({ path }, response) => {
      if (path === '/probe') return undefined;
      for (; sent < 64; sent++) if (!response.write(chunk)) await once(response, 'drain');
      response.end();
    });
    const session = world.session({ timeout: 300 });
    const { body } = await session.stream(world.url);
    await until(() => body.readableLength > 8 * chunk.length);
    expect(await rejection(session.get(`${world.url}/probe`, { timeout: 400 }))).to.be.instanceOf(
      TimeoutError,
    );
    expect(sent).to.be.below(40);
    expect((await buffer(body)).length).to.equal(64 * chunk.length);
  });

  it('ends a hit with an error where it finds damage, and drops the entry', async () => {
    world.serve(() => LARGE);
    const session = world.session();
    await streamed(session);
    writeFileSync(filesIn(join(world.dir, 'content-v2'))[0], LARGE.toReversed());
    const error = await rejection(buffer((await session.stream(world.url)).body));
    expect([error.code, world.faults.length]).to.eql(['EINTEGRITY', 1]);
    expect([await streamed(session), await streamed(session)]).to.eql(['miss network', 'hit disk']);
  });

  it('ends a hit when its signal aborts', async () => {
    const session = world.session();
    await session.get(world.url);
    const controller = new AbortController();
    const { body } = await session.stream(world.url, { signal: controller.signal });
    controller.abort();
    expect((await rejection(buffer(body))).name).to.equal('AbortError');
  });

  describe('download', () => {
    it('writes a file that appears only when whole, with progress', async () => {
      world.serve(() => LARGE);
      const session = world.session();
      for (const cacheStatus of ['miss', 'hit']) {
        const path = join(world.root, cacheStatus, 'file.bin');
        const steps = [];
        const onProgress = (progress) => steps.push({ ...progress, exists: existsSync(path) });
        expect(await session.download(world.url, path, { onProgress })).to.include({ cacheStatus });
        expect(readFileSync(path).equals(LARGE)).to.equal(true);
        expect(steps[0]).to.include({ total: LARGE.length }).and.have.property('percent').below(1);
        expect(steps.at(-1)).to.eql({
          transferred: LARGE.length,
          total: LARGE.length,
          percent: 1,
          exists: false,
        });
      }
    });

    it('leaves an older file as it is after an error status or a cut-off body', async () => {
      const path = join(world.root, 'file.bin');
      writeFileSync(path, 'older');
      world.serve(({ number }, response) =>
        number === 1 ? { status: 404 } : void response.write('half', () => response.destroy()),
      );
      const session = world.session();
      expect(await rejection(session.download(world.url, path))).to.be.instanceOf(HTTPError);
      expect(await rejection(session.download(world.url, path))).to.be.instanceOf(NetworkError);
      expect([readFileSync(path, 'utf8'), readdirSync(world.root)]).to.eql(['older', ['file.bin']]);
    });
  });
});
