import { Agent } from 'node:http';
import { createServer } from 'node:https';
import { connect } from 'node:net';
import { inspect } from 'node:util';
import { expect } from 'chai';
import sinon from 'sinon';
import { NetworkError, TimeoutError } from '../../lib/index.js';
import { runScript } from '../support/processes.js';
import { describeWith, freePort, makeCertificate, startSquid, startTlsOrigin } from '../support/servers.js';
import { outcome, rejection, until, useWorld } from '../support/world.js';

describeWith(['squid', 'openssl'], 'proxies', () => {
  const world = useWorld();
  let squid;
  before(async () => (squid = await startSquid()));
  after(() => squid.stop());

  const setEnv = (values) => {
    const stub = sinon.stub(process, 'env').value(values);
    world.defer(() => stub.restore());
  };
  /** It answers for every origin itself, so the names in these specs are never looked up. */
  const startAnswering = () => world.startOrigin(() => 'proxied');

  it('asks for the host in the URL, whatever the path looks like', async () => {
    const other = await world.startOrigin();
    const session = world.session({ proxy: squid.url, auth: { bearer: 'secret' } });
    const paths = [
      `//127.0.0.1:${other.port}/x`,
      `/http://127.0.0.1:${other.port}/`,
      `//a@127.0.0.1:${other.port}`,
    ];
    for (const path of paths) await session.get(world.url + path);
    expect([world.origin.requests.map(({ url }) => url), other.count]).to.eql([paths, 0]);
  });

  it('sends the credentials in its URL to the proxy alone, and shows them nowhere', async () => {
    const { origin, url, cert } = await startTlsOrigin(world);
    const relay = await startAnswering();
    let asked;
    relay.server.on('connect', (request, socket) => tunnel((asked = request), socket, origin.port));
    const login = 'ann:p%40ss+word@';
    const session = world.session({
      proxy: relay.url.replace('//', `//${login}`),
      https: { certificateAuthority: cert },
    });
    await Promise.all([session.get(url), session.get(world.url)]);
    const basic = `Basic ${btoa('ann:p@ss+word')}`;
    expect([asked, relay.last, origin.last].map(({ headers }) => headers['proxy-authorization'])).to.eql([
      basic,
      basic,
      undefined,
    ]);
    for (const target of [url, world.url]) {
      const error = await rejection(
        session.get(target, { ttl: 0, proxy: `http://${login}127.0.0.1:${await freePort()}` }),
      );
      expect(inspect(error, { depth: 9 }))
        .to.contain('ECONNREFUSED')
        .and.contain('proxy')
        .and.not.contain('word');
    }
  });

  function tunnel(_, socket, port) {
    const upstream = connect(port, '127.0.0.1', () => socket.write('HTTP/1.1 200 OK\r\n\r\n'));
    socket.pipe(upstream).pipe(socket);
    for (const end of [socket, upstream]) {
      end.on('error', () => undefined);
      world.defer(() => end.destroy());
    }
  }

  it('goes through an https: proxy, which is shown no client certificate, and lets the script end', async () => {
    const whoAsks = ({ socket }) => socket.getPeerCertificate().subject?.CN ?? 'nobody';
    const asksForOne = { requestCert: true, rejectUnauthorized: false };
    const site = await startTlsOrigin(world, whoAsks, asksForOne);
    const [own, ann] = [makeCertificate(world.root, 'proxy'), makeCertificate(world.root, 'ann')];
    const relay = await world.startOrigin(whoAsks, (listener) =>
      createServer({ ...own, ...asksForOne }, listener),
    );
    const seen = [];
    relay.server.on(
      'connect',
      (request, socket) => seen.push(whoAsks(request)) && tunnel(request, socket, site.origin.port),
    );
    const proxy = `https://127.0.0.1:${relay.port}`;
    const https = { certificateAuthority: `${site.cert}`, key: `${ann.key}`, certificate: `${ann.cert}` };
    const script = async ({ CachedSession }, { urls, ...options }) => {
      const session = new CachedSession({ disk: false, ttl: 0, ...options });
      const texts = [];
      for (const url of urls) texts.push((await session.get(url)).text());
      return texts;
    };
    const env = { ...process.env, NODE_EXTRA_CA_CERTS: own.certPath };
    const urls = [site.url, site.url, world.url];
    expect([await runScript(script, { urls, proxy, https }, { env }), seen]).to.eql([
      ['ann', 'ann', 'nobody'],
      ['nobody'],
    ]);
    for (const url of urls)
      expect((await rejection(world.session({ proxy, https }).get(url))).message).to.contain(
        'NODE_EXTRA_CA_CERTS',
      );
  });

  const failures = {
    'closes at once': (socket) => socket.end(),
    'resets at once': (socket) => socket.resetAndDestroy(),
    'closes on the first bytes': (socket) => socket.once('data', () => socket.end()),
    'answers with nonsense': (socket) => socket.once('data', () => socket.end('nonsense\r\n\r\n')),
    'agrees and then resets': (socket) =>
      socket.once('data', () =>
        socket.write('HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n', () => socket.resetAndDestroy()),
      ),
  };
  for (const [title, fail] of Object.entries(failures)) {
    it(`fails only the call when a proxy ${title}`, async () => {
      const relay = await world.startRaw(() => undefined);
      relay.server.on('connection', fail);
      for (const scheme of ['http', 'https']) {
        for (const url of [world.url, world.url.replace('http', 'https')]) {
          const session = world.session({ proxy: `${scheme}://127.0.0.1:${relay.port}` });
          expect(await rejection(session.get(url))).to.be.instanceOf(NetworkError);
        }
      }
      await until(() => relay.sockets.size === 0);
    });
  }

  for (const [title, scheme, answer] of [
    ['a CONNECT', 'http', () => undefined],
    ["the proxy's handshake", 'https', () => undefined],
    ["the origin's handshake", 'http', (socket) => void socket.write('HTTP/1.1 200 OK\r\n\r\n')],
  ]) {
    it(`closes the connection when ${title} is never answered`, async () => {
      const relay = await world.startRaw(answer);
      const session = world.session({ proxy: `${scheme}://127.0.0.1:${relay.port}` });
      const url = world.url.replace('http', 'https');
      const controller = new AbortController();
      const aborted = rejection(session.get(url, { signal: controller.signal }));
      await until(() => relay.connections === 1);
      controller.abort();
      expect((await aborted).name).to.equal('AbortError');
      expect(await rejection(session.get(url, { timeout: 100 }))).to.be.instanceOf(TimeoutError);
      await until(() => relay.connections === 2 && relay.sockets.size === 0);
    });
  }

  it('takes a proxy without a scheme for an HTTP one', async () => {
    const { url, cert } = await startTlsOrigin(world);
    setEnv({ https_proxy: `127.0.0.1:${squid.port}` });
    for (const proxy of ['env', `127.0.0.1:${squid.port}`]) {
      const session = world.session({ proxy, ttl: 0, https: { certificateAuthority: cert } });
      expect((await session.get(url)).ok).to.equal(true);
      await session.close();
    }
    await until(() => squid.log().split(`CONNECT ${new URL(url).host}`).length === 3);
  });

  it('names the variable whose proxy it cannot use', async () => {
    setEnv({ ALL_PROXY: 'socks5://ann:secret@127.0.0.1:1' });
    const { message } = await rejection(world.session({ proxy: 'env' }).get(world.url));
    expect(message).to.contain('ALL_PROXY').and.not.contain('secret');
  });

  for (const [list, host, isExempt] of [
    ['127.0.0.0/8', '127.0.0.1', true],
    ['example.test, 127.0.0.0/31', '127.0.0.1', true],
    ['127.0.0.2/31', '127.0.0.1', false],
    ['127.0.0.1/99,::1/128,/,0.1', '127.0.0.1', false],
    ['127.0.0.1:1', '127.0.0.1', false],
    ['*', '127.0.0.1', true],
    ['LOCALHOST', 'localhost', true],
    ['.localhost', 'localhost', true],
    ['host', 'localhost', false],
    ['*.localhost', 'localhost', false],
  ]) {
    it(`${isExempt ? 'exempts' : "doesn't exempt"} ${host} under no_proxy=${list}`, async () => {
      setEnv({ http_proxy: (await startAnswering()).url, no_proxy: list });
      const response = await world.session({ proxy: 'env' }).get(`http://${host}:${world.origin.port}`);
      expect(response.text()).to.equal(isExempt ? '1' : 'proxied');
    });
  }

  it('takes a proxy, or none, from a call, an extension or withOptions, and shares their entries', async () => {
    const [first, second] = [await world.startOrigin(() => 'first'), await world.startOrigin(() => 'second')];
    const session = world.session({ proxy: first.url });
    const outcomes = [
      await outcome(session.get(`${world.url}/a`)),
      await outcome(session.get(`${world.url}/b`, { proxy: second.url })),
      await outcome(session.get(`${world.url}/c`, { proxy: null })),
      await outcome(session.extend({ proxy: new URL(second.url) }).get(`${world.url}/d`)),
      await (await session.withOptions({ proxy: second.url }, () => session.fetch(`${world.url}/e`))).text(),
      await outcome(session.get(`${world.url}/b`)),
    ];
    expect(outcomes).to.eql(['miss:first', 'miss:second', 'miss:1', 'miss:second', 'second', 'hit:second']);
  });

  it("doesn't use one proxy's tunnel for another", async () => {
    const { url, cert } = await startTlsOrigin(world);
    const session = world.session({ ttl: 0, https: { certificateAuthority: cert } });
    await session.get(url, { proxy: squid.url });
    const error = await rejection(session.get(url, { proxy: `http://127.0.0.1:${await freePort()}` }));
    expect(error.code).to.equal('ECONNREFUSED');
  });

  it("doesn't fail a call by the proxy of another for the same URL", async () => {
    const session = world.session();
    const calls = [{ proxy: `http://127.0.0.1:${await freePort()}` }, {}].map((options) =>
      session.get(world.url, options),
    );
    expect((await Promise.allSettled(calls)).map(({ status }) => status)).to.eql(['rejected', 'fulfilled']);
  });

  it("refuses a call's proxy beside the session's agent, rather than go direct", async () => {
    const session = world.session({ agent: { http: new Agent() } });
    expect((await rejection(session.get(world.url, { proxy: squid.url }))).message).to.contain(
      'exclude each other',
    );
    expect(world.origin.count).to.equal(0);
  });
});
