import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import { loopbackAgent, TOUGH_COOKIES } from '../support/jars.js';
import { describeWith } from '../support/servers.js';
import { outcome, useWorld } from '../support/world.js';

const WWW = 'www.example.com';

/** What is set, where, the URLs that are then sent its `name=value`, and those that aren't. */
const CASES = [
  ['a=1; Path=/my%20app', 'h.test/', ['h.test/my%20app', 'h.test/my%20app/%E9'], ['h.test/my%20apple']],
  ['a=1', 'h.test/my%20app/', ['h.test/my%20app/x', 'h.test/my%20app/%E9'], ['h.test/']],
  ['a=1; Path=/caf%C3%A9/', 'h.test/', ['h.test/caf%C3%A9/x'], ['h.test/cafe/x']],
  ['a=1; Path=/caf%E9', 'h.test/', ['h.test/caf%E9/a%20b'], ['h.test/caf%E8']],
  ['a=1; Path=/a%2Fb', 'h.test/', ['h.test/a%2Fb'], ['h.test/a/b']],
  ['a=1; Path=/a%5Cb', 'h.test/', ['h.test/a%5Cb'], ['h.test/a/b']],
  ['a=1; Path=/100%2520', 'h.test/', ['h.test/100%2520/x'], ['h.test/100']],
  ["a=1; Path=/o'brien", 'h.test/', ["h.test/o'brien/x"], ['h.test/o']],
  ['a=1; Domain=intranet', 'intranet/', ['intranet/'], ['wiki.intranet/']],
  ['a=1; Domain=.INTRANET', 'intranet/', ['intranet/'], ['intranet./']],
  ['a=1; Domain=intranet', 'wiki.intranet/', [], ['intranet/', 'wiki.intranet/']],
  ['a=1; Domain=localhost', 'localhost/', ['localhost/'], ['a.localhost/']],
  ['a=1; Domain=127.0.0.1', '127.0.0.1/', ['127.0.0.1/'], ['localhost/']],
  ['a=1; Domain=co.uk', 'example.co.uk/', [], ['example.co.uk/', 'other.co.uk/']],
  ['a=1', `${WWW}./`, [`${WWW}./x`], [`${WWW}/`, `a.${WWW}./`, 'example.com./']],
  ['a=1', 'intranet./', ['intranet./'], ['intranet/']],
  ['a=1; Path=/a%20b', 'h.test./', ['h.test./a%20b'], ['h.test./']],
  ['a=1', `${WWW}/`, [`${WWW}/`], [`${WWW}./`]],
  ['a=1; Domain=example.com.', `${WWW}./`, [`${WWW}./`, 'example.com./'], [`${WWW}/`, 'anexample.com./']],
  ['a=1; Domain=com.', 'example.com./', [], ['example.com./', 'other.com./']],
  ['a=1; Secure', `${WWW}./`, [], [`${WWW}./`]],
  ['a=1; Expires=Sat, 01 Jan 2000 00:00:00 GMT', `${WWW}./`, [], [`${WWW}./`]],
  ['a=\xa0voil\xc3\xa0', 'h.test/', ['h.test/'], []],
  ['\xa0a\xa0=\xa0; Path=/', 'h.test/', ['h.test/'], []],
  ['a="b, c"=d', 'h.test/', ['h.test/'], []],
  ['nameless', 'h.test/', [], ['h.test/']],
  [`a=${'x'.repeat(4094)}`, 'h.test/', ['h.test/'], []],
  [`a=${'x'.repeat(4096)}`, 'h.test/', [], ['h.test/']],
];

describe('where a cookie is sent', () => {
  const world = useWorld();
  const urlOf = (address) => `http://${address.replace('/', `:${world.origin.port}/`)}`;
  const open = (options) => world.session({ agent: loopbackAgent(), disk: false, ...options });

  function serve(line) {
    world.serve(({ path, headers }) => ({
      headers: path.endsWith('/set') ? { 'set-cookie': line } : {},
      body: Buffer.from(headers.cookie ?? 'none'),
    }));
  }

  function agreesWithCases(visit) {
    for (const [line, from, sent, unsent] of CASES) {
      it(`${line.slice(0, 44)} (${line.length} bytes) from ${from}`, async () => {
        serve(line);
        await visit([`${from}set`, ...sent, ...unsent].map(urlOf));
        const seen = world.origin.requests.slice(1).map(({ headers }) => headers.cookie);
        expect(seen).to.eql([...sent.map(() => line.split(';')[0]), ...unsent.map(() => undefined)]);
      });
    }
  }

  describeWith(['curl'], 'by curl', () => {
    agreesWithCases((urls) => {
      const route = ['--noproxy', '*', '--connect-to', '::127.0.0.1:'];
      return promisify(execFile)('curl', ['--disable', '--silent', '--cookie', '', ...route, ...urls]);
    });
  });

  for (const [name, { CookieJar }] of Object.entries(TOUGH_COOKIES)) {
    describe(`with ${name}`, () => {
      agreesWithCases(async (urls) => {
        const session = open({ cookieJar: new CookieJar() });
        for (const url of urls) await session.get(url, { ttl: 0 });
      });

      it('keeps a cookie for a public suffix to that very host', async () => {
        serve('a=1; Domain=github.io');
        const session = open({ cookieJar: new CookieJar(), ttl: 0 });
        for (const address of ['github.io/set', 'github.io/', 'ann.github.io/'])
          await session.get(urlOf(address));
        expect(world.origin.requests.map(({ headers }) => headers.cookie)).to.eql([
          undefined,
          'a=1',
          undefined,
        ]);
      });

      it('ignores an attribute of more than 1,024 bytes', async () => {
        serve(`a=1; Path=/${'x'.repeat(1024)}`);
        const session = open({ cookieJar: new CookieJar() });
        await session.get(urlOf('h.test/set'));
        expect(await outcome(session.get(urlOf('h.test/')))).to.equal('miss:a=1');
      });

      it('keeps users apart by such cookies', async () => {
        const [ann, bob] = [0, 1].map(() => open({ cookieJar: new CookieJar(), disk: undefined }));
        for (const folder of ['intranet/', `${WWW}./`, 'h.test/my%20app/']) {
          for (const [session, value] of [
            [ann, 'x'],
            [bob, 'x\xa0'],
          ]) {
            const { hostname, pathname } = new URL(urlOf(folder));
            serve(`sid=${value}; Domain=${hostname}; Path=${pathname}`);
            await session.post(urlOf(`${folder}set`));
            const me = () => outcome(session.get(urlOf(`${folder}me`)));
            expect([await me(), await me()]).to.eql([`miss:sid=${value}`, `hit:sid=${value}`]);
          }
        }
      });

      it('lets the program find a cookie with an escaped path', async () => {
        serve('a=1; Path=/my%20caf%C3%A9');
        const session = open({ cookieJar: new CookieJar() });
        await session.get(urlOf('h.test/set'));
        expect(await session.cookies.getCookieString(urlOf('h.test/my%20caf%C3%A9/x'))).to.equal('a=1');
      });

      for (const path of ['/my app', '/my%20app']) {
        it(`renews and deletes a saved cookie whose path is spelt ${path}`, async () => {
          const cookieFile = join(world.root, 'cookies.json');
          const cookies = [{ key: 'sid', value: 'old', domain: 'h.test', hostOnly: true, path }];
          writeFileSync(cookieFile, JSON.stringify({ cookies }));
          const session = open({ cookieJar: new CookieJar(), cookieFile, ttl: 0 });
          for (const line of ['sid=new', 'sid=newer; Path=/my%20app', 'sid=; Max-Age=0', 'a=1']) {
            serve(line);
            await session.get(urlOf('h.test/my%20app/set'));
          }
          const seen = world.origin.requests.map(({ headers }) => headers.cookie);
          expect(seen).to.eql(['sid=old', 'sid=new', 'sid=newer', undefined]);
        });
      }
    });
  }
});
