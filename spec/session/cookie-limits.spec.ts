import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { loopbackAgent, TOUGH_COOKIES } from '../support/jars.js';
import { useWorld } from '../support/world.js';

const named = (prefix, count) => Array.from({ length: count }, (_, index) => `${prefix}${index}`);

for (const [name, { CookieJar }] of Object.entries(TOUGH_COOKIES)) {
  describe(`the limits of a jar of ${name}`, () => {
    const world = useWorld();
    const urlOf = (host) => `http://${host}:${world.origin.port}/`;
    const open = (options) =>
      world.session({ agent: loopbackAgent(), cookieJar: new CookieJar(), ...options });
    const namesIn = (session) => session.cookies.serializeSync().cookies.map(({ key }) => key);

    function set(session, method, host, names, attributes = '') {
      world.serve(() => ({ headers: { 'set-cookie': names.map((key) => `${key}=1${attributes}`) } }));
      return session.request(method, `${urlOf(host)}set`, { ttl: 0 });
    }

    it("keeps a site's newest 180 cookies, across its hosts, and loses no hit", async () => {
      const session = open();
      await session.get(urlOf('a.site.test'));
      await set(session, 'GET', 'other.test', ['other']);
      await set(session, 'GET', 'a.site.test', named('a', 600));
      await set(session, 'GET', 'b.site.test', named('b', 100));
      expect(namesIn(session)).to.eql(['other', ...named('a', 600).slice(-80), ...named('b', 100)]);
      expect((await session.get(urlOf('a.site.test'))).cacheStatus).to.equal('hit');
    });

    it('takes a cookie past the limit only from a write, or to renew one', async () => {
      const session = open();
      for (const [method, letter] of [
        ['POST', 'a'],
        ['GET', 'b'],
      ]) {
        world.serve(() => ({
          headers: { 'set-cookie': ['sid', method].map((key) => `${key}=${letter.repeat(5000)}`) },
        }));
        await session.request(method, urlOf('site.test'));
      }
      expect(session.cookies.serializeSync().cookies.map(({ key, value }) => key + value[0])).to.eql([
        'sidb',
        'POSTa',
      ]);
    });

    it('never evicts identity, even after a GET has renewed it', async () => {
      const session = open();
      session.cookies.setCookieSync('cf_clearance=1', urlOf('site.test'));
      await set(session, 'POST', 'site.test', ['a', 'b']);
      await session.get(urlOf('site.test'));
      await set(session, 'GET', 'site.test', ['b', ...named('t', 200)]);
      expect(namesIn(session)).to.eql(['cf_clearance', 'a', 'b', ...named('t', 200).slice(-177)]);
      expect((await session.get(urlOf('site.test'))).cacheStatus).to.equal('hit');
    });

    it('never evicts what matchCookies names', async () => {
      const [some, all] = [open({ matchCookies: ['t0'] }), open({ matchCookies: true })];
      for (const session of [some, all]) await set(session, 'GET', 'site.test', named('t', 200));
      expect(namesIn(some)).to.eql(['t0', ...named('t', 200).slice(-179)]);
      expect(namesIn(all)).to.have.length(200);
    });

    it("evicts expired cookies first, and a session's last", async () => {
      const session = open();
      await set(session, 'GET', 'site.test', ['PHPSESSID', ...named('t', 170)]);
      await set(session, 'GET', 'site.test', named('gone', 9), '; Path=/elsewhere; Max-Age=0');
      await set(session, 'GET', 'site.test', named('u', 10));
      expect(namesIn(session)).to.eql(['PHPSESSID', ...named('t', 170).slice(1), ...named('u', 10)]);
    });

    it('still takes the newest cookies of a site that is full of identity', async () => {
      const session = open();
      await set(session, 'POST', 'site.test', named('a', 200));
      await set(session, 'GET', 'site.test', named('t', 100));
      expect(namesIn(session)).to.eql([...named('a', 200), ...named('t', 100).slice(-30)]);
    });

    it('keeps 3,300 in all, and nothing of the sites that it has dropped', async () => {
      const cookieFile = join(world.root, 'cookies.json');
      const session = open({ cookieFile });
      await set(session, 'POST', 'first.test', ['sid']);
      for (const host of named('h', 24)) await set(session, 'GET', `${host}.test`, named(`${host}-`, 150));
      const names = namesIn(session);
      expect([names.length, names[0], names[1], names.at(-1)]).to.eql([3300, 'sid', 'h2-1', 'h23-149']);
      expect(Object.keys(session.cookies.store.idx)).to.not.include('h0.test');
      expect(readFileSync(cookieFile, 'utf8').includes('h0.test')).to.equal(false);
    });

    it('counts afresh after the program has emptied the jar', async () => {
      const session = open();
      await set(session, 'GET', 'site.test', named('a', 180));
      session.cookies.removeAllCookiesSync();
      await set(session, 'GET', 'site.test', named('b', 200));
      expect(namesIn(session)).to.eql(named('b', 200).slice(-180));
    });

    it('opens a larger file whole, and only keeps it from growing', async () => {
      const cookieFile = join(world.root, 'cookies.json');
      const hosts = named('h', 10).map((host) => `${host}.test`);
      const keys = named('t', 400);
      const cookies = hosts.flatMap((domain) => keys.map((key) => ({ key, value: '1', domain, path: '/' })));
      const handedOut = hosts.map((host) => [host, keys.map((key) => [`${host};/;${key}`, ['1', null]])]);
      cookies.push({ key: 'large', value: 'x'.repeat(5000), domain: 'large.test', path: '/' });
      writeFileSync(cookieFile, JSON.stringify({ cookies, handedOut }));

      const session = open({ cookieFile });
      expect(namesIn(session)).to.have.length(4001);
      await set(session, 'GET', 'h0.test', ['new']);
      expect(world.origin.last.headers.cookie.split('; ')).to.have.length(400);
      expect(namesIn(session)).to.have.length(4001).and.include.members(['new', 'large']);
    });
  });
}
