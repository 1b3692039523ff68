import { once } from 'node:events';
import { appendFileSync, createReadStream, renameSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { expect } from 'chai';
import gracefulFs from 'graceful-fs';
import { NetworkError } from '../../lib/index.js';
import { runScript, startScript } from '../support/processes.js';
import { describeWith, makeCertificate } from '../support/servers.js';
import { gate, rejection, times, until, useWorld } from '../support/world.js';

const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';
const LARGE = Buffer.alloc(32 * 1024 * 1024, 'x');

describe('a kept-alive connection that the server has closed', () => {
  const world = useWorld();

  /** Each connection answers once, and dies on its next request. */
  async function startWarm(close, count = 3) {
    const used = new WeakSet();
    const all = gate();
    const raw = await world.startRaw(async (socket) => {
      if (used.has(socket)) return void close(socket);
      used.add(socket);
      if (raw.connections === count) all.open();
      await all.opened;
      socket.write(OK);
    });
    const session = world.session({ ttl: 0 });
    await times(count, () => session.get(raw.url));
    raw.heads.length = 0;
    return { raw, session };
  }

  for (const close of ['end', 'resetAndDestroy']) {
    for (const [method, options] of [['GET'], ['PUT', { body: 'a' }], ['DELETE', { retry: 0 }]]) {
      it(`sends a ${method} once more, on a new connection, after ${close}`, async () => {
        const { raw, session } = await startWarm((socket) => socket[close]());
        expect((await session.request(method, raw.url, options)).text()).to.equal('ok');
        expect([raw.heads.length, raw.connections]).to.eql([2, 4]);
      });
    }
  }

  for (const [title, method, body] of [
    ['a POST', 'POST', () => 'a'],
    ['a PATCH', 'PATCH', () => 'a'],
    ['a PUT of a stream', 'PUT', () => Readable.from(['a'])],
  ]) {
    it(`doesn't send ${title} again`, async () => {
      const { raw, session } = await startWarm((socket) => socket.end());
      expect((await rejection(session.request(method, raw.url, { body: body() }))).code).to.equal(
        'ECONNRESET',
      );
      expect(raw.heads.length).to.equal(1);
    });
  }

  it("doesn't send again after a new connection failed, or after the response began", async () => {
    const refusing = await world.startRaw((socket) => void socket.end());
    expect(await rejection(world.session().get(refusing.url))).to.be.instanceOf(NetworkError);
    const { raw, session } = await startWarm((socket) => socket.end(OK.slice(0, -1)));
    expect(await rejection(session.get(raw.url))).to.be.instanceOf(NetworkError);
    expect([refusing.heads.length, raw.heads.length]).to.eql([1, 1]);
  });
});

describeWith(['openssl'], 'a response that comes while the body is going up', () => {
  const world = useWorld();
  const bodies = {
    bytes: () => LARGE,
    'a stream': () => Readable.from(Array(512).fill(LARGE.subarray(0, 65536))),
  };

  for (const scheme of ['http', 'https']) {
    for (const [kind, body] of Object.entries(bodies)) {
      it(`is delivered though the server closes at once, for ${kind} over ${scheme}`, async () => {
        const { key, cert } = makeCertificate(world.root);
        // In a process of its own, so that it closes while this one is writing.
        const script = async (_, tls) => {
          const refuse = (socket) => {
            const refusal = 'HTTP/1.1 413 Too Large\r\nContent-Length: 7\r\n\r\ntoo big';
            socket
              .on('error', () => undefined)
              .once('data', () => socket.write(refusal, () => socket.destroy()));
          };
          const server = (await import(tls ? 'node:tls' : 'node:net')).createServer(
            { ...tls, noDelay: true },
            refuse,
          );
          await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
          return server.address().port;
        };
        const { child, output } = startScript(
          script,
          scheme === 'https' && { key: `${key}`, cert: `${cert}` },
        );
        world.defer(() => child.kill());
        await until(() => output.stdout !== '');
        const session = world.session({ https: { certificateAuthority: cert } });
        for (let turn = 0; turn < 10; turn++) {
          const response = await session.post(`${scheme}://127.0.0.1:${Number(output.stdout)}`, {
            body: body(),
          });
          expect([response.status, response.text()]).to.eql([413, 'too big']);
        }
      });
    }
  }

  it('ends the upload and its source after a refusal', async () => {
    const raw = await world.startRaw(
      (socket) => void socket.write('HTTP/1.1 413 No\r\nContent-Length: 0\r\n\r\n'),
    );
    const body = new PassThrough();
    body.write('a');
    expect((await world.session().post(raw.url, { body })).status).to.equal(413);
    await until(() => raw.sockets.size === 0 && body.destroyed);
  });

  it('lets the upload go on after a success, until it stalls', async () => {
    let received = '';
    const raw = await world.startRaw(
      (socket) => void socket.on('data', (chunk) => (received += chunk)).write(OK),
    );
    const body = new PassThrough();
    body.write('first');
    expect((await world.session({ timeout: 500 }).post(raw.url, { body })).text()).to.equal('ok');
    body.write('second');
    await until(() => received.includes('second') && raw.sockets.size === 0 && body.destroyed);
  });

  it('fails if the server closes without one', async () => {
    const raw = await world.startRaw((socket) => void socket.destroy());
    expect(await rejection(world.session().post(raw.url, { body: LARGE }))).to.be.instanceOf(NetworkError);
  });
});

describe('a body without a length', () => {
  const world = useWorld();

  it('fails if a reset comes together with its last bytes', async () => {
    const raw = await world.startRaw((socket) => {
      socket.write('HTTP/1.0 200 OK\r\n\r\npart');
      socket.resetAndDestroy();
    });
    const session = world.session();
    for (let turn = 0; turn < 10; turn++)
      expect((await rejection(session.get(raw.url))).code).to.equal('ECONNRESET');
  });
});

describe('under nock', () => {
  const world = useWorld();

  it('sends a body, and reads a response that comes as one large chunk', async () => {
    const script = async ({ CachedSession }, { url, nockUrl }) => {
      const nock = (await import(nockUrl)).default;
      const [{ gzipSync }, { randomBytes }] = [await import('node:zlib'), await import('node:crypto')];
      nock(url)
        .post('/', { a: 1 })
        .reply(201, gzipSync(randomBytes(1_200_000)), { 'content-encoding': 'gzip' });
      return (
        await new CachedSession({ disk: false, insecureHTTPParser: true }).post(url, { json: { a: 1 } })
      ).size;
    };
    expect(await runScript(script, { url: world.url, nockUrl: import.meta.resolve('nock') })).to.equal(
      1_200_000,
    );
  });
});

describe('uploading a file stream', () => {
  const world = useWorld();
  const fileOf = (size) => {
    const path = join(world.root, 'file');
    writeFileSync(path, LARGE.subarray(0, size));
    return path;
  };
  const sent = async (body, headers) => {
    await world.session().put(world.url, { body, headers });
    const { headers: seen, body: bytes } = world.origin.last;
    return [seen['content-length'] ?? seen['transfer-encoding'], bytes.length];
  };

  for (const [size, range, length] of [
    [0, {}, 0],
    [10, {}, 10],
    [500_000, {}, 500_000],
    [500_000, { start: 1000, end: 400_999 }, 400_000],
    [500_000, { start: 600_000 }, 0],
  ]) {
    it(`declares ${length} bytes for ${JSON.stringify(range)} of ${size}`, async () => {
      expect(await sent(createReadStream(fileOf(size), range))).to.eql([String(length), length]);
    });
  }

  it("sends it in chunks if asked to, or if its length can't be known", async () => {
    const path = fileOf(100_000);
    expect(await sent(createReadStream(path), { 'transfer-encoding': 'chunked' })).to.eql([
      'chunked',
      100_000,
    ]);
    expect(await sent(createReadStream(path, 'hex'))).to.eql(['chunked', 200_000]);
  });

  it('sends what a growing file held at the start, and fails for one that shrinks', async () => {
    const path = fileOf(LARGE.length);
    world.origin.server.once('connection', () => appendFileSync(path, 'more'));
    expect(await sent(createReadStream(path))).to.eql([String(LARGE.length), LARGE.length]);
    world.origin.server.once('connection', () => truncateSync(path, 10));
    expect((await rejection(sent(createReadStream(path)))).code).to.equal('ERR_CONTENT_LENGTH');
  });

  it('sends all of the file that is open, though another has taken its path', async () => {
    const body = createReadStream(fileOf(500_000));
    await once(body, 'ready');
    renameSync(body.path, `${body.path}.1`);
    fileOf(100_000);
    expect(await sent(body)).to.eql(['500000', 500_000]);
  });

  it("takes graceful-fs's stream", async () => {
    for (let turn = 0; turn < 5; turn++)
      expect((await sent(gracefulFs.createReadStream(fileOf(100_000))))[1]).to.equal(100_000);
  });

  it('fails for a stream that is longer than was declared, before the server takes it for whole', async () => {
    const error = await rejection(sent(Readable.from(['abc', 'def']), { 'content-length': 4 }));
    expect(error.message).to.contain('longer than its Content-Length of 4');
  });

  it('names a file that is missing', async () => {
    const error = await rejection(sent(createReadStream(join(world.root, 'missing'))));
    expect([error.code, error.message.includes('missing')]).to.eql(['ENOENT', true]);
  });
});
