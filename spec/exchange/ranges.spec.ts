import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import fc from 'fast-check';
import { EncryptedSerializer } from '../../lib/index.js';
import { listOf, MapStore } from '../support/map-store.js';
import { bytesFrom, digestOf, MB, serveFile } from '../support/ranges.js';
import { diskUse, outcome, rejection, textOfFiles, until, useWorld } from '../support/world.js';

const LETTERS = Buffer.from('abcdefghij');
const CAPITALS = Buffer.from('ABCDEFGHIJ');

describe('partial responses', () => {
  const world = useWorld();
  const get = (session, range, { headers, ...options } = {}) =>
    session.get(world.url, { headers: { range: `bytes=${range}`, ...headers }, ...options });
  const part = (...args) => outcome(get(...args));
  afterEach(() => expect(world.faults).to.eql([]));

  const places = {
    'on disk': () => ({}),
    'in memory': () => ({ disk: false, cacheDir: undefined }),
    'in a store of four methods': () => ({ store: new MapStore() }),
    encrypted: () => ({ serializer: new EncryptedSerializer({ key: Buffer.alloc(32, 1) }) }),
  };
  for (const [place, options] of Object.entries(places)) {
    it(`answer the ranges that they cover, and become a whole, ${place}`, async () => {
      serveFile(world, LETTERS);
      const session = world.session(options());
      const seen = [];
      for (const range of ['2-5', '2-5', '3-4', '-3', '8-', '5-7', '2-', '0-1'])
        seen.push(await part(session, range));
      expect(seen.join(' ')).to.equal(
        'miss:cdef hit:cdef hit:de miss:hij hit:ij miss:fgh hit:cdefghij miss:ab',
      );
      const whole = await session.get(world.url);
      expect([whole.status, whole.cacheStatus, whole.text()]).to.eql([200, 'hit', 'abcdefghij']);
      expect([whole.headers.get('content-range'), whole.headers.get('content-length')]).to.eql([null, '10']);
    });
  }

  it('describe the part that is served, in the next process too', async () => {
    serveFile(world, LETTERS, { etag: '"v1"', 'content-type': 'text/plain', 'content-md5': 'x' });
    expect((await get(world.session(), '2-7')).expiresIn).to.equal(86_400);
    const { status, headers, source } = await get(world.session(), '3-4');
    const fields = ['content-range', 'content-length', 'content-type', 'content-md5'];
    expect([status, source, ...fields.map((name) => headers.get(name))]).to.eql([
      206,
      'disk',
      'bytes 3-4/10',
      '2',
      'text/plain',
      null,
    ]);
  });

  it('are never served, listed or exported as the whole', async () => {
    serveFile(world, LETTERS);
    const session = world.session();
    await get(session, '0-8');
    expect((await session.get(world.url, { cacheMode: 'only-if-cached' })).status).to.equal(504);
    expect((await get(session, '0-9', { cacheMode: 'only-if-cached' })).status).to.equal(504);
    expect([await session.cache.has(world.url), await listOf(session.cache.entries())]).to.eql([false, []]);
    expect(await session.cache.exportHar(`${world.root}/out.har`)).to.include({ exported: 0, skipped: 0 });
  });

  it('are completed by a plain call, which asks only for the rest', async () => {
    const file = serveFile(world, LETTERS, { etag: '"v1"', a: 'old', b: 'kept' });
    const session = world.session();
    await get(session, '0-3');
    file.headers = { etag: '"v1"', a: 'new' };
    const response = await session.get(world.url);
    expect([response.status, response.text(), file.ranges[1]]).to.eql([200, 'abcdefghij', 'bytes=4-']);
    expect([response.headers.get('a'), response.headers.get('b')]).to.eql(['new', 'kept']);
    expect([await outcome(session.get(world.url)), session.stats.bytesSaved]).to.eql(['hit:abcdefghij', 14]);
  });

  const validators = {
    'a strong ETag': [() => ({ etag: '"a"' }), 'hit'],
    'a date that is a minute old': [() => ({ 'last-modified': world.date(-60) }), 'hit'],
    'a date that is younger': [() => ({ 'last-modified': world.date(-59) }), 'miss'],
    'a weak ETag': [() => ({ etag: 'W/"a"', 'last-modified': world.date(-600) }), 'miss'],
    'no validator': [() => ({}), 'miss'],
  };
  for (const [name, [headers, status]] of Object.entries(validators)) {
    it(`are ${status === 'hit' ? '' : 'not '}combined under ${name}`, async () => {
      serveFile(world, LETTERS, headers());
      const session = world.session();
      await get(session, '0-3');
      await get(session, '4-7');
      expect([await part(session, '5-6'), await part(session, '2-5')]).to.eql(['hit:fg', `${status}:cdef`]);
    });
  }

  it('of an older version go when a newer one is seen, and so does its whole', async () => {
    const file = serveFile(world, LETTERS);
    const session = world.session();
    await get(session, '0-4');
    Object.assign(file, { body: CAPITALS, headers: { etag: '"v2"' } });
    await get(session, '5-9');
    expect([await part(session, '0-4'), await outcome(session.get(world.url))]).to.eql([
      'miss:ABCDE',
      'hit:ABCDEFGHIJ',
    ]);

    Object.assign(file, { body: LETTERS, headers: { etag: '"v3"' } });
    await get(session, '0-1', { cacheMode: 'reload' });
    expect(await part(session, '2-3')).to.equal('miss:cd');
  });

  it('give way to a whole that was stored later, by any process', async () => {
    const file = serveFile(world, LETTERS);
    await get(world.session(), '0-4');
    Object.assign(file, { body: CAPITALS, headers: { etag: '"v2"' } });
    world.tick(1);
    await world.session().get(world.url, { ttl: 10 });
    world.tick(20);
    expect(await part(world.session(), '0-4')).to.equal('revalidated:ABCDE');
  });

  it('expire, and are served stale only where any response would be', async () => {
    serveFile(world, LETTERS);
    const session = world.session({ ttl: 60 });
    await get(session, '0-4');
    world.tick(61);
    expect(await part(world.session({ cacheMode: 'only-if-cached' }), '1-2')).to.equal('stale:bc');
    expect([await part(session, '0-1'), await part(session, '3-4')]).to.eql(['miss:ab', 'hit:de']);
  });

  it("are not another user's, nor another variant's", async () => {
    serveFile(world, LETTERS, { etag: '"v1"', vary: 'x-shape' });
    const session = world.session();
    await get(session, '0-4', { headers: { authorization: 'Bearer secret-a', 'x-shape': 'round' } });
    for (const [authorization, shape] of [
      ['Bearer secret-b', 'round'],
      ['Bearer secret-a', 'flat'],
    ])
      expect(await part(session, '0-4', { headers: { authorization, 'x-shape': shape } })).to.equal(
        'miss:abcde',
      );
    expect(textOfFiles(world.dir)).not.to.include('secret-');
  });

  it("leave to the origin a caller's conditions that they don't meet, and a range past the end", async () => {
    serveFile(world, LETTERS).obeysIfRange = false;
    const session = world.session();
    await get(session, '0-4');
    expect(await part(session, '0-1', { headers: { 'if-range': '"v1"' } })).to.equal('hit:ab');
    expect(await part(session, '0-1', { headers: { 'if-range': '"v0"' } })).to.equal('miss:ab');
    expect(await part(session, '0-1', { headers: { 'if-none-match': '"v0"' } })).to.equal('miss:ab');
    expect((await get(session, '10-')).cacheStatus).to.equal('miss');
  });

  it('repeat the answer of a server that sends less than it is asked for', async () => {
    const file = serveFile(world, LETTERS);
    file.alter = (start) => file.part(start, start + 3);
    const session = world.session();
    await get(session, '2-');
    const again = await get(session, '2-');
    expect([again.cacheStatus, again.headers.get('content-range')]).to.eql(['hit', 'bytes 2-4/10']);
    expect(await part(session, '3-')).to.equal('miss:def');
  });

  const labelled = (range, body, more) => ({
    status: 206,
    headers: { etag: '"v1"', 'content-range': range, ...more },
    body: Buffer.from(body),
  });
  const unusable = {
    'of an unknown total': labelled('bytes 0-3/*', 'abcd'),
    'past its total': labelled('bytes 0-3/3', 'abcd'),
    'that is longer than it says': labelled('bytes 0-3/10', 'abcde'),
    'that is longer than it says, in chunks': { ...labelled('bytes 0-3/4', 'abcde'), isChunked: true },
    'that is empty': labelled('bytes 0-3/10', ''),
    'that is compressed': {
      ...labelled('bytes 0-3/10', gzipSync('abcd'), { 'content-encoding': 'gzip' }),
      isChunked: true,
    },
  };
  for (const [name, answer] of Object.entries(unusable)) {
    it(`don't include one ${name}`, async () => {
      serveFile(world, LETTERS).alter = () => answer;
      const session = world.session();
      expect((await get(session, '0-3')).cacheReasonCode).to.equal('partial');
      await buffer((await session.stream(world.url, { headers: { range: 'bytes=0-3' } })).body);
      expect((await get(session, '0-1', { cacheMode: 'only-if-cached' })).status).to.equal(504);
    });
  }

  it('that are shorter than they say are combined with nothing', async () => {
    const file = serveFile(world, LETTERS);
    const session = world.session();
    file.alter = () => labelled('bytes 0-5/10', 'XXXXX');
    await get(session, '0-5');
    file.alter = undefined;
    await get(session, '5-');
    expect(await outcome(session.get(world.url))).to.equal('miss:abcdefghij');
  });

  it('are stored and served only if their whole would be', async () => {
    serveFile(world, LETTERS, { etag: '"v1"', 'cache-control': 'no-store' });
    const refusing = [
      { cacheControl: true },
      { filter: () => false },
      { filter: (response) => response.text() !== '' },
    ];
    const codes = [];
    for (const options of refusing) codes.push((await get(world.session(options), '0-4')).cacheReasonCode);
    expect(codes).to.eql(['no-store', 'filter', 'partial']);

    await get(world.session({ filter: (response) => response.status === 200 }), '0-4');
    expect(await part(world.session({ filter: () => true }), '0-4')).to.equal('hit:abcde');
    for (const options of refusing)
      expect((await get(world.session({ ...options, cacheMode: 'only-if-cached' }), '0-4')).status).to.equal(
        504,
      );
  });

  const removals = {
    'a write': (session) => session.put(world.url),
    'a 404': (session) => (world.serve(() => ({ status: 404 })), session.get(world.url)),
    'delete by URL': (session) => session.cache.delete({ url: world.url }),
    'delete by key': (session, key) => session.cache.delete({ key }),
    'delete by tag': (session) => session.cache.delete({ tag: 'late' }),
    clear: async (session) => expect(await session.cache.clear()).to.equal(0),
    prune: async (session) => (await session.cache.resetExpiration(0), session.cache.prune()),
  };
  for (const [name, remove] of Object.entries(removals)) {
    for (const place of ['on disk', 'in memory']) {
      it(`go with ${name}, ${place}`, async () => {
        serveFile(world, LETTERS);
        const session = world.session(places[place]());
        await get(session, '0-4');
        await remove(session, (await get(session, '0-4', { tags: ['late'] })).cacheKey);
        expect((await get(session, '0-4', { cacheMode: 'only-if-cached' })).status).to.equal(504);
      });
    }
  }

  it('stream a large range, and keep what came of one that was cut off', async () => {
    const file = serveFile(world, bytesFrom(1, 12 * MB));
    const session = world.session();
    const stream = (range) => session.stream(world.url, { headers: { range: `bytes=${range}` } });
    file.cutAt = 11 * MB;
    await rejection(buffer((await stream('5-')).body));
    const response = await stream(`100-${10 * MB - 1}`);
    expect(response.cacheStatus).to.equal('hit');
    expect(digestOf(await buffer(response.body))).to.equal(digestOf(file.body.subarray(100, 10 * MB)));
  });

  it('stay whole for a stream that changes its chunks, and while they are being combined', async () => {
    const [file, store] = [serveFile(world, bytesFrom(1, 12 * MB)), new MapStore()];
    const session = world.session({ store });
    await get(session, `0-${10 * MB - 1}`);
    const stream = () => session.stream(world.url, { headers: { range: `bytes=0-${10 * MB - 1}` } });
    for await (const chunk of (await stream()).body) chunk.fill(0);
    const { body } = await stream();
    await get(session, `${10 * MB}-`);
    expect(digestOf(await buffer(body))).to.equal(digestOf(file.body.subarray(0, 10 * MB)));
    expect(digestOf((await session.get(world.url)).body)).to.equal(digestOf(file.body));
    await until(() => store.records.size === 1);
  });

  it('stay when the same version turns out too large to store whole', async () => {
    serveFile(world, bytesFrom(1, 12 * MB));
    const session = world.session({ disk: { maxSize: '10MB' }, memory: false });
    await get(session, '0-9');
    expect((await session.get(world.url)).cacheReasonCode).to.equal('not-kept');
    expect((await get(session, '0-9')).cacheStatus).to.equal('hit');
  });

  it('take no longer a key than a variant does', async () => {
    serveFile(world, LETTERS);
    const store = new MapStore();
    await get(world.session({ store }), '0-4');
    expect([...store.records.keys()].map(({ length }) => length <= 67)).to.eql([true, true]);
  });

  it('count against the disk limit, and report no eviction of their own', async () => {
    const file = serveFile(world, bytesFrom(1, 40 * MB));
    const evicted = [];
    const session = world.session({ disk: { maxSize: '10MB' } }).on('evict', (event) => evicted.push(event));
    for (let at = 0; at < 40 * MB; at += 2 * MB) {
      await get(session, `${at}-${at + 2 * MB - 1}`);
      expect(diskUse(world.dir)).to.be.below(12.5e6);
    }
    const first = await get(session, '0-99');
    expect([first.cacheStatus, first.body, evicted]).to.eql(['miss', file.body.subarray(0, 100), []]);
    expect((await get(session, `0-${9 * MB}`)).cacheReasonCode).to.equal('too-large');
  });

  it('never mix versions, whatever ranges are asked for together', async () => {
    const range = fc.tuple(fc.nat(39), fc.nat(15)).map(([start, more]) => `${start}-${start + more}`);
    const step = fc.record({
      changes: fc.nat(5),
      ranges: fc.array(fc.option(range), { minLength: 1, maxLength: 4 }),
    });
    const property = fc.asyncProperty(fc.array(step, { maxLength: 8 }), async (steps) => {
      const file = serveFile(world, bytesFrom('"0"', 40), { etag: '"0"' });
      const session = world.session({ store: new MapStore(), ttl: 2 });
      for (const [at, { changes, ranges }] of steps.entries()) {
        world.tick(1);
        if (changes === 0)
          Object.assign(file, { body: bytesFrom(`"${at}"`, 40), headers: { etag: `"${at}"` } });
        for (const { headers, body } of await Promise.all(
          ranges.map((any) => (any ? get(session, any) : session.get(world.url))),
        )) {
          const [, first = 0, last = 39] = /(\d+)-(\d+)/.exec(headers.get('content-range')) ?? [];
          expect(body).to.eql(bytesFrom(headers.get('etag'), 40).subarray(Number(first), Number(last) + 1));
        }
      }
    });
    await fc.assert(property, { seed: 206, numRuns: 60 });
  });
});
