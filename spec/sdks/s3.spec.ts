import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import {
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  PutObjectCommand,
  S3Client,
} from '@aws-sdk/client-s3';
import { expect } from 'chai';
import S3rver from 's3rver';
import { useWorld } from '../support/world.js';
import { outcomeAt } from './support.js';

const Bucket = 'shelf';

/** Sends the client's requests through a session. */
function handlerOn(session) {
  return {
    async handle({ protocol, hostname, port, path, query, method, headers, body }, { abortSignal } = {}) {
      const url = new URL(`${protocol}//${hostname}${port ? `:${port}` : ''}${path}`);
      url.search = new URLSearchParams(query).toString();
      const init = { method, headers, body, redirect: 'manual', signal: abortSignal };
      const response = await session.fetch(url, init);
      const received = Object.fromEntries(response.headers);
      const stream = Readable.from(response.body ?? [], { objectMode: false });
      return { response: { statusCode: response.status, headers: received, body: stream } };
    },
  };
}

/** s3rver on a server of our own, to see its requests and to date its responses by the spec's clock. */
async function startS3(world) {
  const app = new S3rver({
    directory: join(world.root, 's3'),
    silent: true,
    configureBuckets: [{ name: Bucket }],
  });
  await app.configureBuckets();
  const s3 = { count: 0 };
  const respond = app.callback();
  const server = createServer((request, response) => {
    Object.assign(s3, { count: s3.count + 1, headers: request.headers });
    // S3 sends an object's checksum with the whole of it only. s3rver never does.
    if (s3.sha256 && !request.headers.range) response.setHeader('x-amz-checksum-sha256', s3.sha256);
    respond(request, response.setHeader('date', world.date()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  world.defer(async () => {
    await new Promise((resolve) => server.close(resolve).closeAllConnections());
    // Its logger listens for the process's uncaught exceptions.
    app.logger.exceptions.unhandle();
    app.logger.close();
  });
  return Object.assign(s3, { url: `http://127.0.0.1:${server.address().port}` });
}

describe("AWS's S3 client", () => {
  const world = useWorld();
  let s3, direct;

  /** `signedIn` is how many seconds ahead it signs. s3rver allows a quarter of an hour. */
  function connect(session, { signedIn = 0, sessionToken } = {}) {
    const client = new S3Client({
      endpoint: s3.url,
      forcePathStyle: true,
      region: 'us-east-1',
      credentials: { accessKeyId: 'S3RVER', secretAccessKey: 'S3RVER', sessionToken },
      // If the environment chose 'auto', the client would ask a metadata service where it runs.
      defaultsMode: 'standard',
      maxAttempts: 1,
      systemClockOffset: signedIn * 1000,
      requestHandler: session && handlerOn(session),
    });
    world.defer(() => client.destroy());
    return client;
  }

  const put = (client, Key, Body, more) => client.send(new PutObjectCommand({ Bucket, Key, Body, ...more }));
  const open = (client, Key, more) => client.send(new GetObjectCommand({ Bucket, Key, ...more }));
  const get = (...args) =>
    outcomeAt(
      s3,
      open(...args).then(
        ({ Body }) => Body.transformToString(),
        ({ name }) => name,
      ),
    );
  const list = (client, Prefix) =>
    outcomeAt(
      s3,
      client
        .send(new ListObjectsV2Command({ Bucket, Prefix }))
        .then(({ Contents = [] }) => Contents.map(({ Key }) => Key)),
    );

  beforeEach(async () => {
    // s3rver checks the signing time against the real one.
    world.now = Date.now();
    s3 = await startS3(world);
    direct = connect();
    await put(direct, 'a', 'first');
    await put(direct, 'b', 'other');
  });

  describe('a request handler on session.fetch', () => {
    it('carries any bytes under any key, and gives the body as a Node stream', async () => {
      const client = connect(world.session());
      const [key, bytes] = ['a b+c/ü&?.bin', Buffer.alloc(3_000_000, Buffer.from([0, 255, 128]))];
      await put(client, key, bytes);
      const { Body } = await open(client, key);
      expect(Body).to.be.instanceOf(Readable);
      expect((await buffer(Body)).equals(bytes)).to.equal(true);
      expect(await list(client, 'a b+')).to.equal(`sent:${key}`);
    });

    it('gives an object that was put with a coding as it was put, under decompress: false', async () => {
      const bytes = gzipSync('text');
      await put(direct, 'z', bytes, { ContentEncoding: 'gzip' });
      s3.sha256 = createHash('sha256').update(bytes).digest('base64');
      const client = connect(world.session({ user: 'ann', decompress: false }));
      const objects = [];
      for (const reader of [direct, client, client]) {
        const { Body, ContentEncoding } = await open(reader, 'z', { ChecksumMode: 'ENABLED' });
        objects.push([ContentEncoding, await buffer(Body)]);
      }
      expect(objects).to.eql(Array(3).fill(['gzip', bytes]));
    });

    it('sends a stream as the default handler does', async () => {
      const stored = [];
      for (const client of [direct, connect(world.session())]) {
        await put(client, 'c', Readable.from([Buffer.from('streamed')]), { ContentLength: 8 });
        stored.push(await buffer((await open(direct, 'c')).Body));
      }
      // Compared, since s3rver stores the chunks' framing too.
      expect(stored[1]).to.eql(stored[0]);
      expect(String(stored[1])).to.contain('streamed');
    });

    it("passes on a response without a body, and S3's errors", async () => {
      const client = connect(world.session());
      expect(await client.send(new HeadObjectCommand({ Bucket, Key: 'a' }))).to.include({ ContentLength: 5 });
      expect(await get(client, 'missing')).to.equal('sent:NoSuchKey');
    });

    it("gives a range of a stored object without failing the whole object's checksum", async () => {
      s3.sha256 = createHash('sha256').update('first').digest('base64');
      const client = connect(world.session({ user: 'alice' }));
      expect([await get(client, 'a'), await get(client, 'a')]).to.eql(['sent:first', 'hit:first']);
      expect(await get(client, 'a', { Range: 'bytes=1-3' })).to.match(/:irs$/);
    });
  });

  describe('signatures', () => {
    it('misses without `user` when a request is signed at another time', async () => {
      const session = world.session();
      expect(await get(connect(session), 'a')).to.equal('sent:first');
      const { authorization } = s3.headers;
      expect(await get(connect(session, { signedIn: 60 }), 'a')).to.equal('sent:first');
      expect(s3.headers.authorization).not.to.equal(authorization);
    });

    it('hits with `user`, whenever the request is signed', async () => {
      const session = world.session({ user: 'alice' });
      expect(await get(connect(session), 'a')).to.equal('sent:first');
      expect(await get(connect(session, { signedIn: 60 }), 'a')).to.equal('hit:first');
    });

    it('hits with `user` in the next run, under new temporary credentials', async () => {
      const first = world.session({ user: 'alice' });
      await get(connect(first, { sessionToken: 'token-1' }), 'a');
      expect(s3.headers).to.include({ 'x-amz-security-token': 'token-1' });
      await first.close();
      const client = connect(world.session({ user: 'alice' }), { signedIn: 60, sessionToken: 'token-2' });
      expect(await get(client, 'a')).to.equal('hit:first');
    });

    it('never shares between two users, even with one access key', async () => {
      const [alice, bob] = ['alice', 'bob'].map((user) => connect(world.session({ user })));
      expect(await get(alice, 'a')).to.equal('sent:first');
      await put(direct, 'a', 'second');
      expect(await get(bob, 'a')).to.equal('sent:second');
      expect([await get(alice, 'a'), await get(bob, 'a')]).to.eql(['hit:first', 'hit:second']);
    });

    it("doesn't set the client's clock back with the `Date` of an old hit", async () => {
      const session = world.session({ user: 'alice' });
      world.tick(-3600);
      await get(connect(session), 'a');
      world.tick(3600);
      const client = connect(session);
      expect([await get(client, 'a'), await get(client, 'b')]).to.eql(['hit:first', 'sent:other']);
    });
  });

  describe('writes', () => {
    let client;
    beforeEach(async () => {
      client = connect(world.session({ user: 'alice' }));
      const readAll = async () => [await get(client, 'a'), await get(client, 'b'), await list(client)];
      await readAll();
      expect(await readAll()).to.eql(['hit:first', 'hit:other', 'hit:a,b']);
    });

    it('outdates the object after PutObject, and no other', async () => {
      await put(client, 'a', 'second');
      expect([await get(client, 'a'), await get(client, 'b')]).to.eql(['sent:second', 'hit:other']);
      expect(await get(client, 'a')).to.equal('hit:second');
    });

    it("outdates the bucket's listings after PutObject", async () => {
      await list(client, 'a');
      await put(client, 'a2', 'new');
      expect([await list(client), await list(client, 'a')]).to.eql(['sent:a,a2,b', 'sent:a,a2']);
      expect(await get(client, 'a')).to.equal('hit:first');
    });

    it('outdates the object and the listing after DeleteObject, and no other object', async () => {
      await client.send(new DeleteObjectCommand({ Bucket, Key: 'a' }));
      expect([await get(client, 'a'), await list(client), await get(client, 'b')]).to.eql([
        'sent:NoSuchKey',
        'sent:b',
        'hit:other',
      ]);
    });
  });
});
