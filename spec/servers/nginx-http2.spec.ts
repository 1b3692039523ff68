import { randomBytes } from 'node:crypto';
import { createReadStream, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { describeWith, startNginx, startSquid } from '../support/servers.js';
import { outcome, times, until, useWorld } from '../support/world.js';

const TEXT = 'Grüße aus dem Cache\n'.repeat(500);
const BYTES = randomBytes(6_000_000);

const DIRECTIVES = `
  keepalive_requests 5;
  add_header X-Protocol $server_protocol always;
  location /connection { return 200 $connection; }
  location /uploads/ { dav_methods PUT; create_full_put_path on; client_max_body_size 10m; }
  location /small/ { dav_methods PUT; client_max_body_size 1k; }`;

describeWith(['nginx', 'squid', 'openssl'], 'against nginx over HTTP/2', () => {
  const world = useWorld();
  let nginx;
  before(async () => {
    nginx = await startNginx({ http2: true, directives: DIRECTIVES });
    writeFileSync(join(nginx.root, 'page.txt'), TEXT);
    writeFileSync(join(nginx.root, 'data.bin'), BYTES);
  });
  after(() => nginx.stop());

  const open = (options = {}) =>
    world.session({
      http2: true,
      baseUrl: nginx.tlsUrl,
      https: { certificateAuthority: nginx.cert },
      ...options,
    });
  const protocolOf = ({ headers }) => headers.get('x-protocol');

  it('decodes gzip, stores and revalidates', async () => {
    const session = open({ ttl: 10 });
    const response = await session.get('page.txt');
    // nginx weakens the ETag of what it compresses.
    expect([protocolOf(response), response.headers.get('etag')[0], response.text()]).to.eql([
      'HTTP/2.0',
      'W',
      TEXT,
    ]);
    expect(await outcome(open().get('page.txt'))).to.equal(`hit:${TEXT}`);
    world.tick(10);
    expect(await outcome(session.get('page.txt'))).to.equal(`revalidated:${TEXT}`);
    await until(() => nginx.log().at(-1) === '304 /page.txt');
  });

  it('finishes fifty GETs at five for each connection', async () => {
    const session = open();
    const responses = await times(50, (index) => session.get(`connection?${index}`));
    expect(new Set(responses.map(protocolOf))).to.eql(new Set(['HTTP/2.0']));
    expect(new Set(responses.map((response) => response.text())).size).to.be.at.least(10);
  });

  it('has each of fifty uploads processed once', async () => {
    const session = open();
    const responses = await times(50, (index) =>
      session.put(`uploads/${index}`, { body: `${index}${TEXT}` }),
    );
    for (const [index, { status }] of responses.entries()) {
      // A second PUT would get a 204.
      expect(status).to.equal(201);
      expect(readFileSync(join(nginx.root, 'uploads', `${index}`), 'utf8')).to.equal(`${index}${TEXT}`);
    }
  });

  it('uploads bytes, a file and a stream', async () => {
    const session = open();
    const bodies = {
      bytes: BYTES,
      file: createReadStream(join(nginx.root, 'data.bin')),
      stream: Readable.from([BYTES]),
    };
    for (const [name, body] of Object.entries(bodies)) {
      expect(protocolOf(await session.put(`uploads/${name}`, { body }))).to.equal('HTTP/2.0');
      expect(readFileSync(join(nginx.root, 'uploads', name)).equals(BYTES), name).to.be.true;
    }
  });

  it('gets the refusal of an upload that is too large', async () => {
    const response = await open().put('small/file', { body: BYTES });
    expect([response.status, protocolOf(response)]).to.eql([413, 'HTTP/2.0']);
    expect(response.text()).to.contain('</html>');
  });

  it('streams, downloads and fetches', async () => {
    const [session, path] = [open(), join(world.root, 'data.bin')];
    const [streamed, downloaded, fetched] = await Promise.all([
      session.stream('data.bin?stream'),
      session.download('data.bin?download', path),
      session.fetch(`${nginx.tlsUrl}/data.bin?fetch`),
    ]);
    const bodies = [
      await buffer(streamed.body),
      readFileSync(path),
      Buffer.from(await fetched.arrayBuffer()),
    ];
    expect(bodies.map((body) => body.equals(BYTES))).to.eql([true, true, true]);
    expect([streamed, downloaded, fetched].map(protocolOf)).to.eql(Array(3).fill('HTTP/2.0'));
    expect((await session.get('data.bin?stream')).cacheStatus).to.equal('hit');
  });

  it('goes through squid', async () => {
    const squid = await startSquid();
    world.defer(squid.stop);
    const session = open({ proxy: squid.url });
    expect(protocolOf(await session.get('page.txt'))).to.equal('HTTP/2.0');
    await session.close();
    await until(() => squid.log().includes(`CONNECT ${new URL(nginx.tlsUrl).host}`));
  });
});
