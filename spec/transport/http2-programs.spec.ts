import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect } from 'chai';
import { install } from '../../lib/global.js';
import { startHttp2Origin } from '../support/http2.js';
import { runScript } from '../support/processes.js';
import { bytesFrom, digestOf, MB, serveFile } from '../support/ranges.js';
import { describeWith } from '../support/servers.js';
import { rejection, useWorld } from '../support/world.js';

describeWith(['openssl'], 'a program with http2', () => {
  const world = useWorld();

  it('is recorded and replayed, and sends nothing on a connection that it already has', async () => {
    const site = await startHttp2Origin(world);
    const [session, cache] = [site.session({ ttl: 0 }), world.session()];
    const under = async (mode, work) => {
      const installed = install(cache, { [mode]: true });
      return work().finally(() => installed.uninstall());
    };
    await session.get(site.url);
    await under('record', () => session.get(site.url));
    expect((await under('replay', () => session.get(site.url))).text()).to.equal('2');
    for (const mode of ['replay', 'offline'])
      expect((await rejection(under(mode, () => session.post(site.url)))).code).to.equal('ERR_CACHE_MISS');
    await session.get(site.url);
    expect(site.versions()).to.eql([2, 1, 2]);
  });

  it('stays alive for a call that shares a handshake with one that is aborted', async () => {
    const site = await startHttp2Origin(world);
    const relay = createServer((client) => {
      const upstream = connect(site.origin.port, '127.0.0.1');
      for (const socket of [client, upstream]) world.defer(() => socket.destroy());
      client.on('error', () => undefined).pipe(upstream);
      upstream.on('data', (chunk) => setTimeout(() => client.write(chunk), 50));
    });
    await once(relay.listen(0, '127.0.0.1'), 'listening');
    world.defer(() => void relay.close());

    const script = async ({ CachedSession }, { url, cert }) => {
      const first = new AbortController();
      const https = { certificateAuthority: cert, checkServerIdentity: () => void first.abort() };
      const session = new CachedSession({ http2: true, disk: false, https });
      session.get(`${url}/a`, { signal: first.signal }).catch(() => undefined);
      // With a signal too, so that it doesn't overtake the first.
      return (await session.get(`${url}/b`, { signal: new AbortController().signal })).status;
    };
    const input = { url: `https://127.0.0.1:${relay.address().port}`, cert: String(site.cert) };
    expect(await runScript(script, input)).to.equal(200);
  });

  it('resumes a download with all that had come before the cut', async () => {
    const file = serveFile(world, bytesFrom(1, 12 * MB));
    const site = await startHttp2Origin(world, (request, response) => {
      if (request.number > 1) return file.handler(request, response);
      response.writeHead(200, { ...file.headers, 'content-length': file.body.length });
      const { stream } = response;
      // The answer to a PING shows that the client has had the data before it.
      response.write(file.body.subarray(0, 3 * MB), () =>
        stream.session.ping(() => stream.destroy(new Error())),
      );
    });
    const [session, path] = [site.session(), join(world.root, 'file')];
    await rejection(session.download(site.url, path));
    await session.download(site.url, path);
    expect([file.resumedAt(), digestOf(path)]).to.eql([3 * MB, digestOf(file.body)]);
  });
});
