import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { HTTPError } from '../../lib/index.js';
import { gate, outcome, rejection, textOfFiles, until, useWorld } from '../support/world.js';

describe('options of a call', () => {
  const world = useWorld();
  const open = (options) => world.session({ baseUrl: world.url, ...options });
  const serveStatuses = () => world.serve(({ path }) => ({ status: Number(path.slice(1)) }));

  describe('cookies', () => {
    it('go with that call only, and beat their namesakes in the jar', async () => {
      const session = open({ ttl: 0 });
      for (const cookie of ['a=jar', 'b=jar']) await session.cookies.setCookie(cookie, world.url);
      await session.get('page', { cookies: { a: 'own', c: undefined }, headers: { cookie: 'd=header' } });
      expect(world.origin.last.headers.cookie.split('; ')).to.have.members(['a=own', 'b=jar', 'd=header']);
      await session.get('page');
      expect(world.origin.last.headers.cookie).to.equal('a=jar; b=jar');
    });

    it('keep entries apart, and are not stored', async () => {
      const session = open();
      const outcomes = [];
      for (const sid of ['secret1', 'secret2', undefined, 'secret1'])
        outcomes.push(await outcome(session.get('me', { cookies: { sid } })));
      expect(outcomes).to.eql(['miss:1', 'miss:2', 'miss:3', 'hit:1']);
      expect(textOfFiles(world.dir)).not.to.match(/secret\d/);
    });

    it('follow a redirect within the origin only', async () => {
      const other = await world.startOrigin();
      world.serve(({ path }) => ({ status: 302, headers: { location: path === '/a' ? '/b' : other.url } }));
      await open().get('a', { cookies: { sid: '1' } });
      expect([world.origin.last.headers.cookie, other.last.headers.cookie]).to.eql(['sid=1', undefined]);
    });

    it('are refused, without their values, if they would break the header', async () => {
      for (const cookies of [
        'a=hunter2',
        { a: 'hunter2; b=1' },
        { a: 'hunter2\r\n' },
        { 'a b': 'hunter2' },
      ]) {
        const { message } = await rejection(open().get('page', { cookies }));
        expect(message).to.contain('cookies').and.not.contain('hunter2');
      }
      expect(world.origin.count).to.equal(0);
    });
  });

  describe('hooks', () => {
    it("run after the session's, on hits too, and for that call only", async () => {
      const ran = [];
      const hooksOf = (name) => ({
        beforeRequest: () => void ran.push(`>${name}`),
        afterResponse: [async () => void ran.push(`<${name}`)],
      });
      const session = open({ hooks: hooksOf('s') });
      for (const hooks of [hooksOf('a'), hooksOf('b'), undefined]) await session.get('page', { hooks });
      expect(ran.join(' ')).to.equal('>s >a <s <a >s >b <s <b >s <s');
    });

    it('change the request before its key is built', async () => {
      const session = open();
      const hooks = { beforeRequest: (request) => request.copy({ url: `${world.url}/other` }) };
      await session.get('page', { hooks });
      expect([await session.cache.has('other'), await session.cache.has('page')]).to.eql([true, false]);
    });
  });

  it("adds matchHeaders to the session's, for that call only", async () => {
    const session = open({ matchHeaders: ['x-a'] });
    const get = (a, b, matchHeaders) =>
      outcome(session.get('page', { headers: { 'x-a': a, 'x-b': b }, matchHeaders }));
    const outcomes = [];
    for (const [a, b] of ['11', '12', '21', '11']) outcomes.push(await get(a, b, ['X-B']));
    expect(outcomes).to.eql(['miss:1', 'miss:2', 'miss:3', 'hit:1']);
    expect([await get('3', '1'), await get('3', '2')]).to.eql(['miss:4', 'hit:4']);
  });

  describe('ignoredParams', () => {
    it("add to the session's, for that call only, and their values are sent but not stored", async () => {
      const session = open({ ignoredParams: ['a'] });
      const options = { ignoredParams: ['b'] };
      expect(await outcome(session.get('page?a=value1&b=value2', options))).to.equal('miss:1');
      expect(world.origin.last.url).to.equal('/page?a=value1&b=value2');
      expect(await outcome(session.get('page?a=3&b=4', options))).to.equal('hit:1');
      expect(await outcome(session.get('page?a=3&b=4'))).to.equal('miss:2');
      expect(textOfFiles(world.dir)).not.to.match(/value\d/);
    });

    it('apply to a body', async () => {
      const session = open({ methods: ['POST'] });
      const post = (at) => outcome(session.post('search', { json: { q: 1, at }, ignoredParams: ['at'] }));
      expect([await post(1), await post(2)]).to.eql(['miss:1', 'hit:1']);
    });

    for (const [way, outdate] of Object.entries({
      'a POST that ignores them too': (session) => session.post('page?at=2', { ignoredParams: ['at'] }),
      'a POST that lacks them': (session) => session.post('page'),
      'a PUT': (session, url) => session.put(url),
      "an extension's cache.invalidate": (session, url) =>
        session.extend({ ignoredParams: ['at'] }).cache.invalidate(url),
      'cache.delete': (session, url) => session.cache.delete({ url }),
    })) {
      it(`leave the entry within reach of ${way}`, async () => {
        const session = open();
        const get = () => session.get('page?at=1', { ignoredParams: ['at'] });
        await get();
        await outdate(session, 'page?at=1');
        expect((await get()).cacheStatus).to.equal('miss');
      });
    }
  });

  it("stores a call's statuses in place of the session's", async () => {
    serveStatuses();
    const session = open();
    const twice = async (path, options) => (await session.get(path, options), session.get(path, options));
    expect((await twice('404', { statuses: [404] })).cacheStatus).to.equal('hit');
    expect((await twice('200', { statuses: [404] })).cacheStatus).to.equal('miss');
    expect((await twice('404?other')).cacheStatus).to.equal('miss');
  });

  it("asks a call's filter in place of the session's", async () => {
    const session = open({ filter: (response) => response.text() === '1' });
    const filter = async (response) => response.text() === '2';
    const outcomes = [];
    for (let n = 0; n < 3; n++) outcomes.push(await outcome(session.get('page', { filter })));
    expect(outcomes).to.eql(['miss:1', 'miss:2', 'hit:2']);
    await session.get('other');
    expect(await session.cache.has('other')).to.equal(false);
  });

  it('refuses a bad value by name, and sends nothing', async () => {
    const bad = { hooks: { beforeRequest: 1 }, matchHeaders: 1, ignoredParams: [1], statuses: ['ok'] };
    for (const [name, value] of Object.entries({ ...bad, filter: 1, throwHttpErrors: 'yes' }))
      expect((await rejection(open().get('page', { [name]: value }))).message).to.contain(name);
    expect(world.origin.count).to.equal(0);
  });

  describe('throwHttpErrors', () => {
    beforeEach(serveStatuses);

    it('rejects from 400 up, on a hit too, and a call overrides the session', async () => {
      const session = open({ throwHttpErrors: true, statuses: [400] });
      expect((await session.get('399')).status).to.equal(399);
      for (const expected of ['miss:2', 'hit:2']) {
        const error = await rejection(session.get('400'));
        expect(error).to.be.instanceOf(HTTPError);
        expect(await outcome(error.response)).to.equal(expected);
      }
      expect((await session.get('400', { throwHttpErrors: false })).status).to.equal(400);
      expect((await open().get('500')).status).to.equal(500);
      expect(await rejection(open().get('500', { throwHttpErrors: true }))).to.be.instanceOf(HTTPError);
    });

    it('applies to stream and download, and not to fetch', async () => {
      const [session, path] = [open({ throwHttpErrors: true }), join(world.root, 'file')];
      expect(await rejection(session.stream('404'))).to.be.instanceOf(HTTPError);
      expect(await rejection(session.download('404', path))).to.be.instanceOf(HTTPError);
      expect([existsSync(path), (await session.fetch('404')).status]).to.eql([false, 404]);
    });

    it('comes after staleIfError', async () => {
      const session = open({ throwHttpErrors: true, staleIfError: true, ttl: 10 });
      await session.get('200');
      world.tick(11);
      world.serve(() => ({ status: 503 }));
      expect(await outcome(session.get('200'))).to.equal('stale:1');
    });
  });

  describe('session.auth', () => {
    it('can be set and removed, from the next call, and keeps entries apart', async () => {
      world.serve(({ headers }) => headers.authorization ?? 'none');
      const session = open({ auth: { bearer: 'a' } });
      expect(session.auth).to.eql({ bearer: 'a' });
      await session.get('me');
      for (const [auth, expected] of [
        [{ username: 'é', password: 'p:q' }, `miss:Basic ${Buffer.from('é:p:q').toString('base64')}`],
        [undefined, 'miss:none'],
        [{ bearer: 'a' }, 'hit:Bearer a'],
      ]) {
        session.auth = auth;
        expect([session.auth, await outcome(session.get('me'))]).to.eql([auth, expected]);
      }
    });

    it("goes to baseUrl's origin only", async () => {
      const [session, other] = [open(), await world.startOrigin()];
      session.auth = { bearer: 'a' };
      await Promise.all([session.get('me'), session.get(other.url)]);
      expect([world.origin, other].map(({ last }) => last.headers.authorization)).to.eql([
        'Bearer a',
        undefined,
      ]);
    });

    it('replaces what signIn returned, on the session or an extension', async () => {
      world.serve(({ headers }) => headers.authorization);
      const session = open({ user: 'ann', signIn: () => ({ bearer: 'returned' }), ttl: 0 });
      await session.get('me');
      const extension = session.extend({});
      extension.auth = { bearer: 'own' };
      expect([(await extension.get('me')).text(), session.auth]).to.eql([
        'Bearer own',
        { bearer: 'returned' },
      ]);
      session.auth = { bearer: 'set' };
      expect((await session.get('me')).text()).to.equal('Bearer set');
    });

    it('refuses a bad value, and keeps the old one', () => {
      const session = open({ auth: { bearer: 'a' } });
      for (const auth of ['hunter2', {}, { bearer: '' }, { username: 'a', scheme: 'ntlm' }])
        expect(() => (session.auth = auth)).to.throw(/^(?!.*hunter2).*auth/);
      expect(session.auth).to.eql({ bearer: 'a' });
    });
  });

  describe("fetch's init", () => {
    const read = async (session, init) => (await session.fetch('page', init)).text();

    it('takes ttl, which opts a POST in and caps what is stored', async () => {
      const session = open();
      const post = { method: 'POST', body: 'q', ttl: '1m' };
      expect([await read(session, post), await read(session, post)]).to.eql(['1', '1']);
      expect([await read(session), await read(session, { ttl: 0 })]).to.eql(['2', '3']);
      world.tick(61);
      expect(await read(session, post)).to.equal('4');
    });

    it('takes tags, also beside a Request', async () => {
      const session = open();
      await (await session.fetch(new Request(`${world.url}/a`), { tags: ['mine'] })).text();
      await read(session);
      expect(await session.cache.delete({ tag: 'mine' })).to.equal(1);
    });

    it('takes staleIfError', async () => {
      const session = open({ ttl: 10 });
      await read(session);
      world.tick(11);
      world.serve(() => ({ status: 503 }));
      expect([await read(session, { staleIfError: '1m' }), await read(session)]).to.eql(['1', '3']);
    });

    it('takes staleWhileRevalidate', async () => {
      const [session, answer] = [open({ ttl: 10 }), gate()];
      await read(session);
      world.tick(11);
      world.serve(() => answer.opened.then(() => 'new'));
      expect(await read(session, { staleWhileRevalidate: true })).to.equal('1');
      answer.open();
      await until(async () => (await session.cache.get('page')).text() === 'new');
    });

    it("takes no other option of ours, since they may be an SDK's own", async () => {
      world.serve(() => ({ status: 503 }));
      const session = open();
      const sending = { retry: 2, timeout: {}, auth: { bearer: 'a' }, params: { a: 1 }, cookies: { a: '1' } };
      const hooks = { beforeRequest: () => expect.fail('ran') };
      const init = { ...sending, hooks, statuses: 'all', cacheMode: 'only-if-cached', throwHttpErrors: true };
      expect([await read(session, init), await read(session, init)]).to.eql(['1', '2']);
      expect(world.origin.last.url).to.equal('/page');
      expect(world.origin.last.headers).not.to.have.any.keys('authorization', 'cookie');
    });

    it('refuses a bad value by name', async () => {
      for (const [name, value] of Object.entries({ ttl: 'soon', tags: [1], staleIfError: 'soon' }))
        expect((await rejection(open().fetch('page', { [name]: value }))).message).to.contain(name);
    });
  });

  describe('Age from fetch', () => {
    async function ages(session) {
      const miss = await session.fetch('page');
      await miss.text();
      world.tick(30);
      return [miss, await session.fetch('page')].map(({ headers }) => headers.get('age'));
    }

    for (const cacheControl of [false, true]) {
      it(`says how old a hit's Date is (cacheControl: ${cacheControl})`, async () => {
        world.serve(() => ({ headers: { date: world.date(), 'cache-control': 'max-age=60' } }));
        expect(await ages(open({ cacheControl }))).to.eql([null, '30']);
      });
    }

    it("adds to the origin's own", async () => {
      world.serve(() => ({ headers: { date: world.date(-5), age: '5' } }));
      expect(await ages(open())).to.eql(['5', '35']);
    });

    it('is left out without a Date', async () => {
      expect(await ages(open())).to.eql([null, null]);
    });
  });
});
