import { createServer } from 'node:https';
import { connect } from 'node:net';
import { expect } from 'chai';
import { NetworkError, TimeoutError } from '../../lib/index.js';
import { startHttp2Origin } from '../support/http2.js';
import { runScript } from '../support/processes.js';
import { describeWith, freePort, makeCertificate, startTlsOrigin } from '../support/servers.js';
import { gate, outcome, rejection, times, until, useWorld } from '../support/world.js';

describeWith(['openssl'], 'http2 connections', () => {
  const world = useWorld();

  /** An origin that answers nothing until this many requests are open at once. */
  function startGathering(count, options = {}) {
    const all = gate();
    const handler = ({ number }) => (number === count && all.open(), all.opened.then(() => 'done'));
    return startHttp2Origin(world, handler, options);
  }

  describe('sharing', () => {
    it('sends many calls at once over one', async () => {
      const site = await startGathering(150);
      const session = site.session({ ttl: 0 });
      await times(150, (index) => session.get(`${site.url}/${index}`));
      expect(site.origin.connections).to.equal(1);
    });

    it("opens others past the origin's limit on streams", async () => {
      const site = await startGathering(12, { settings: { maxConcurrentStreams: 4 } });
      const session = site.session();
      await times(12, (index) => session.post(`${site.url}/${index}`));
      expect([site.origin.connections, site.origin.count]).to.eql([3, 12]);
    });

    it('goes on making one for the other calls when the first is aborted', async () => {
      const site = await startHttp2Origin(world);
      const [session, controller] = [site.session({ ttl: 0 }), new AbortController()];
      site.origin.server.once('connection', () => controller.abort('enough'));
      const calls = [
        rejection(session.get(site.url, { signal: controller.signal })),
        session.get(`${site.url}/b`),
      ];
      const [reason, { status }] = await Promise.all(calls);
      expect([reason, status, site.origin.requests.map(({ path }) => path)]).to.eql(['enough', 200, ['/b']]);
    });

    it('times out in a handshake, and closes the socket', async () => {
      const silent = await world.startRaw(() => undefined);
      const session = world.session({ http2: true, timeout: 200 });
      expect(await rejection(session.get(`https://127.0.0.1:${silent.port}`))).to.be.instanceOf(TimeoutError);
      await until(() => silent.connections === 1 && silent.sockets.size === 0);
    });

    it('fails each waiting call when the connection is refused', async () => {
      const [session, port] = [world.session({ http2: true }), await freePort()];
      for (const error of await times(3, (index) =>
        rejection(session.get(`https://127.0.0.1:${port}/${index}`)),
      ))
        expect(error).to.be.instanceOf(NetworkError).and.include({ code: 'ECONNREFUSED' });
    });
  });

  describe('TLS', () => {
    it('never lets two client certificates share one', async () => {
      const whoAsks = ({ socket }) => socket.getPeerCertificate().subject?.CN ?? 'nobody';
      const site = await startHttp2Origin(world, whoAsks, { requestCert: true, rejectUnauthorized: false });
      const clients = ['ann', 'bob'].map((name) => makeCertificate(world.root, name));
      const options = [...clients.map(({ key, cert }) => ({ key, certificate: cert })), {}];
      const session = site.session();
      const names = await times(6, (index) => outcome(session.post(site.url, { https: options[index % 3] })));
      expect(names.map((name) => name.split(':')[1])).to.eql([
        'ann',
        'bob',
        'nobody',
        'ann',
        'bob',
        'nobody',
      ]);
      expect([site.origin.connections, new Set(site.versions())]).to.eql([3, new Set([2])]);
    });

    it('gives a verifying call neither the connection nor the response of one that is not', async () => {
      const site = await startHttp2Origin(world);
      const session = world.session({ http2: true });
      await session.get(site.url, { https: { rejectUnauthorized: false } });
      const error = await rejection(session.get(site.url));
      expect(error).to.be.instanceOf(NetworkError).and.include({ code: 'DEPTH_ZERO_SELF_SIGNED_CERT' });
      expect(error.message).to.contain('`https.certificateAuthority`');
    });

    it('checks the name, and applies the other `https` options', async () => {
      const site = await startHttp2Origin(world, ({ socket }) => socket.getProtocol());
      const session = site.session({ ttl: 0 });
      const codeWith = async (options) => (await rejection(session.get(site.url, options))).code;
      expect((await session.get(site.url, { https: { maxVersion: 'TLSv1.2' } })).text()).to.equal('TLSv1.2');
      expect((await session.get(site.url)).text()).to.equal('TLSv1.3');
      expect(await codeWith({ headers: { host: 'other.test' } })).to.equal('ERR_TLS_CERT_ALTNAME_INVALID');
      expect(await codeWith({ https: { serverName: 'other.test' } })).to.equal(
        'ERR_TLS_CERT_ALTNAME_INVALID',
      );
      const checkServerIdentity = () => Object.assign(new Error('not pinned'), { code: 'PIN' });
      expect(await codeWith({ https: { checkServerIdentity } })).to.equal('PIN');
    });

    it('keeps none for a `checkServerIdentity` that is seen only once', async () => {
      const site = await startHttp2Origin(world);
      const session = site.session({ ttl: 0 });
      const checkServerIdentity = () => undefined;
      for (let turn = 0; turn < 4; turn++) await session.get(site.url, { https: { checkServerIdentity } });
      expect(site.origin.connections).to.equal(2);
    });
  });

  describe('with a proxy', () => {
    /** It takes every tunnel to `port`, and notes the local port of each connection that it makes. */
    async function startProxy(port, makeServer = undefined) {
      const proxy = Object.assign(await world.startOrigin(undefined, makeServer), { asked: [], ports: [] });
      proxy.server.on('connect', (request, socket) => {
        proxy.asked.push(request);
        const upstream = connect(port, '127.0.0.1', () => {
          proxy.ports.push(upstream.localPort);
          socket.write('HTTP/1.1 200 OK\r\n\r\n');
        });
        socket.pipe(upstream).pipe(socket);
        for (const end of [socket, upstream]) world.defer(() => end.destroy());
        for (const end of [socket, upstream]) end.on('error', () => undefined);
      });
      return proxy;
    }

    for (const [protocol, start] of [
      ['h2', startHttp2Origin],
      ['http/1.1', startTlsOrigin],
    ]) {
      it(`makes no connection past it to an origin that chooses ${protocol}`, async () => {
        const { origin, url, cert } = await start(world, ({ socket }) => socket.alpnProtocol);
        const peers = [];
        origin.server.on('connection', (socket) => peers.push(socket.remotePort));
        const proxy = await startProxy(origin.port);
        const session = world.session({
          http2: true,
          ttl: 0,
          proxy: proxy.url.replace('//', '//ann:secret@'),
          https: { certificateAuthority: cert },
        });
        expect([(await session.get(url)).text(), (await session.get(url)).text()]).to.eql([
          protocol,
          protocol,
        ]);
        expect(peers).to.eql(proxy.ports).and.have.length(1);
        expect([proxy.asked[0], origin.last].map(({ headers }) => headers['proxy-authorization'])).to.eql([
          `Basic ${btoa('ann:secret')}`,
          undefined,
        ]);
      });
    }

    it('does not take a direct connection that is already open', async () => {
      const site = await startHttp2Origin(world);
      const [session, proxy] = [site.session({ ttl: 0 }), await startProxy(site.origin.port)];
      await session.get(site.url);
      await session.get(site.url, { proxy: proxy.url });
      expect([proxy.asked.length, site.versions()]).to.eql([1, [2, 2]]);
    });

    it('leaves the origin alone when the proxy refuses, or is down', async () => {
      const site = await startHttp2Origin(world);
      const refusing = await world.startRaw(() => 'HTTP/1.1 403 Forbidden\r\n\r\n');
      const codes = [];
      for (const proxy of [refusing.url, `http://127.0.0.1:${await freePort()}`])
        codes.push((await rejection(site.session({ proxy }).get(site.url))).code);
      expect([codes, site.origin.connections]).to.eql([['ERR_PROXY_TUNNEL', 'ECONNREFUSED'], 0]);
    });

    it('gives up a tunnel that never opens', async () => {
      const silent = await world.startRaw(() => undefined);
      const [session, controller] = [
        world.session({ http2: true, proxy: silent.url }),
        new AbortController(),
      ];
      const call = rejection(session.get('https://127.0.0.1:9', { signal: controller.signal }));
      await until(() => silent.heads.length === 1);
      controller.abort('enough');
      expect(await call).to.equal('enough');
      await until(() => silent.sockets.size === 0);
    });

    it('goes through an https: proxy, and lets the script end', async () => {
      const site = await startHttp2Origin(world);
      const own = makeCertificate(world.root, 'proxy');
      const proxy = await startProxy(site.origin.port, (listener) => createServer(own, listener));
      const input = { url: site.url, cert: `${site.cert}`, proxy: proxy.url.replace('http', 'https') };
      const env = { ...process.env, NODE_EXTRA_CA_CERTS: own.certPath };
      expect(await runScript(getTwiceAndEnd, input, { env })).to.eql({ texts: ['1', '2'], closed: 0 });
      expect([proxy.asked.length, site.versions()]).to.eql([1, [2, 2]]);
    });
  });

  /** `closed` counts the TLS sockets that had been closed when the process ran out of work. */
  async function getTwiceAndEnd({ CachedSession }, { url, cert, proxy }) {
    const { TLSSocket } = await import('node:tls');
    const result = { texts: [], closed: 0 };
    const { destroy } = TLSSocket.prototype;
    TLSSocket.prototype.destroy = function (...args) {
      result.closed++;
      return destroy.apply(this, args);
    };
    const https = { certificateAuthority: cert };
    const session = new CachedSession({ disk: false, ttl: 0, http2: true, https, proxy });
    for (const path of ['a', 'b']) result.texts.push((await session.get(`${url}/${path}`)).text());
    process.once('beforeExit', () => console.log(JSON.stringify(result)));
  }

  describe('ending', () => {
    it('lets a process end while one is idle', async () => {
      const site = await startHttp2Origin(world);
      const result = await runScript(getTwiceAndEnd, { url: site.url, cert: `${site.cert}` });
      expect([result, site.versions(), site.origin.connections]).to.eql([
        { texts: ['1', '2'], closed: 0 },
        [2, 2],
        1,
      ]);
    });

    it('lets a process end that leaves a body unread, but not one that reads it late', async () => {
      const site = await startHttp2Origin(world, () => Buffer.alloc(9e6));
      const script = async ({ CachedSession }, { url, cert }) => {
        const session = new CachedSession({
          disk: false,
          ttl: 0,
          http2: true,
          https: { certificateAuthority: cert },
        });
        const [, late] = [await session.fetch(`${url}/a`), await session.fetch(`${url}/b`)];
        process.once('beforeExit', async () => console.log((await late.arrayBuffer()).byteLength));
      };
      expect(await runScript(script, { url: site.url, cert: `${site.cert}` })).to.equal(9e6);
    });

    it('closes one that stays idle', async () => {
      const site = await startHttp2Origin(world);
      await site.session().get(site.url);
      expect(site.sockets.size).to.equal(1);
      await until(() => site.sockets.size === 0, 30_000);
    });

    it('lets a call finish after `close()`, and opens another for the next', async () => {
      const held = gate();
      const site = await startHttp2Origin(world, ({ number }) => held.opened.then(() => String(number)));
      const session = site.session({ ttl: 0 });
      const call = session.get(site.url);
      await until(() => site.origin.count === 1);
      await session.close();
      held.open();
      expect((await call).text()).to.equal('1');
      await session.get(site.url);
      await session.close();
      await session.get(site.url);
      expect([site.origin.connections, site.versions()]).to.eql([3, [2, 2, 2]]);
    });
  });
});
