import { Agent as HttpAgent } from 'node:http';
import { Agent as HttpsAgent } from 'node:https';
import { Readable } from 'node:stream';
import { inspect } from 'node:util';
import { expect } from 'chai';
import sinon from 'sinon';
import { describeWith, freePort, startTlsOrigin } from '../support/servers.js';
import { outcome, rejection, textOfFiles, useWorld } from '../support/world.js';

const LASTING = { 'cache-control': 'max-age=60' };
const redirect = (location, status = 302, headers = {}) => ({
  status,
  headers: { location, ...LASTING, ...headers },
});

for (const cacheControl of [false, true]) {
  describeWith(['openssl'], `awkward redirects, ${cacheControl ? 'hop by hop' : 'as a chain'}`, () => {
    const world = useWorld();
    const session = (options) => world.session({ cacheControl, ...options });

    /** An agent that takes every port to one on loopback. */
    function agentTo(Agent, port) {
      const agent = new Agent();
      const connect = agent.createConnection.bind(agent);
      agent.createConnection = (options) => connect({ ...options, port });
      return agent;
    }

    for (const [from, to, isKept] of [
      ['http://127.0.0.1', 'https://127.0.0.1', true],
      ['http://127.0.0.1:8080', 'https://127.0.0.1', false],
      ['http://127.0.0.1', 'https://127.0.0.1:8443', false],
      ['http://localhost', 'https://127.0.0.1', false],
      ['https://127.0.0.1', 'http://127.0.0.1', false],
    ]) {
      it(`${isKept ? 'keeps' : 'drops'} credentials from ${from} to ${to}`, async () => {
        const handler = ({ path, headers }) =>
          path === '/' ? redirect(`${to}/next`) : String(headers.authorization);
        const { origin, cert } = await startTlsOrigin(world, world.serve(handler));
        const agent = {
          http: agentTo(HttpAgent, world.origin.port),
          https: agentTo(HttpsAgent, origin.port),
        };
        const client = session({
          agent,
          baseUrl: from,
          auth: { bearer: 'a' },
          https: { certificateAuthority: cert },
        });
        expect((await client.get('/')).text()).to.equal(isKept ? 'Bearer a' : 'undefined');
      });
    }

    for (const [line, sent] of [
      ['sid=new', 'sid=new; theme=dark'],
      ['sid=; Max-Age=0', 'theme=dark'],
      ['sid=new; Path=/other', 'sid=old; theme=dark'],
      ['sid=new; Domain=other.test', 'sid=old; theme=dark'],
      ['more=1', 'sid=old; theme=dark; more=1'],
    ]) {
      it(`sends ${sent} after a redirect that sets ${line}`, async () => {
        world.serve(({ path, headers }) =>
          path === '/' ? redirect('/next', 302, { 'set-cookie': line }) : headers.cookie,
        );
        expect(
          (await session().get(world.url, { headers: { cookie: 'sid=old; theme=dark' } })).text(),
        ).to.equal(sent);
      });
    }

    it("doesn't give a stranger the page that a renewed cookie led to", async () => {
      world.serve(({ path, headers }) =>
        path === '/'
          ? redirect('/me', 302, { 'set-cookie': 'who=ann2' })
          : { headers: LASTING, body: headers.cookie ?? 'nobody' },
      );
      await session().get(world.url, { cookies: { who: 'ann' } });
      expect(await outcome(session().get(`${world.url}/me`))).to.equal('miss:nobody');
    });

    it("doesn't send one caller the cookie that a stored redirect set for another", async () => {
      world.serve(({ path, headers }) =>
        path === '/'
          ? redirect('/me', 301, { 'set-cookie': `${headers.cookie}2` })
          : { status: 202, body: headers.cookie },
      );
      const ask = (sid) => session({ ignoredHeaders: ['cookie'] }).get(world.url, { cookies: { sid } });
      expect([(await ask('ann')).text(), (await ask('bob')).text().slice(0, 7)]).to.eql([
        'sid=ann2',
        'sid=bob',
      ]);
    });

    it('gives a second run the page that a renewed cookie led to', async () => {
      world.serve(({ path, headers }) =>
        path === '/'
          ? redirect('/me', 301, { 'set-cookie': 'sid=new' })
          : { headers: LASTING, body: headers.cookie },
      );
      const ask = () => outcome(session().get(world.url, { cookies: { sid: 'old' } }));
      expect([await ask(), await ask()]).to.eql(['miss:sid=new', 'hit:sid=new']);
    });

    it('shows in history the request that each hop sent', async () => {
      const other = await world.startOrigin(({ path }) => (path === '/c' ? redirect('/d') : {}));
      world.serve(({ path }) => (path === '/a' ? redirect('/b', 307) : redirect(`${other.url}/c`)));
      const { history } = await session().post(`${world.url}/a`, { json: 1, auth: { bearer: 'a' } });
      expect(
        history.map(({ request: { method, body, headers } }) => [
          method,
          body?.toString(),
          headers.has('authorization'),
        ]),
      ).to.eql([
        ['POST', '1', true],
        ['POST', '1', true],
        ['GET', undefined, false],
      ]);
    });

    it("says why it didn't follow one, on the response and in one warning", async () => {
      const warn = sinon.stub(process, 'emitWarning');
      world.defer(() => warn.restore());
      const client = session();
      world.serve(() => redirect('http://['));
      await client.get(world.url, { followRedirects: false, ttl: 0 });
      expect(warn.callCount).to.equal(0);
      for (const [answer, problem] of [
        [redirect('/next', 307), 'the body is a stream'],
        [redirect('http://['), 'not a valid URL'],
        [redirect('app://done'), 'not an http: or https: URL'],
        [{ status: 301 }, 'no Location'],
      ]) {
        world.serve(() => answer);
        const response = await client.post(world.url, { body: Readable.from(['a']) });
        for (const text of [response.redirectProblem, inspect(response)]) expect(text).to.contain(problem);
      }
      expect(warn.args.map(([message]) => message.includes('307 was not followed'))).to.eql([true]);
      world.serve(() => redirect('/next'));
      expect((await client.get(world.url, { followRedirects: false })).redirectProblem).to.equal(undefined);
    });

    it("keeps a Referer's credentials out of errors", async () => {
      const headers = { referer: `${world.url}/?token=MARKER` };
      const { request } = await rejection(session().get(`http://127.0.0.1:${await freePort()}`, { headers }));
      expect(request.headers.get('referer')).to.equal(`${world.url}/?token=REDACTED`);
    });

    describe("that echo the request's credentials", () => {
      const encoders = {
        encodeURIComponent,
        'lower-case escapes': (text) =>
          encodeURIComponent(text).replace(/%\w\w/g, (escape) => escape.toLowerCase()),
        'bare slashes': (text) => encodeURIComponent(text).replaceAll('%2F', '/'),
      };
      const encoded = (encode, depth, text) =>
        depth === 0 ? text : encoded(encode, depth - 1, encode(text));

      for (const [title, encode] of Object.entries(encoders)) {
        for (const token of ['MARK/er+to ken=é', 'MARK']) {
          it(`keep ${token} off the disk and out of errors, under ${title}`, async () => {
            const dead = `http://127.0.0.1:${await freePort()}`;
            for (const depth of [1, 2, 3]) {
              world.serve(({ path, url }) => {
                const login = `${path === '/dead' ? dead : ''}/landing?next=${encoded(encode, depth, url)}`;
                return path === '/landing' ? { headers: LASTING } : redirect(login, 301);
              });
              const get = (path) => session().get(world.url + path, { params: { token, depth } });
              const [live, hit] = [await get('/a'), await get('/a')];
              const plain = ({ url }) => encoded(decodeURIComponent, depth + 1, url).replaceAll(' ', '+');
              expect(plain(hit)).to.equal(plain(live));
              if (encode === encodeURIComponent) expect([hit.cacheStatus, hit.url]).to.eql(['hit', live.url]);
              const shown = [await rejection(get('/dead')), live, hit.history];
              expect(inspect(shown, { depth: 9 }) + textOfFiles(world.dir)).to.not.contain('MARK');
            }
          });
        }
      }

      it('keep the last of very many off the disk', async () => {
        world.serve(({ path, url }) =>
          path === '/'
            ? redirect(`/next${url.slice(1)}`, 301)
            : { headers: { ...LASTING, link: `<${url}>` } },
        );
        const key = Array.from({ length: 50 }, (_, index) => `k${index}`);
        await session().get(world.url, { params: { key, api_key: 'MARKER-123' } });
        expect(textOfFiles(world.dir)).to.contain('api_key').and.not.contain('MARKER');
      });

      it("keep a header's off the disk and out of errors, on another origin too", async () => {
        const other = await world.startOrigin(() => ({ headers: LASTING }));
        const dead = `http://127.0.0.1:${await freePort()}`;
        world.serve(({ path, headers }) =>
          redirect(`${path === '/dead' ? dead : other.url}/?as=${headers['x-api-key']}`, 301),
        );
        const client = session({ headers: { 'x-api-key': 'MARKER-123' } });
        expect((await client.get(world.url)).url).to.contain('MARKER-123');
        const error = await rejection(client.get(`${world.url}/dead`));
        expect(inspect(error, { depth: 9 }) + textOfFiles(world.dir)).to.not.contain('MARK');
      });
    });
  });
}

describe('a chain that ends on a URL which changes', () => {
  const world = useWorld();

  async function outcomes(urlOf, etag = '"v1"') {
    let visits = 0;
    world.serve(({ path, headers }) => {
      if (path === '/asset') return redirect(urlOf(++visits));
      const isKnown = headers['if-none-match'] === etag || 'if-modified-since' in headers;
      return {
        status: isKnown ? 304 : 200,
        headers: { etag, 'last-modified': world.date(-99) },
        body: `${visits}`,
      };
    });
    const session = world.session({ ttl: 1 });
    const seen = [];
    for (const visit of [1, 2, 3]) {
      const response = await session.get(`${world.url}/asset`);
      expect(response.url).to.equal(world.url + urlOf(visit));
      seen.push(await outcome(response));
      world.tick(2);
    }
    expect(world.origin.count).to.equal(6);
    return seen;
  }

  for (const urlOf of [
    (n) => `/file?v=1&X-Amz-Date=${n}&X-Amz-Signature=${n}`,
    (n) => `/file?Expires=${n}&Signature=${n}&Key-Pair-Id=${n}`,
    (n) => `/file?se=${n}&sig=${n}`,
  ]) {
    it(`is revalidated at ${urlOf('N')}`, async () => {
      expect(await outcomes(urlOf)).to.eql(['miss:1', 'revalidated:1', 'revalidated:1']);
    });
  }

  for (const [urlOf, etag] of [
    [(n) => `/file?sig=${n}`, 'W/"v1"'],
    [(n) => `/file?id=${n}&sig=${n}`],
    [(n) => `/file${n}?sig=1`],
    [(n) => `/file?st=${n}`],
    [(n) => `/file?token=${n}`],
  ]) {
    it(`is fetched again at ${urlOf('N')}${etag ? ', with a weak ETag' : ''}`, async () => {
      expect(await outcomes(urlOf, etag)).to.eql(['miss:1', 'miss:2', 'miss:3']);
    });
  }
});

describe('an ETag with the coding added', () => {
  const world = useWorld();

  for (const [server, asked] of [
    ['Apache', '"v1-gzip", "v1"'],
    ['Caddy', '"v1-gzip"'],
  ]) {
    it(`is asked of ${server} as ${asked}, and confirmed by a 304 without the coding`, async () => {
      world.serve(({ headers }) =>
        headers['if-none-match'] === asked
          ? { status: 304, headers: { etag: '"v1"' } }
          : { headers: { etag: '"v1-gzip"', server } },
      );
      const get = () => outcome(world.session().get(world.url, { cacheMode: 'no-cache' }));
      expect([await get(), await get(), await get(), world.origin.count]).to.eql([
        'miss:1',
        'revalidated:1',
        'revalidated:1',
        3,
      ]);
    });
  }
});
