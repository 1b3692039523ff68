import { hash } from 'node:crypto';
import { Readable } from 'node:stream';
import { inspect } from 'node:util';
import { expect } from 'chai';
import { describeWith, startHttpbin } from '../support/servers.js';
import { outcome, textOfFiles, times, useWorld } from '../support/world.js';

const auth = { username: 'ann', password: 'hunter2', scheme: 'digest' };

describeWith(['httpbin'], 'Digest against httpbin', () => {
  const world = useWorld();
  let httpbin;
  before(async () => (httpbin = await startHttpbin()));
  after(() => httpbin.stop());
  const open = (options) => world.session({ baseUrl: `${httpbin.url}/digest-auth`, auth, ...options });

  for (const qop of ['auth', 'auth-int']) {
    for (const algorithm of ['MD5', 'SHA-256']) {
      it(`authenticates with ${algorithm} and ${qop}, and a rerun is a hit`, async () => {
        const path = `${qop}/ann/hunter2/${algorithm}`;
        expect((await open().get(path)).json()).to.eql({ authenticated: true, user: 'ann' });
        expect(await open().get(path)).to.include({ status: 200, cacheStatus: 'hit' });
      });
    }
  }

  it('takes a new nonce when the old one is stale', async () => {
    const session = open({ ttl: 0 });
    for (let n = 0; n < 5; n++) expect((await session.get('auth/ann/hunter2/MD5/1')).status).to.equal(200);
    expect(await session.cookies.getCookieString(httpbin.url)).to.contain('last_nonce');
  });

  it('gives the 401 for a wrong password, though the right one has an entry', async () => {
    const session = open();
    await session.get('auth/ann/hunter2');
    const response = await session.get('auth/ann/hunter2', { auth: { ...auth, password: 'wrong' } });
    expect(response).to.include({ status: 401, fromCache: false });
  });
});

describe('Digest', () => {
  const world = useWorld();
  const open = (options) => world.session({ baseUrl: world.url, auth, ...options });
  const HASHES = { MD5: 'md5', 'SHA-256': 'sha256', 'SHA-512-256': 'sha512-256' };
  const PASSWORDS = { ann: 'hunter2', bob: 'pä:ß"' };
  const SECRETS = new RegExp(`hunter2|${btoa('ann:hunter2').slice(0, -2)}`);

  function parametersOf({ headers }) {
    const pairs = [...(headers.authorization ?? '').matchAll(/(\w+)=(?:"((?:[^"\\]|\\.)*)"|([^\s,]*))/g)];
    return Object.fromEntries(
      pairs.map(([, name, quoted, bare]) => [name, bare ?? quoted.replace(/\\(.)/g, '$1')]),
    );
  }

  /** An origin that checks answers as RFC 7616 says, and refuses one that it has seen. Its settings can be changed. */
  function serveDigest(settings) {
    const site = { algorithm: 'MD5', qop: 'auth', realm: 'a "realm", b', nonce: 'n1', ...settings };
    const seen = new Set();
    world.serve((request) => {
      const { algorithm, qop, realm, nonce, userhash } = site;
      const digest = (...parts) => hash(HASHES[algorithm.replace('-sess', '')], parts.join(':'), 'hex');
      const given = parametersOf(request);
      const name = Object.keys(PASSWORDS).find(
        (one) => given.username === (userhash ? digest(one, realm) : one),
      );
      const secret = digest(name, realm, PASSWORDS[name]);
      const who = algorithm.endsWith('-sess') ? digest(secret, nonce, given.cnonce) : secret;
      const what = digest(request.method, request.url, ...(qop === 'auth-int' ? [digest(request.body)] : []));
      const expected = digest(who, nonce, ...(qop ? [given.nc, given.cnonce, qop] : []), what);
      const isNew = !seen.has(nonce + given.nc);
      if (name && given.response === expected && given.uri === request.url && given.opaque === 'o' && isNew) {
        seen.add(nonce + given.nc);
        const location = request.query.get('to');
        return location ? { status: 302, headers: { location } } : name;
      }
      const challenge = [
        `Digest realm=${JSON.stringify(realm)}, nonce="${nonce}", opaque="o", algorithm=${algorithm}`,
        qop && `qop="${qop}"`,
        userhash && 'userhash=true',
        given.nonce && given.nonce !== nonce && 'stale=true',
      ];
      const offered = [...(site.others ?? []), challenge.filter(Boolean).join(', ')];
      return { status: 401, headers: { 'www-authenticate': offered } };
    });
    return site;
  }

  for (const [what, settings] of Object.entries({
    'MD5-sess': { algorithm: 'MD5-sess' },
    'SHA-256-sess': { algorithm: 'SHA-256-sess' },
    'SHA-512-256': { algorithm: 'SHA-512-256' },
    userhash: { algorithm: 'SHA-256', userhash: true },
    'auth-int': { qop: 'auth-int' },
    'no qop': { qop: undefined },
    'the strongest of several schemes and algorithms': {
      algorithm: 'SHA-256',
      others: [
        'Negotiate YWJj==',
        'Basic realm="Digest"',
        'Digest realm="r", nonce="x"',
        'Digest nonce="y", algorithm=X',
      ],
    },
  })) {
    it(`answers a challenge with ${what}, and sends the body again`, async () => {
      serveDigest(settings);
      expect((await open().post('item?a=é', { json: { a: 'é' } })).text()).to.equal('ann');
      expect([world.origin.count, String(world.origin.last.body)]).to.eql([2, '{"a":"é"}']);
    });
  }

  it('hashes a FormData or a Blob for auth-int', async () => {
    serveDigest({ qop: 'auth-int' });
    const form = new FormData();
    form.set('file', new Blob(['content']), 'a.txt');
    const session = open();
    for (const body of [form, new Blob(['content'])])
      expect((await session.post('item', { body })).text()).to.equal('ann');
  });

  it('answers one challenge for later requests of every kind, and counts them', async () => {
    serveDigest();
    const session = open();
    await session.get('first');
    await times(3, (n) => session.extend({}).get(`${n}`));
    expect(await (await session.fetch('fetched')).text()).to.equal('ann');
    expect((await session.put('item', { body: Readable.from(['data']) })).text()).to.equal('ann');
    const counts = world.origin.requests.slice(1).map((request) => parametersOf(request).nc);
    expect(counts.sort()).to.eql([1, 2, 3, 4, 5, 6].map((n) => `0000000${n}`));
  });

  it('never repeats a count when concurrent requests are challenged with one nonce', async () => {
    serveDigest();
    const session = open();
    const responses = await times(4, (n) => session.get(`${n}`));
    expect(responses.map(({ status }) => status)).to.eql([200, 200, 200, 200]);
  });

  it('answers anew when the nonce or the realm changes', async () => {
    const [site, session] = [serveDigest(), open({ ttl: 0 })];
    for (const change of [{}, { nonce: 'n2' }, { nonce: 'n3', realm: 'other' }]) {
      Object.assign(site, change);
      expect((await session.get('me')).text()).to.equal('ann');
    }
    expect(world.origin.count).to.equal(6);
  });

  it('sends the cookies that came with the challenge', async () => {
    const headers = { 'www-authenticate': 'Digest realm="r", nonce="n"', 'set-cookie': 'node=7' };
    world.serve((request) => request.headers.cookie ?? { status: 401, headers });
    expect((await open().get('me')).text()).to.equal('node=7');
  });

  it('tries a wrong password once', async () => {
    serveDigest();
    expect((await open({ auth: { ...auth, password: 'wrong' } }).get('me')).status).to.equal(401);
    expect(world.origin.count).to.equal(2);
  });

  it('gives up on an origin that calls every nonce stale', async () => {
    world.serve(({ number }) => ({
      status: 401,
      headers: { 'www-authenticate': `Digest realm="r", nonce="${number}", qop="auth", stale=true` },
    }));
    expect((await open().get('me')).status).to.equal(401);
    expect(world.origin.count).to.be.within(2, 3);
  });

  it("gives the 401 for a stream, which can't be sent again", async () => {
    serveDigest();
    expect((await open().put('item', { body: Readable.from(['data']) })).status).to.equal(401);
    expect(world.origin.count).to.equal(1);
  });

  it('never falls back to Basic', async () => {
    world.serve(() => ({ status: 401, headers: { 'www-authenticate': 'Basic realm="r"' } }));
    expect((await open().get('me')).status).to.equal(401);
    expect(world.origin.requests.map(({ headers }) => headers.authorization)).to.eql([undefined]);
  });

  it('keeps the password off the wire, the disk and what a response shows', async () => {
    serveDigest();
    const response = await open().get('start?to=/end');
    expect(response.text()).to.equal('ann');
    expect(JSON.stringify(world.origin.requests.map(({ headers }) => headers))).not.to.match(SECRETS);
    expect(textOfFiles(world.dir)).to.contain('/end').and.not.match(SECRETS).and.not.contain('cnonce');
    expect(JSON.stringify(response) + inspect(response, { depth: 9 })).not.to.match(SECRETS);
  });

  it('answers no other origin, by redirect or past baseUrl', async () => {
    serveDigest();
    const other = await world.startOrigin(world.origin.handler);
    const session = open();
    expect((await session.get('start', { params: { to: other.url } })).status).to.equal(401);
    expect((await session.get(other.url)).status).to.equal(401);
    expect(other.requests.map(({ headers }) => headers.authorization)).to.eql([undefined, undefined]);
  });

  it('keeps entries apart by credentials', async () => {
    serveDigest();
    const session = open();
    const bob = { ...auth, username: 'bob', password: PASSWORDS.bob };
    const answers = [];
    for (const one of [auth, bob, null, { ...auth, scheme: 'basic' }, auth]) {
      const response = await session.get('me', { auth: one });
      answers.push(response.ok ? await outcome(response) : response.status);
    }
    expect(answers).to.eql(['miss:ann', 'miss:bob', 401, 401, 'hit:ann']);
  });

  it('takes its credentials from session.auth and from signIn', async () => {
    serveDigest();
    const session = open({ auth: undefined });
    session.auth = auth;
    expect([session.auth, (await session.get('me')).text()]).to.eql([auth, 'ann']);
    serveDigest({ nonce: 'n2' });
    let signIns = 0;
    const signing = open({ auth: undefined, user: 'ann', signIn: () => (signIns++, auth) });
    expect([await outcome(signing.get('me')), signIns]).to.eql(['miss:ann', 1]);
  });
});
