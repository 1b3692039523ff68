import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { scheduler } from 'node:timers/promises';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { expect } from 'chai';
import { BodyTooLargeError, NetworkError } from '../../lib/index.js';
import { describeWith } from '../support/servers.js';
import { outcome, rejection, until, useWorld } from '../support/world.js';

const TEXT = Array.from({ length: 12_000 }, (_, index) =>
  createHash('md5')
    .update(`${index % 9000}`)
    .digest('hex'),
).join();
const concat = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const zstd = (input, ...flags) => execFileSync('zstd', ['-c', ...flags], { input });

describeWith(['zstd', 'gzip'], 'content codings', () => {
  const world = useWorld();
  const serve = (coding, body) => world.serve(() => ({ headers: { 'content-encoding': coding }, body }));
  const named = (text) => {
    writeFileSync(join(world.root, 'name.txt'), text);
    return execFileSync('gzip', ['-c', join(world.root, 'name.txt')]);
  };
  const skippable = Buffer.from('502a4d1803000000616263', 'hex');

  const readable = {
    'gzip without its trailer': ['gzip', (text) => gzipSync(text).subarray(0, -8)],
    'gzip with half its trailer': ['gzip', (text) => gzipSync(text).subarray(0, -3)],
    'gzip with junk after it': ['gzip', (text) => concat(gzipSync(text), '\n<!-- 12 ms -->')],
    'gzip with zeros after it': ['gzip', (text) => concat(gzipSync(text), Buffer.alloc(9))],
    'gzip in two members': ['gzip', (text) => concat(gzipSync(text.slice(0, 9)), gzipSync(text.slice(9)))],
    'gzip with a file name': ['X-GZIP', named],
    'zlib labelled as gzip': ['gzip', deflateSync],
    'zlib without its trailer': ['deflate', (text) => deflateSync(text).subarray(0, -4)],
    'zlib with junk after it': ['deflate', (text) => concat(deflateSync(text), 'junk')],
    'raw deflate': ['deflate', deflateRawSync],
    'brotli with junk after it': [
      'br',
      (text) => concat(brotliCompressSync(text, { params: { 1: 2 } }), 'junk'),
    ],
    zstd: ['zstd', zstd],
    'zstd with its size and no checksum': [
      'zstd',
      (text) => zstd(text, '--no-check', `--stream-size=${text.length}`),
    ],
    'zstd in several frames': [
      'zstd',
      (text) => concat(skippable, zstd(text.slice(0, 9)), zstd(''), zstd(text.slice(9))),
    ],
    'zstd inside gzip': ['zstd, gzip', (text) => gzipSync(zstd(text))],
  };
  for (const [title, [coding, encode]] of Object.entries(readable)) {
    it(`reads and stores ${title}`, async () => {
      serve(coding, encode(TEXT));
      const response = await world.session().get(world.url);
      expect([response.text() === TEXT, response.headers.has('content-encoding')]).to.eql([true, false]);
      expect((await outcome(world.session().get(world.url))) === `hit:${TEXT}`).to.equal(true);
    });

    it(`reads ${title}, a byte at a time`, async () => {
      const text = TEXT.slice(0, 40);
      world.serve(async (_, response) => {
        response.setHeader('content-encoding', coding);
        for (const byte of encode(text)) await scheduler.yield(response.write(Buffer.of(byte)));
        response.end();
      });
      expect(`${await buffer((await world.session().stream(world.url)).body)}`).to.equal(text);
    });
  }

  for (const [coding, encode, trailerBytes] of [
    ['gzip', gzipSync, 8],
    ['deflate', deflateSync, 4],
    ['deflate', deflateRawSync, 0],
    ['br', brotliCompressSync, 0],
    ['zstd', zstd, 0],
  ]) {
    it(`refuses the output of ${encode.name}, wherever its data is cut, and stores nothing`, async () => {
      const whole = encode(TEXT.slice(0, 70));
      const session = world.session();
      for (let size = 1; size < whole.length - trailerBytes; size++) {
        serve(coding, whole.subarray(0, size));
        expect(await rejection(session.get(world.url)), `${size} bytes`).to.be.instanceOf(NetworkError);
      }
      expect((await session.cache.info()).entries).to.equal(0);
    });
  }

  it('refuses a wrong checksum, and a second member that is cut short', async () => {
    const flipped = (bytes, at) => Buffer.from(bytes.with(at, bytes.at(at) ^ 1));
    for (const [coding, body] of [
      ['gzip', flipped(gzipSync('a'), -5)],
      ['gzip', flipped(gzipSync('a'), -1)],
      ['deflate', flipped(deflateSync('a'), -1)],
      ['gzip', concat(gzipSync('a'), gzipSync(TEXT).subarray(0, 99))],
    ]) {
      serve(coding, body);
      expect(await rejection(world.session().get(world.url))).to.be.instanceOf(NetworkError);
    }
  });

  it('refuses whole data in a message that is cut short, and suggests no option for that', async () => {
    const body = gzipSync('a');
    const head = `HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nContent-Length: ${body.length + 50}\r\n\r\n`;
    const raw = await world.startRaw(() => concat(head, body, 'junk'));
    const { code, message } = await rejection(world.session().get(raw.url));
    expect([code, message.includes('decompress')]).to.eql(['ECONNRESET', false]);
  });

  it('refuses input without end that gives no output', async () => {
    const idle = Buffer.alloc(3_000_000, 'x');
    for (const body of [concat(gzipSync('a'), idle), concat(named('a').subarray(0, 10), idle)]) {
      serve('gzip', body);
      for (const call of [
        world.session().get(world.url),
        world.session().download(world.url, join(world.root, 'a.gz')),
      ].map(rejection))
        expect(await call).to.be.instanceOf(NetworkError);
    }
  });

  it('stops a zstd body that is past maxBodySize', async () => {
    serve('zstd', concat(...Array(500).fill(zstd(Buffer.alloc(20_000_000)))));
    expect(await rejection(world.session({ maxBodySize: '1MB' }).get(world.url))).to.be.instanceOf(
      BodyTooLargeError,
    );
  });

  it('closes the connection when a reader stops, or the data is damaged', async () => {
    for (const body of [gzipSync(TEXT).subarray(0, 5000), Buffer.from('plain')]) {
      const raw = await world.startRaw(
        (socket) => void socket.write(concat('HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\n', body)),
      );
      const stream = (await world.session().stream(raw.url)).body;
      await stream[Symbol.asyncIterator]()
        .next()
        .catch(() => undefined);
      stream.destroy();
      await until(() => raw.sockets.size === 0);
    }
  });

  describe('decompress: false', () => {
    it('is named by the error that it cures', async () => {
      serve('gzip', 'plain');
      expect((await rejection(world.session().get(world.url))).message).to.contain('`decompress: false`');
      expect((await world.session().get(world.url, { decompress: false })).text()).to.equal('plain');
    });

    it('gives the bytes and headers as sent, from an entry of their own', async () => {
      const body = gzipSync('text');
      serve('gzip', body);
      const [decoding, raw] = [world.session(), world.session({ decompress: false })];
      expect(await outcome(decoding.get(world.url))).to.equal('miss:text');
      const responses = [await raw.get(world.url), await decoding.get(world.url, { decompress: false })];
      for (const { headers, body: bytes } of responses)
        expect([bytes, headers.get('content-encoding'), headers.get('content-length')]).to.eql([
          body,
          'gzip',
          `${body.length}`,
        ]);
      expect(Buffer.from(await (await raw.fetch(world.url)).arrayBuffer())).to.eql(body);
      await decoding.cache.save(responses[0]);
      expect(await outcome(raw.get(world.url, { decompress: true }))).to.equal('hit:text');
      expect(world.origin.count).to.equal(2);
    });
  });

  describe('download of a gzip file that is labelled as a gzip coding', () => {
    const file = gzipSync('a tar');
    const saved = async (path, name, session = world.session()) => {
      const { cacheStatus } = await session.download(world.url + path, join(world.root, name));
      return [cacheStatus, readFileSync(join(world.root, name))];
    };

    for (const [title, path, name, headers] of [
      ["the URL's name", '/a.tar.gz?v=1', 'out', {}],
      ["the file's name", '/latest', 'a.TGZ', {}],
      ['Content-Disposition', '/latest', 'out', { 'content-disposition': 'attachment; filename="a.tar.gz"' }],
      ['the type', '/latest', 'out', { 'content-type': 'application/x-gzip' }],
    ]) {
      for (const isGetFirst of [false, true]) {
        it(`saves the gzip file by ${title}, ${isGetFirst ? 'after' : 'before'} a get that decodes it`, async () => {
          world.serve(() => ({ headers: { 'content-encoding': 'gzip', ...headers }, body: file }));
          const get = () => outcome(world.session().get(world.url + path));
          if (isGetFirst) expect(await get()).to.equal('miss:a tar');
          expect([await saved(path, name), await saved(path, name)]).to.eql([
            ['miss', file],
            ['hit', file],
          ]);
          expect([await get(), world.origin.count]).to.eql([`${isGetFirst ? 'hit' : 'miss'}:a tar`, 2]);
          expect((await saved(path, name))[1]).to.eql(file);
        });
      }
    }

    it("doesn't share a request with a get that is under way", async () => {
      serve('gzip', file);
      const session = world.session();
      const get = (path) => session.get(world.url + path).then((response) => response.text());
      const download = (path) => saved(path, path, session).then(([, bytes]) => bytes);
      expect(await Promise.all([get('/a.gz'), download('/a.gz'), download('/b.gz'), get('/b.gz')])).to.eql([
        'a tar',
        file,
        file,
        'a tar',
      ]);
    });

    it('undoes a coding that was added on top of the file', async () => {
      serve('gzip', gzipSync(file));
      expect([await saved('/a.gz', 'a.gz'), await saved('/a.gz', 'a.gz')]).to.eql([
        ['miss', file],
        ['hit', file],
      ]);
    });

    it('saves it with any junk after it, and decodes zlib that is labelled as gzip', async () => {
      serve('gzip', concat(file, '\r\n'));
      expect((await saved('/a.gz', 'a.gz'))[1]).to.eql(concat(file, '\r\n'));
      serve('gzip', deflateSync(file));
      expect((await saved('/b.gz', 'b.gz'))[1]).to.eql(file);
    });

    it('decodes any other file, and one that is saved under its name without .gz', async () => {
      serve('gzip', file);
      for (const path of ['/a.tar', '/a.tar.gz', '/other.tar.gz'])
        expect(`${(await saved(path, 'a.tar'))[1]}`).to.equal('a tar');
    });

    it('shares with get a file that has no coding', async () => {
      world.serve((_, response) => response.writeHead(200).end(file));
      expect([await saved('/a.gz', 'a.gz'), await saved('/a.gz', 'a.gz')]).to.eql([
        ['miss', file],
        ['hit', file],
      ]);
      expect((await world.session().get(`${world.url}/a.gz`)).cacheStatus).to.equal('hit');
    });

    it('keeps a large one whole, and refuses one that is cut short', async () => {
      const large = gzipSync(TEXT);
      serve('gzip', large);
      expect((await saved('/a.gz', 'a.gz'))[1].equals(large)).to.equal(true);
      for (const missing of [99, 3]) {
        serve('gzip', large.subarray(0, -missing));
        expect(await rejection(saved('/b.gz', 'b.gz'))).to.be.instanceOf(NetworkError);
      }
    });
  });
});
