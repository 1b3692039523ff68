import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { MemoryCookieStore } from 'tough-cookie';
import { CookieJar } from '../../lib/index.js';
import { gate, outcome, rejection, until, useWorld } from '../support/world.js';

describe('cookies', () => {
  const world = useWorld();

  /** A site that hands out a session id on the first GET, keeps it at login, and tracks every page. */
  function serveSite() {
    const users = new Map();
    world.serve(({ method, headers, body, number }) => {
      const known = /sid=(\w+)/.exec(headers.cookie ?? '')?.[1];
      const sid = known ?? `s${number}`;
      if (method === 'POST') users.set(sid, body.toString());
      const cookies = [`track=${number}`, ...(known ? [] : [`sid=${sid}`])];
      return {
        headers: method === 'POST' && known ? {} : { 'set-cookie': cookies },
        body: users.get(sid) ?? 'nobody',
      };
    });
  }

  it('keeps apart sessions that signed in by POST, even where the login changed no cookie', async () => {
    serveSite();
    const [ann, bob] = [world.session(), world.session()];
    for (const [session, name] of [
      [ann, 'ann'],
      [bob, 'bob'],
    ]) {
      await session.get(`${world.url}/form/${name}`, { ttl: 0 });
      expect((await session.get(`${world.url}/me`)).text()).to.equal('nobody');
      await session.post(`${world.url}/login`, { body: name });
      expect(await outcome(session.get(`${world.url}/me`))).to.equal(`miss:${name}`);
    }
    await ann.get(`${world.url}/elsewhere`);
    expect(await outcome(ann.get(`${world.url}/me`))).to.equal('hit:ann');
    expect(await outcome(bob.get(`${world.url}/me`))).to.equal('hit:bob');
    expect(await outcome(world.session().get(`${world.url}/me`))).to.equal('hit:nobody');
  });

  for (const cacheControl of [false, true]) {
    it(`takes a cookie from a login's redirect as identity (cacheControl: ${cacheControl})`, async () => {
      world.serve(({ path, body, query, headers }) => {
        if (path === '/login') return { status: 303, headers: { location: `/welcome?as=${body}` } };
        return path === '/welcome' ? { headers: { 'set-cookie': `sid=${query.get('as')}` } } : headers.cookie;
      });
      for (const name of ['ann', 'bob']) {
        const session = world.session({ cacheControl, ttl: 60 });
        await session.post(`${world.url}/login`, { body: name });
        expect(await outcome(session.get(`${world.url}/me`))).to.equal(`miss:sid=${name}`);
      }
    });
  }

  it("doesn't store a page that a login overlapped", async () => {
    const answer = gate();
    world.serve(({ path }) =>
      path === '/me' ? answer.opened.then(() => 'ann') : { headers: { 'set-cookie': 'sid=1' } },
    );
    const session = world.session();
    await session.get(world.url);
    const page = session.get(`${world.url}/me`);
    await until(() => world.origin.count === 2);
    await session.post(`${world.url}/login`);
    answer.open();
    expect((await page).cacheReason).to.contain('login');
    expect(await world.session().cache.has(`${world.url}/me`)).to.equal(false);
  });

  it('loses no hits to tracking cookies, also after a restart with an empty jar', async () => {
    serveSite();
    const session = world.session();
    for (const page of [1, 2, 3]) await session.get(`${world.url}/${page}`);
    for (const reader of [session, world.session()]) {
      for (const page of [1, 2, 3])
        expect((await reader.get(`${world.url}/${page}`)).fromCache).to.equal(true);
    }
  });

  it('takes what the caller puts in the jar as identity, from the next call', async () => {
    world.serve(({ headers }) => headers.cookie ?? 'none');
    for (const cookieJar of [new CookieJar(), new CookieJar(new (class extends MemoryCookieStore {})())]) {
      const session = world.session({ cookieJar, disk: false });
      await session.get(world.url);
      const cookie = cookieJar.setCookieSync('sid=a', world.url);
      expect(await outcome(session.get(world.url))).to.equal('miss:sid=a');
      cookie.value = 'b';
      expect(await outcome(session.get(world.url))).to.equal('miss:sid=b');
      await cookieJar.removeAllCookies();
      expect(await outcome(session.get(world.url))).to.equal('hit:none');
    }
  });

  for (const [matchCookies, expected] of [
    [true, ['miss', 'miss', 'miss']],
    [['sid'], ['miss', 'hit', 'miss']],
    [false, ['miss', 'hit', 'hit']],
  ]) {
    it(`follows matchCookies: ${matchCookies}`, async () => {
      world.serve(({ query }) => (query.has('set') ? { headers: { 'set-cookie': query.get('set') } } : {}));
      const session = world.session({ matchCookies });
      const statuses = [];
      for (const set of ['sid=1', 'track=1', 'sid=2']) {
        await session.get(world.url, { params: { set }, ttl: 0 });
        statuses.push((await session.get(`${world.url}/me`)).cacheStatus);
      }
      expect(statuses).to.eql(expected);
    });
  }

  it('never lets a hit change the jar', async () => {
    world.serve(({ path }) => ({ headers: { 'set-cookie': path === '/a' ? 'sid=old' : 'sid=new' } }));
    const session = world.session();
    await session.get(`${world.url}/a`);
    await session.get(`${world.url}/b`);
    const hit = await session.get(`${world.url}/a`);
    expect([hit.fromCache, hit.cookies]).to.eql([true, { sid: 'old' }]);
    expect(await session.cookies.getCookieString(world.url)).to.equal('sid=new');
  });

  it('drops invalid cookies, and lets a hand-set one beat its namesake', async () => {
    world.serve(() => ({
      headers: { 'set-cookie': ['=', 'x=1; Domain=other.test', 'a=jar; Max-Age=60', 'b=jar'] },
    }));
    const session = world.session({ ttl: 0 });
    await session.get(world.url);
    await session.get(world.url, { headers: { cookie: 'a=mine' } });
    expect(world.origin.last.headers.cookie).to.equal('a=mine; b=jar');
  });

  it("shows a response's cookie with the byte 0xA0 at its end", async () => {
    world.serve(() => ({ headers: { 'set-cookie': 'a = voil\xc3\xa0 ; Path=/' }, body: Buffer.from('ok') }));
    expect((await world.session().get(world.url)).cookies).to.eql({ a: 'voil\xc3\xa0' });
  });

  it('keeps none with cookieJar: false', async () => {
    serveSite();
    const session = world.session({ cookieJar: false, ttl: 0 });
    await session.get(world.url);
    await session.get(world.url);
    expect([session.cookies, world.origin.last.headers.cookie]).to.eql([undefined, undefined]);
  });

  describe('cookieFile', () => {
    it('makes a restarted session the same user, without close()', async () => {
      serveSite();
      const cookieFile = join(world.root, 'state', 'cookies.json');
      const first = world.session({ cookieFile });
      await first.post(`${world.url}/login`, { body: 'ann' });
      await first.get(`${world.url}/me`);
      await first.get(`${world.url}/tracked`);

      const second = world.session({ cookieFile });
      expect(await outcome(second.get(`${world.url}/me`))).to.equal('hit:ann');
      expect(await outcome(second.get(`${world.url}/new`))).to.equal('miss:ann');
      expect(statSync(cookieFile).mode & 0o777).to.equal(0o600);
      expect(readdirSync(join(world.root, 'state'))).to.eql(['cookies.json']);
    });

    it('refuses a file that holds something else, and leaves it as it is', async () => {
      const cookieFile = join(world.root, 'notes.txt');
      writeFileSync(cookieFile, 'my hunter2 notes');
      const { message } = await rejection(world.session({ cookieFile }).get(world.url));
      expect(message).to.contain('cookieFile').and.not.contain('hunter2');
      expect(readFileSync(cookieFile, 'utf8')).to.equal('my hunter2 notes');
    });

    it('reports a file that cannot be written, and still answers', async () => {
      serveSite();
      const session = world.session({ cookieFile: join(world.root, 'blocked', 'cookies.json') });
      expect(session.cookies).to.be.instanceOf(CookieJar);
      writeFileSync(join(world.root, 'blocked'), '');
      expect((await session.get(world.url)).ok).to.equal(true);
      expect(world.faults[0].operation).to.equal('cookies');
    });
  });
});
