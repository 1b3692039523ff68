import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { TOUGH_COOKIES } from '../support/jars.js';
import { outcome, rejection, useWorld } from '../support/world.js';

for (const [name, { Cookie, CookieJar, MemoryCookieStore, Store }] of Object.entries(TOUGH_COOKIES)) {
  describe(`a jar of ${name}`, () => {
    const world = useWorld();
    const me = (session) => outcome(session.get(`${world.url}/me`));
    const set = (session, method, ...cookies) =>
      session.request(method, `${world.url}/set`, { params: { cookie: cookies }, ttl: 0 });

    beforeEach(() =>
      world.serve(({ query, headers }) => ({
        headers: { 'set-cookie': query.getAll('cookie') },
        body: headers.cookie ?? 'none',
      })),
    );

    /** A store that answers later, as one on a database does, and has only the methods that it must. */
    function slowStore() {
      const [store, memory] = [new Store(), new MemoryCookieStore()];
      for (const verb of 'findCookie findCookies putCookie updateCookie removeCookie getAllCookies'.split(
        ' ',
      ))
        store[verb] = (...args) => void setImmediate(() => memory[verb](...args));
      return store;
    }

    class OwnJar extends CookieJar {
      constructor({ store }) {
        super(store);
      }
    }

    for (const [kind, makeJar] of [
      ['as it comes', () => new CookieJar()],
      ['of a subclass', () => new OwnJar({ store: new MemoryCookieStore() })],
      ['with an asynchronous store', () => new CookieJar(slowStore())],
    ]) {
      it(`takes cookies, sends them and keeps users apart, ${kind}`, async () => {
        const jars = [makeJar(), makeJar()];
        const [ann, bob] = jars.map((cookieJar) => world.session({ cookieJar }));
        await set(ann, 'POST', 'sid=ann; Max-Age=60');
        await set(bob, 'POST', 'sid=bob');
        expect([await me(ann), await me(bob)]).to.eql(['miss:sid=ann', 'miss:sid=bob']);
        await set(ann, 'GET', 'track=1');
        expect(await me(ann)).to.equal('hit:sid=ann');
        const cookies = await jars[0].getCookies(world.url);
        expect(cookies.map((cookie) => cookie.constructor)).to.eql([Cookie, Cookie]);
        await set(bob, 'POST', 'sid=; Max-Age=0');
        expect(await me(bob)).to.equal('miss:none');
      });

      it(`follows the program's own changes, ${kind}`, async () => {
        const cookieJar = makeJar();
        const session = world.session({ cookieJar });
        expect(await me(session)).to.equal('miss:none');
        const cookie = await cookieJar.setCookie('sid=a', world.url);
        expect(await me(session)).to.equal('miss:sid=a');
        cookie.value = 'b';
        expect(await me(session)).to.equal('miss:sid=b');
        await cookieJar.setCookie('sid=c', world.url);
        expect(await me(session)).to.equal('miss:sid=c');
        await cookieJar.removeAllCookies();
        expect(await me(session)).to.equal('hit:none');
      });
    }

    it("isn't asked again for a memory hit", async () => {
      const cookieJar = new CookieJar();
      cookieJar.setCookieSync('sid=a', world.url);
      const session = world.session({ cookieJar });
      for (let call = 0; call < 2; call++) await me(session);
      cookieJar.store.findCookies = () => expect.fail('The jar was asked');
      expect(await me(session)).to.equal('hit:sid=a');
    });

    it('keeps its own rules', async () => {
      const seen = [];
      for (const prefixSecurity of ['strict', 'unsafe-disabled']) {
        const cookieJar = new CookieJar(undefined, { prefixSecurity });
        const session = world.session({ cookieJar });
        await set(session, 'POST', '__Secure-a=1');
        seen.push(await me(session));
      }
      expect(seen).to.eql(['miss:none', 'miss:__Secure-a=1']);
    });

    for (const [writer, other] of Object.entries(TOUGH_COOKIES)) {
      it(`is the same user with the cookie file of ${writer}`, async () => {
        const cookieFile = join(world.root, 'cookies.json');
        const first = world.session({ cookieJar: new other.CookieJar(), cookieFile });
        await set(first, 'POST', 'sid=ann; Max-Age=60');
        await set(first, 'GET', 'track=1');
        await me(first);

        const cookieJar = new CookieJar();
        const second = world.session({ cookieJar, cookieFile });
        expect(await me(second)).to.equal('hit:sid=ann; track=1');
        expect(cookieJar.getCookiesSync(world.url)[0].constructor).to.equal(Cookie);
        cookieJar.setCookieSync('own=1', world.url);
        await second.close();
        const saved = CookieJar.deserializeSync(readFileSync(cookieFile, 'utf8'));
        expect(saved.getCookieStringSync(world.url)).to.equal('sid=ann; track=1; own=1');
      });
    }

    const SID = { key: 'sid', value: 'hunter2', domain: '127.0.0.1', path: '/' };

    it('opens a cookie file that was saved in UTF-16, with a null expiry', async () => {
      const cookieFile = join(world.root, 'cookies.json');
      const cookies = [{ ...SID, expires: null }];
      writeFileSync(cookieFile, `\ufeff${JSON.stringify({ cookies })}\r\n`, 'utf16le');
      expect(await me(world.session({ cookieJar: new CookieJar(), cookieFile }))).to.equal(
        'miss:sid=hunter2',
      );
    });

    it('takes nothing from a damaged cookie file, and says which part is wrong', async () => {
      const cookieFile = join(world.root, 'cookies.json');
      for (const [saved, part] of [
        [{ cookies: [SID, null] }, 'cookies[1]'],
        [{ cookies: [SID, { ...SID, domain: undefined }] }, 'cookies[1]'],
        [{ cookies: [SID, { ...SID, expires: 'soon' }] }, 'cookies[1]'],
        [{ cookies: [SID, { ...SID, value: {} }] }, 'cookies[1]'],
        [{ cookies: [SID, { name: 'a', value: 'b', domain: 'c', path: '/', expires: -1 }] }, 'cookies[1]'],
        [{ cookies: [SID], handedOut: [['127.0.0.1', [['127.0.0.1;/;sid', ['hunter2', 7]]]]] }, 'handedOut'],
        [{ cookies: [SID], marks: [['127.0.0.1;/;sid', null]] }, 'marks'],
        [{ cookies: [SID], signIns: [['127.0.0.1', 'hunter2']] }, 'signIns'],
      ]) {
        writeFileSync(cookieFile, JSON.stringify(saved));
        const cookieJar = new CookieJar();
        const { message } = await rejection(me(world.session({ cookieJar, cookieFile })));
        expect(message).to.contain('cookieFile').and.contain(part).and.not.contain('hunter2');
        expect(cookieJar.getCookieStringSync(world.url)).to.equal('');
      }
    });
  });
}
