import {
  existsSync,
  mkdirSync,
  readdirSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import { EncryptedSerializer, NetworkError } from '../../lib/index.js';
import { MapStore } from '../support/map-store.js';
import { startScript } from '../support/processes.js';
import { bytesFrom, digestOf, MB, serveFile } from '../support/ranges.js';
import { describeSqlite } from '../support/sqlite.js';
import { diskUse, filesIn, rejection, times, until, useWorld } from '../support/world.js';

const LARGE = bytesFrom(1, 10 * MB);
const SMALL = bytesFrom(2, MB);
const OTHER = bytesFrom(3, MB);

function stepsIn(world) {
  const path = () => join(world.root, 'out', 'file.bin');
  const download = (session = world.session(), options = {}) => session.download(world.url, path(), options);
  const cutOff = async (file, session, options) => {
    file.cutAt = file.body.length * 0.75;
    expect(await rejection(download(session, options))).to.be.instanceOf(NetworkError);
  };
  const expectExact = (file) => expect(digestOf(path())).to.equal(digestOf(file.body));
  return { path, download, cutOff, expectExact };
}

describe('a download that is cut off', () => {
  const world = useWorld();
  const { path, download, cutOff, expectExact } = stepsIn(world);

  const places = {
    'on disk': () => ({}),
    'in a store of four methods': () => ({ store: new MapStore() }),
    encrypted: () => ({ serializer: new EncryptedSerializer({ key: Buffer.alloc(32, 1) }) }),
  };
  for (const [place, optionsFor] of Object.entries(places)) {
    for (const body of [SMALL, LARGE]) {
      it(`goes on where it stopped, and is then a hit: ${body.length / MB} MB ${place}`, async () => {
        const [file, options] = [serveFile(world, body), optionsFor()];
        await cutOff(file, world.session(options));
        expect(readdirSync(join(world.root, 'out'))).to.eql([]);

        const [session, steps] = [world.session(options), []];
        const response = await download(session, { onProgress: (step) => steps.push(step) });
        expectExact(file);
        expect(file.resumedAt()).to.be.within(body.length / 2, body.length * 0.75);
        expect(world.origin.last.headers['if-range']).to.equal('"v1"');
        expect([response.status, response.headers.get('content-length')]).to.eql([200, `${body.length}`]);
        expect([steps[0].total, steps.at(-1).percent]).to.eql([body.length, 1]);
        expect([steps[0].transferred, session.stats.bytesSaved]).to.eql([file.resumedAt(), file.resumedAt()]);

        expect((await download(world.session(options))).cacheStatus).to.equal('hit');
        expectExact(file);
        expect(world.faults).to.eql([]);
      });
    }
  }

  it('gets further with each try, and leaves only the whole', async () => {
    const [file, store, starts] = [serveFile(world, LARGE), new MapStore(), []];
    for (let count = 0; count < 3; count++) {
      file.cutAt = 3 * MB;
      await rejection(download(world.session({ store })));
      starts.push(Math.round(file.resumedAt() / (3 * MB)));
    }
    await download(world.session({ store }));
    expectExact(file);
    expect([starts, store.records.size]).to.eql([[0, 1, 2], 1]);
  });

  it('goes on after an abort, in memory too', async () => {
    const [file, session] = [serveFile(world, SMALL), world.session({ disk: false, cacheDir: undefined })];
    const controller = new AbortController();
    file.stallAt = 5000;
    const onProgress = ({ transferred }) => transferred === 5000 && controller.abort();
    await rejection(download(session, { signal: controller.signal, onProgress }));
    await session.close();
    await download(session);
    expectExact(file);
    expect(file.resumedAt()).to.equal(5000);
  });

  it('goes on after its process is killed, whose temporary file is removed', async () => {
    const file = serveFile(world, LARGE);
    file.stallAt = 7 * MB;
    const script = ({ CachedSession }, { url, cacheDir, path, now }) =>
      new CachedSession({ cacheDir, clock: () => now }).download(url, path, {
        onProgress: ({ transferred }) => transferred > 6e6 && process.kill(process.pid, 'SIGKILL'),
      });
    await startScript(script, { url: world.url, cacheDir: world.dir, path: path(), now: world.now }).done;
    expect([existsSync(path()), readdirSync(join(world.root, 'out')).length]).to.eql([false, 1]);
    await download();
    expectExact(file);
    expect(file.resumedAt()).to.be.above(4 * MB);
    expect(readdirSync(join(world.root, 'out'))).to.eql(['file.bin']);
  });

  it("leaves another host's temporary file for a day, and other files for good", async () => {
    const folder = join(world.root, 'out');
    const [fresh, idle] = ['a', 'b'].map((name) => `.${name}.00000000p1-${'0'.repeat(16)}.part`);
    mkdirSync(folder);
    for (const name of [fresh, idle, '.mine.part']) writeFileSync(join(folder, name), '');
    for (const name of [idle, '.mine.part']) utimesSync(join(folder, name), 1, 1);
    await download();
    expect(readdirSync(folder).sort()).to.eql([fresh, '.mine.part', 'file.bin']);
  });

  const page = (status) => () => ({
    status,
    headers: { 'content-type': 'text/html' },
    body: Buffer.from('<h1>No</h1>'),
  });
  const withHeaders = (part, headers) => ({ ...part, headers: { ...part.headers, ...headers } });
  const answers = {
    'the whole 200': [2, (file) => file.whole()],
    'a 206 that starts earlier': [2, (file, start) => file.part(start - 1000)],
    'a 206 from the start': [2, (file) => file.part(0)],
    'a 206 in chunks': [2, (file, start) => ({ ...file.part(start), isChunked: true })],
    'a 206 that starts later': [3, (file, start) => file.part(start + 1)],
    'a 206 that ends early': [3, (file, start) => file.part(start, start + 10)],
    'a 206 that is shorter than it says': [
      3,
      (file, start) => ({ ...file.part(start), body: Buffer.from('x') }),
    ],
    'a 206 without a range': [3, (file, start) => ({ ...file.part(start), headers: file.headers })],
    'a 206 of another total': [
      3,
      (file, start) =>
        withHeaders(file.part(start), { 'content-range': `bytes ${start}-${MB - 1}/${2 * MB}` }),
    ],
    'a compressed 206': [
      3,
      (file, start) =>
        withHeaders({ ...file.part(start), body: gzipSync('x') }, { 'content-encoding': 'gzip' }),
    ],
    'a part labelled 200': [3, (file, start) => ({ ...file.part(start), status: 200 })],
    'the rest alone as a 200': [3, (file, start) => ({ ...file.whole(), body: file.body.subarray(start) })],
    'a 416 with a page': [3, page(416)],
    'a 403': [3, page(403)],
    'a 500': [3, page(500)],
  };
  for (const [name, [count, alter]] of Object.entries(answers)) {
    it(`ends up exact if the server then sends ${name}`, async () => {
      const file = serveFile(world, SMALL);
      await cutOff(file);
      file.alter = (start) => alter(file, start);
      await download();
      expectExact(file);
      expect([(await download()).cacheStatus, world.origin.count]).to.eql(['hit', count]);
      expectExact(file);
    });
  }

  for (const [name, body] of [
    ['more', SMALL],
    ['less', Buffer.from('x')],
  ]) {
    it(`fails once, and then starts anew, if a 206 in chunks has ${name} than it says`, async () => {
      const file = serveFile(world, SMALL);
      await cutOff(file);
      file.alter = (start) => ({ ...file.part(start), body, isChunked: true });
      expect((await rejection(download())).code).to.equal('ERR_RESUME_FAILED');
      await download();
      expectExact(file);
      expect(file.resumedAt()).to.equal(0);
    });
  }

  it('keeps nothing of a rest in chunks that is cut off, which may not be what it says', async () => {
    const file = serveFile(world, SMALL);
    await cutOff(file);
    file.alter = (start) => ({ ...file.part(start), body: SMALL, isChunked: true });
    file.cutAt = 100_000;
    await rejection(download());
    file.alter = undefined;
    await download();
    expectExact(file);
  });

  const refusals = { 'a 502': () => ({ status: 502 }), 'a reset': ({ socket }) => void socket.destroy() };
  for (const [name, refuse] of Object.entries(refusals)) {
    it(`fails only once if every range gets ${name}`, async () => {
      const file = serveFile(world, SMALL);
      await cutOff(file);
      world.serve((request, response) => (request.headers.range ? refuse : file.handler)(request, response));
      await rejection(download());
      await download();
      expectExact(file);
    });
  }

  it('gets further though each response is cut off at once', async () => {
    const file = serveFile(world, LARGE);
    await cutOff(file);
    for (let count = 0; count < 3; count++) {
      file.cutAt = 10_000;
      await rejection(download());
    }
    expect(new Set(file.ranges).size).to.equal(4);
  });

  it('keeps its parts through an outage', async () => {
    const file = serveFile(world, SMALL);
    await cutOff(file);
    file.alter = page(503);
    expect([(await rejection(download())).response.status, world.origin.count]).to.eql([503, 2]);
    world.serve(page(503));
    await rejection(download());
    file.alter = undefined;
    world.serve(file.handler);
    await download();
    expect(file.resumedAt()).to.be.above(0);
  });

  const versions = {
    'a strong ETag': (version) => ({ etag: `"${version}"` }),
    'a weak ETag that stays': () => ({ etag: 'W/"same"', 'last-modified': world.date(-900) }),
    'an old date': (version) => ({ 'last-modified': world.date(version * 100 - 900) }),
    'a date of this very second': () => ({ 'last-modified': world.date() }),
    'no validator': () => ({}),
  };
  for (const [name, headersOf] of Object.entries(versions)) {
    for (const obeysIfRange of [true, false]) {
      it(`mixes no two versions of one length with ${name}${obeysIfRange ? '' : ', and If-Range ignored'}`, async () => {
        const file = Object.assign(serveFile(world, SMALL, headersOf(1)), { obeysIfRange });
        await cutOff(file);
        Object.assign(file, { body: OTHER, headers: headersOf(2) });
        await download();
        expectExact(file);
        expect((await download()).cacheStatus).to.equal('hit');
        expectExact(file);
      });
    }
  }

  it('goes on by a date, long after it would have expired', async () => {
    const file = serveFile(world, SMALL, { 'last-modified': world.date(-900) });
    await cutOff(file);
    world.tick(3 * 86_400);
    await download();
    expectExact(file);
    expect(file.resumedAt()).to.be.above(0);
  });

  it('goes on with the new version of an expired file', async () => {
    const file = serveFile(world, SMALL);
    await download();
    world.tick(2 * 86_400);
    Object.assign(file, { body: OTHER, headers: { etag: '"v2"' } });
    await cutOff(file);
    await download();
    expectExact(file);
    expect(file.resumedAt()).to.be.above(0);
  });

  it('goes on at a URL that is signed anew, but not at another', async () => {
    const file = serveFile(world, SMALL);
    let target = '/a';
    world.serve((request, response) =>
      request.path === '/'
        ? { status: 302, headers: { location: `${target}?sig=${request.number}` } }
        : file.handler(request, response),
    );
    await cutOff(file);
    await download();
    expect([file.resumedAt() > 0, world.origin.requests[2].headers.range]).to.eql([true, undefined]);

    await world.session().cache.clear();
    await cutOff(file);
    [target, file.body] = ['/b', OTHER];
    await download();
    expectExact(file);
  });

  const fresh = {
    'the server takes no ranges': [{ 'accept-ranges': 'none' }, {}, {}],
    'the response may not be stored': [{ 'cache-control': 'no-store' }, { cacheControl: true }, {}],
    'it bypasses the cache': [{}, {}, { ttl: 0 }],
    'the session is readOnly': [{}, { readOnly: true }, {}],
    'it is a reload': [{}, {}, { cacheMode: 'reload' }],
  };
  for (const [name, [headers, options, call]] of Object.entries(fresh)) {
    it(`starts anew if ${name}`, async () => {
      const file = serveFile(world, SMALL, { etag: '"v1"', ...headers });
      await cutOff(file, world.session({ ...options, readOnly: false }), call);
      await download(world.session(options), call);
      expect(file.ranges).to.eql([undefined, undefined]);
    });
  }

  it('starts anew if its length was not stated', async () => {
    const file = serveFile(world, SMALL);
    file.whole = () => ({ status: 200, headers: file.headers, body: SMALL, isChunked: true });
    await cutOff(file);
    await download();
    expect(file.ranges).to.eql([undefined, undefined]);
  });

  it('asks again for a segment that is damaged', async () => {
    const file = serveFile(world, LARGE);
    await cutOff(file);
    truncateSync(filesIn(world.dir).filter((name) => statSync(name).size > MB / 2)[3], 100);
    await download();
    expectExact(file);
    expect((await download()).cacheStatus).to.equal('hit');
    expectExact(file);
  });

  it('still times out when it asks again for a damaged segment', async () => {
    const file = serveFile(world, LARGE);
    await cutOff(file);
    for (const name of filesIn(world.dir).filter((any) => statSync(any).size > MB / 2))
      truncateSync(name, 100);
    file.stallAt = 10;
    world.serve((request, response) => (request.number === 2 ? file.handler(request, response) : undefined));
    expect((await rejection(download(world.session({ timeout: 300 })))).code).to.equal('ETIMEDOUT');
  });

  it('leaves no second copy on disk', async () => {
    serveFile(world, LARGE);
    await download();
    await until(() => diskUse(world.dir) < 11 * MB);
  });

  it('goes on from the first segment that has been evicted', async () => {
    const [file, store] = [serveFile(world, LARGE), new MapStore()];
    await cutOff(file, world.session({ store }));
    const segments = [...store.records].filter(([, { size }]) => size > MB / 2);
    store.records.delete(segments[1][0]);
    await download(world.session({ store }));
    expectExact(file);
    expect([file.resumedAt(), world.origin.count]).to.eql([segments[0][1].size, 2]);
  });

  it('is stored whole though the store refuses a segment', async () => {
    const [file, store] = [serveFile(world, LARGE), new MapStore()];
    store.set = async (key, record) => {
      if (store.records.size > 4) throw new Error('Full');
      store.records.set(key, record);
    };
    await download(world.session({ store }));
    expectExact(file);
    expect([world.faults[0].operation, store.records.size]).to.eql(['write', 1]);
    expect((await download(world.session({ store }))).cacheStatus).to.equal('hit');
    expectExact(file);
  });

  it('is not stored if the cache is cleared meanwhile', async () => {
    const [file, store] = [serveFile(world, LARGE), new MapStore()];
    const session = world.session({ store });
    const response = await new Promise((resolve) => {
      world.serve((_, outgoing) =>
        resolve(outgoing.writeHead(200, { ...file.headers, 'content-length': LARGE.length })),
      );
      file.done = download(session);
    });
    response.write(LARGE.subarray(0, 3 * MB));
    await until(() => store.records.size > 2);
    await session.cache.clear();
    response.end(LARGE.subarray(3 * MB));
    await file.done;
    expectExact(file);
    expect(store.records.size).to.equal(0);
  });

  /** Starts a download, and holds its response after 3 MB. Gives a function that lets it end. */
  async function startSlow(file, session, store) {
    const { size } = store.records;
    file.stallAt = 3 * MB;
    let outgoing;
    world.serve((request, response) => file.handler(request, (outgoing ??= response) && response));
    const done = session.download(world.url, `${path()}.slow`, { cacheMode: 'no-cache' });
    await until(() => store.records.size > size + 3);
    return () => (outgoing.end(file.body.subarray(3 * MB)), done);
  }

  it('leaves the newer entry that a faster download has stored', async () => {
    const [file, store] = [serveFile(world, SMALL), new MapStore()];
    const session = world.session({ store });
    await download(session);
    Object.assign(file, { body: LARGE, headers: { etag: '"v2"' } });
    const finish = await startSlow(file, session, store);
    await download(session, { cacheMode: 'no-cache' });
    await finish();
    expect([(await download(session)).cacheStatus, store.records.size]).to.eql(['hit', 1]);
    expectExact(file);
  });

  it("is stored though another variant's part comes meanwhile", async () => {
    const [file, store] = [serveFile(world, LARGE, { etag: '"v1"', vary: 'x-shape' }), new MapStore()];
    const session = world.session({ store });
    const finish = await startSlow(file, session, store);
    await session.get(world.url, { headers: { range: 'bytes=0-9', 'x-shape': 'flat' } });
    await finish();
    expect([(await download(session)).cacheStatus, store.records.size]).to.eql(['hit', 1]);
    expectExact(file);
  });

  it('evicts nothing for its segments where its whole fits, and is stored once for two calls', async () => {
    const session = world.session({ disk: { maxSize: '40MB' } });
    world.serve(({ number }) => bytesFrom(number, MB));
    await times(14, (index) => session.get(`${world.url}/${index}`));
    serveFile(world, bytesFrom(0, 16 * MB));
    await times(2, (index) => session.download(world.url, `${path()}${index}`));
    expect(await session.cache.info()).to.include({ entries: 15 });
  });

  it('can be resumed by several calls at once', async () => {
    const file = serveFile(world, LARGE);
    await cutOff(file);
    await times(3, async (index) => {
      await world.session().download(world.url, `${path()}${index}`);
      expect(digestOf(`${path()}${index}`)).to.equal(digestOf(LARGE));
    });
    expect((await download()).cacheStatus).to.equal('hit');
  });

  it('stays within the disk limit, though its parts and its whole would not fit together', async () => {
    const file = serveFile(world, bytesFrom(4, 28 * MB));
    const session = world.session({ disk: { maxSize: '40MB' } });
    let most = 0;
    const timer = setInterval(() => (most = Math.max(most, diskUse(world.dir))), 5);
    world.defer(() => clearInterval(timer));
    await cutOff(file, session);
    await download(session);
    expect([file.resumedAt() > 20 * MB, (await download(session)).cacheStatus]).to.eql([true, 'hit']);
    expectExact(file);
    expect(most).to.be.within(20 * MB, 50e6);
  });

  it('keeps nothing, and evicts nothing, if it is too large for the cache', async () => {
    const session = world.session({ disk: { maxSize: '10MB' } });
    await session.get(`${world.url}/other`);
    await cutOff(serveFile(world, bytesFrom(4, 20 * MB)), world.session());
    expect(await session.cache.info()).to.include({ entries: 1 });
    expect(diskUse(world.dir)).to.be.below(MB);
  });
});

describeSqlite('a download that is cut off, with SQLite', (world) => {
  const { download, cutOff, expectExact } = stepsIn(world);

  it('goes on where it stopped, and leaves only the whole', async () => {
    const file = serveFile(world, LARGE);
    await cutOff(file, world.open());
    await download(world.open());
    expect([file.resumedAt() > 5 * MB, (await download(world.open())).cacheStatus]).to.eql([true, 'hit']);
    expectExact(file);
    expect([world.count('records'), world.faults]).to.eql([1, []]);
  });
});
