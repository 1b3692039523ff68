import { randomBytes } from 'node:crypto';
import { Agent as HttpAgent } from 'node:http';
import { Agent } from 'node:https';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { BodyTooLargeError, NetworkError } from '../../lib/index.js';
import { startHttp2Origin } from '../support/http2.js';
import { describeWith, startTlsOrigin } from '../support/servers.js';
import { gate, outcome, rejection, times, until, useWorld } from '../support/world.js';

describeWith(['openssl'], 'http2', () => {
  const world = useWorld();

  describe('the choice of protocol', () => {
    it('is HTTP/1.1 by default, and an extension may choose otherwise', async () => {
      const site = await startHttp2Origin(world);
      const plain = site.session({ http2: undefined, ttl: 0 });
      const multiplexed = plain.extend({ http2: true });
      for (const session of [
        plain,
        multiplexed,
        multiplexed.extend({}),
        multiplexed.extend({ http2: false }),
      ])
        await session.get(site.url);
      expect(site.versions()).to.eql([1, 2, 2, 1]);
    });

    it('is no part of the key', async () => {
      const site = await startHttp2Origin(world);
      const [two, one] = [site.session(), site.session({ http2: false })];
      const outcomes = [];
      for (const [session, path] of [
        [two, 'a'],
        [one, 'a'],
        [one, 'b'],
        [two, 'b'],
      ])
        outcomes.push(await outcome(session.get(`${site.url}/${path}`)));
      expect([outcomes, site.versions()]).to.eql([
        ['miss:1', 'hit:1', 'miss:2', 'hit:2'],
        [2, 1],
      ]);
    });

    for (const [kind, ALPNProtocols] of [
      ['chooses HTTP/1.1', ['http/1.1']],
      ['knows no ALPN', []],
    ]) {
      it(`falls back on the same connection for an origin that ${kind}`, async () => {
        const { origin, url, cert } = await startTlsOrigin(world, ({ body }) => body, { ALPNProtocols });
        const session = world.session({ http2: true, https: { certificateAuthority: cert } });
        const texts = [];
        for (const body of ['ab', Readable.from(['c'])])
          texts.push((await session.post(url, { body })).text());
        expect([texts, origin.connections]).to.eql([['ab', 'c'], 1]);
      });
    }

    it('falls back for all the calls that waited for one handshake, with their bodies unread', async () => {
      const { url, cert } = await startTlsOrigin(world, ({ body }) => body);
      const session = world.session({ http2: true, https: { certificateAuthority: cert } });
      const responses = await times(5, (index) => session.post(url, { body: Readable.from([`${index}`]) }));
      expect(responses.map((response) => response.text())).to.eql(['0', '1', '2', '3', '4']);
    });

    it('stays on HTTP/1.1 for http: URLs, and where `alpnProtocols` leaves h2 out', async () => {
      const site = await startHttp2Origin(world);
      const session = site.session({ agent: { http: new HttpAgent() } });
      await session.get(world.url);
      await session.get(site.url, { https: { alpnProtocols: ['http/1.1'] } });
      expect([world.origin.last.headers.host, site.versions()]).to.eql([
        `127.0.0.1:${world.origin.port}`,
        [1],
      ]);
    });

    it('takes only a boolean, and no `agent.https`', () => {
      const agent = { https: new Agent() };
      expect(() => world.session({ http2: 'yes' })).to.throw(TypeError, 'http2');
      expect(() => world.session({ http2: true, agent })).to.throw(TypeError, '`http2` and `agent.https`');
      expect(() => world.session({ agent }).extend({ http2: true })).to.throw(TypeError, '`agent.https`');
    });
  });

  describe('messages', () => {
    it('gives the response that HTTP/1.1 gives', async () => {
      const headers = { 'set-cookie': ['a=1', 'b=2'], 'x-name': 'Jürgen', 'content-length': 4 };
      const site = await startHttp2Origin(world, () => ({ status: 404, headers, body: Buffer.from('gone') }));
      const [two, one] = await times(2, async (index) => {
        const response = await site.session({ http2: index === 0, ttl: 0 }).get(site.url);
        return [response.status, response.statusText, [...response.headers], response.text()];
      });
      expect([two, site.versions().sort()]).to.eql([one, [1, 2]]);
    });

    it('sends Host as :authority and for SNI, and no connection-specific fields', async () => {
      const site = await startHttp2Origin(world, ({ socket }) => socket.servername);
      const hopByHop = { Connection: 'x-hop', 'X-Hop': '1', 'Keep-Alive': '5', Upgrade: 'h2c', TE: 'gzip' };
      const response = await site
        .session({ https: { rejectUnauthorized: false } })
        .get(`${site.url}/a?b=c#d`, {
          headers: { Host: 'site.test:8443', 'X-Name': 'Jürgen', 'X-List': ['1', '2'], ...hopByHop },
        });
      expect(response.text()).to.equal('site.test');
      expect(site.origin.last.headers)
        .to.include({
          ':authority': 'site.test:8443',
          ':path': '/a?b=c',
          'x-name': 'Jürgen',
          'x-list': '1, 2',
        })
        .and.not.have.any.keys('host', ...Object.keys(hopByHop).map((name) => name.toLowerCase()));
    });

    it('sends each kind of body with its length, if that is known', async () => {
      const site = await startHttp2Origin(world, ({ body }) => body);
      const [session, large] = [site.session(), randomBytes(3_000_000)];
      const sent = [
        ['POST', undefined, '', '0'],
        ['DELETE', 'abc', 'abc', '3'],
        ['PUT', large, large, '3000000'],
        ['POST', Readable.from(['a', 'b']), 'ab', undefined],
      ];
      for (const [method, body, echo, length] of sent) {
        const response = await session.request(method, site.url, { body });
        expect(Buffer.from(echo).equals(response.body), method).to.be.true;
        expect(site.origin.last.headers['content-length']).to.equal(length);
      }
    });

    it('reads past interim responses and trailers, and takes responses without a body', async () => {
      const site = await startHttp2Origin(world, ({ path }, response) => {
        if (path === '/empty') return { status: 204 };
        response.writeEarlyHints({ link: '</a.css>; rel=preload' });
        response.addTrailers({ 'x-sum': '1' });
        return { headers: { 'content-length': 4 }, body: 'text' };
      });
      const session = site.session({ ttl: 0 });
      const responses = [session.get(site.url), session.head(site.url), session.get(`${site.url}/empty`)];
      expect((await Promise.all(responses)).map((any) => `${any.status} ${any.text()}`)).to.eql([
        '200 text',
        '200 ',
        '204 ',
      ]);
    });

    it('follows redirects with cookies, through `fetch`', async () => {
      const site = await startHttp2Origin(world, ({ path, headers }) =>
        path === '/' ? { status: 302, headers: { location: '/next', 'set-cookie': 'a=1' } } : headers.cookie,
      );
      const response = await site.session().fetch(site.url);
      expect([await response.text(), response.redirected, site.versions()]).to.eql(['a=1', true, [2, 2]]);
    });

    it('takes many and large headers, up to `maxHeaderSize`', async () => {
      const headers = Object.fromEntries(await times(500, (index) => [`x-${index}`, 'a'.repeat(150)]));
      const roomy = {
        maxSendHeaderBlockLength: 1e6,
        maxHeaderListPairs: 1000,
        settings: { maxHeaderListSize: 1e6 },
      };
      const site = await startHttp2Origin(world, () => ({ headers }), roomy);
      const session = site.session({ ttl: 0 });
      expect(Object.fromEntries((await session.get(site.url, { headers })).headers)).to.include(headers);
      expect(site.origin.last.headers).to.include(headers);
      const error = await rejection(session.get(site.url, { maxHeaderSize: '16KiB' }));
      expect(error).to.be.instanceOf(NetworkError).and.include({ code: 'HPE_HEADER_OVERFLOW' });
      expect(error.message).to.contain('`maxHeaderSize`');
    });

    it('takes no pushes', async () => {
      const site = await startHttp2Origin(world, (_, { stream }) => String(stream.pushAllowed));
      expect((await site.session().get(site.url)).text()).to.equal('false');
    });

    it('stops a body at `maxBodySize`', async () => {
      const site = await startHttp2Origin(world, ({ path }) => (path === '/' ? 'small' : Buffer.alloc(9e6)));
      const session = site.session({ maxBodySize: '1MB' });
      expect(await rejection(session.get(`${site.url}/large`))).to.be.instanceOf(BodyTooLargeError);
      expect(await outcome(session.get(site.url))).to.equal('miss:small');
    });

    it('holds back a body that is not read, while other calls go on', async () => {
      const [piece, pieces] = [randomBytes(100_000), 200];
      let sent = 0;
      const site = await startHttp2Origin(world, ({ path }, response) => {
        if (path !== '/large') return Buffer.alloc(5e6);
        const source = Readable.from(Array(pieces).fill(piece)).on('data', () => sent++);
        return source.pipe(response);
      });
      const session = site.session({ ttl: 0 });
      const unread = await session.stream(`${site.url}/large`);
      for (let turn = 0; turn < 5; turn++) await session.get(site.url);
      expect([sent < pieces / 2, site.origin.connections]).to.eql([true, 1]);
      expect((await buffer(unread.body)).equals(Buffer.concat(Array(pieces).fill(piece)))).to.be.true;
    });

    it('collapses calls, and revalidates', async () => {
      const held = gate();
      const site = await startHttp2Origin(world, async ({ headers }) => {
        await held.opened;
        return headers['if-none-match'] ? { status: 304 } : { headers: { etag: '"a"' } };
      });
      const session = site.session({ ttl: 10 });
      const calls = times(2, () => outcome(session.get(site.url)));
      await until(() => site.origin.count === 1);
      held.open();
      expect(await calls).to.have.members(['miss:1', 'collapsed:1']);
      world.tick(10);
      expect([await outcome(session.get(site.url)), site.versions()]).to.eql(['revalidated:1', [2, 2]]);
    });
  });
});
