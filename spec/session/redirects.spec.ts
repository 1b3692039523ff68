import { Readable } from 'node:stream';
import { expect } from 'chai';
import { TooManyRedirectsError } from '../../lib/index.js';
import { outcome, rejection, useWorld } from '../support/world.js';

const redirect = (location, status = 302, headers = {}) => ({ status, headers: { location, ...headers } });
const trail = (response) => [...response.history, response].map(({ status, url }) => `${status} ${url}`);

for (const cacheControl of [false, true]) {
  describe(`redirects, ${cacheControl ? 'cached hop by hop' : 'cached as a chain'}`, () => {
    const world = useWorld();
    const session = (options) => world.session({ cacheControl, ...options });
    const lasting = { 'cache-control': 'max-age=60' };
    const chain = ({ path }) =>
      ({ '/a': redirect('/b?x=1', 301, lasting), '/b': redirect('c#top', 302, lasting) })[path] ?? {
        headers: lasting,
      };

    it('gives a hit the same url and history as the live call', async () => {
      world.serve(chain);
      const live = session();
      const expected = [`301 ${world.url}/a`, `302 ${world.url}/b?x=1`, `200 ${world.url}/c`];
      for (const reader of [live, live, session()]) {
        const response = await reader.get(`${world.url}/a`);
        expect(trail(response)).to.eql(expected);
        expect([response.request.url, response.history[0].headers.get('location')]).to.eql([
          `${world.url}/a`,
          '/b?x=1',
        ]);
      }
      expect(world.origin.count).to.equal(3);
    });

    it("doesn't mix calls that follow with calls that don't", async () => {
      world.serve(chain);
      const reader = session({ statuses: 'all' });
      for (const followRedirects of [true, false, true, false]) {
        expect((await reader.get(`${world.url}/a`, { followRedirects })).status).to.equal(
          followRedirects ? 200 : 301,
        );
      }
      expect(world.origin.count).to.equal(4);
    });

    it('is read rightly by a session in the other mode', async () => {
      world.serve(chain);
      const expected = trail(await session().get(`${world.url}/a`));
      expect(trail(await session({ cacheControl: !cacheControl }).get(`${world.url}/a`))).to.eql(expected);
    });

    it('carries credentials within an origin, and none to another', async () => {
      const other = await world.startOrigin();
      world.serve(({ path }) => redirect(path === '/a' ? '/b' : other.url));
      const headers = {
        authorization: 'a',
        cookie: 'c=1',
        'x-auth-token': 't',
        'x-mine': 'm',
        'x-plain': 'p',
      };
      await session({ secrets: ['X-Mine'] }).get(`${world.url}/a`, { headers });
      expect(world.origin.last.headers).to.include(headers);
      expect(other.last.headers).to.have.all.keys(
        'host',
        'connection',
        'user-agent',
        'accept',
        'accept-encoding',
        'x-plain',
      );
    });

    it('follows no other scheme, and no broken Location', async () => {
      for (const location of ['file:///etc/hosts', 'javascript:1', 'http://[', '']) {
        world.serve(() => redirect(location));
        expect((await session().get(world.url)).status).to.equal(302);
      }
    });

    it('follows a Location in raw UTF-8', async () => {
      world.serve(({ path }) => (path === '/' ? redirect(Buffer.from('/é').toString('latin1')) : {}));
      world.origin.server.prependListener('request', (_, response) => {
        const end = response.end.bind(response);
        response.end = (body) => end(Buffer.from(body));
      });
      expect((await session().get(world.url)).url).to.equal(`${world.url}/%C3%A9`);
    });

    it('sends cookies set on the way on the next hop', async () => {
      world.serve(({ path, headers }) =>
        path === '/' ? redirect('/next', 302, { 'set-cookie': 'a=1' }) : headers.cookie,
      );
      expect((await session().get(world.url)).text()).to.equal('a=1');
    });

    for (const [status, sent] of [
      [301, 'GET '],
      [302, 'GET '],
      [303, 'GET '],
      [307, 'POST {"a":1}'],
      [308, 'POST {"a":1}'],
    ]) {
      it(`follows a POST's ${status} with ${sent}`, async () => {
        world.serve(({ path, method, body }) =>
          path === '/' ? redirect('/next', status) : `${method} ${body}`,
        );
        expect((await session().post(world.url, { json: { a: 1 } })).text()).to.equal(sent);
        expect('content-type' in world.origin.last.headers).to.equal(status >= 307);
      });
    }

    it('returns a 307 whose stream body cannot be sent again', async () => {
      world.serve(() => redirect('/next', 307));
      expect((await session().post(world.url, { body: Readable.from(['a']) })).status).to.equal(307);
    });

    it('stops at maxRedirects, also in a cached loop', async () => {
      world.serve(() => redirect('/', 301, lasting));
      const error = await rejection(session({ maxRedirects: 3 }).get(world.url));
      expect(error).to.be.instanceOf(TooManyRedirectsError).and.include({ code: 'ERR_TOO_MANY_REDIRECTS' });
      expect(world.origin.count).to.equal(cacheControl ? 1 : 4);
    });

    it("doesn't serve a chain to someone else who is signed in at its end", async () => {
      world.serve(({ path, headers }) =>
        path === '/go' ? redirect('/app/me', 302, lasting) : { headers: lasting, body: headers.cookie },
      );
      const bodies = [];
      for (const user of ['ann', 'bob', 'ann']) {
        const reader = session();
        await reader.cookies.setCookie(`sid=${user}; Path=/app`, `${world.url}/app`);
        bodies.push(await outcome(reader.get(`${world.url}/go`)));
      }
      expect(bodies).to.eql(['miss:sid=ann', 'miss:sid=bob', 'hit:sid=ann']);
    });
  });
}
