import { randomBytes } from 'node:crypto';
import { utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { NetworkError } from '../../lib/index.js';
import { describeWith, startNginx } from '../support/servers.js';
import { outcome, rejection, until, useWorld } from '../support/world.js';

const TEXT = 'Grüße aus dem Cache\n'.repeat(500);
const BYTES = randomBytes(50_000);

describeWith(['nginx', 'openssl'], 'against nginx', () => {
  const world = useWorld();
  let nginx;
  before(async () => {
    nginx = await startNginx();
    writeFileSync(join(nginx.root, 'page.txt'), TEXT);
    writeFileSync(join(nginx.root, 'data.bin'), BYTES);
  });
  after(() => nginx.stop());

  it('serves a gzipped file the same from the network, memory and disk', async () => {
    const session = world.session();
    const sources = [];
    for (const reader of [session, session, world.session()]) {
      const response = await reader.get(`${nginx.url}/page.txt`);
      // nginx weakens the ETag of what it compresses.
      expect([
        response.text(),
        response.headers.get('etag')[0],
        response.headers.has('content-encoding'),
      ]).to.eql([TEXT, 'W', false]);
      sources.push(response.source);
    }
    expect(sources).to.eql(['network', 'memory', 'disk']);
  });

  it('revalidates with a 304, and notices a changed file', async () => {
    const [path, url] = [join(nginx.root, 'changing.txt'), `${nginx.url}/changing.txt`];
    writeFileSync(path, TEXT);
    utimesSync(path, 1000, 1000);
    const session = world.session({ ttl: 10 });
    await session.get(url);
    world.tick(10);
    expect(await outcome(session.get(url))).to.equal(`revalidated:${TEXT}`);
    await until(() => nginx.log().at(-1) === '304 /changing.txt');
    writeFileSync(path, 'changed');
    world.tick(10);
    expect(await outcome(session.get(url))).to.equal('miss:changed');
  });

  it("follows nginx's expires", async () => {
    world.now = Date.now();
    const session = world.session({ cacheControl: true });
    expect((await session.get(`${nginx.url}/expires/page.txt`)).expiresIn).to.be.within(3590, 3600);
    world.tick(3600);
    expect((await session.get(`${nginx.url}/expires/page.txt`)).cacheStatus).to.equal('revalidated');
  });

  it('answers a range from the cache as nginx does', async () => {
    const session = world.session({ ttl: 10 });
    const url = `${nginx.url}/data.bin`;
    await session.get(url);
    for (const range of ['bytes=100-199', 'bytes=-5', 'bytes=49990-60000']) {
      const [theirs, ours] = [
        await session.get(url, { headers: { range }, ttl: 0 }),
        await session.get(url, { headers: { range } }),
      ];
      const facts = ({ status, headers, body }) => [
        status,
        headers.get('content-range'),
        headers.get('content-length'),
        body,
      ];
      expect([ours.fromCache, ...facts(ours)]).to.eql([true, ...facts(theirs)]);
      world.tick(10);
    }
  });

  it('verifies TLS, and never serves a verifying call what was fetched without', async () => {
    const url = `${nginx.tlsUrl}/page.txt`;
    const session = world.session();
    expect((await session.get(url, { https: { rejectUnauthorized: false } })).text()).to.equal(TEXT);
    expect(await rejection(session.get(url)))
      .to.be.instanceOf(NetworkError)
      .and.include({ code: 'DEPTH_ZERO_SELF_SIGNED_CERT' });
    const trusting = world.session({ https: { certificateAuthority: nginx.cert } });
    expect([(await trusting.get(url)).cacheStatus, (await trusting.get(url)).cacheStatus]).to.eql([
      'miss',
      'hit',
    ]);
  });
});
