import { Readable } from 'node:stream';
import { expect } from 'chai';
import { outcome, times, useWorld } from '../support/world.js';

const asJson = (body) => ({ body, headers: { 'content-type': 'application/json' } });

function multipart(file, token = 'a') {
  const body = new FormData();
  body.set('token', token);
  body.set('file', new Blob([file]), 'file.bin');
  return { body };
}

describe('which requests are the same', () => {
  const world = useWorld();

  /** How many entries these calls make. Each is a path, or the options of a POST. */
  async function entriesFor(calls, options = {}) {
    const session = world.session({ methods: 'all', disk: false, ...options });
    for (const call of calls)
      await (typeof call === 'string' ? session.get(world.url + call) : session.post(world.url, call));
    return session.stats.misses;
  }

  it('ignores the order and the form of params, host case and the fragment', async () => {
    const session = world.session();
    const url = `http://localhost:${world.origin.port}/`;
    await session.get(`${url}?a=1&b=2`);
    await session.get(`${url.toUpperCase()}?b=2&a=1#top`);
    for (const params of [
      { b: 2, a: 1 },
      'b=2&a=1',
      '?a=1&b=2',
      new URLSearchParams('a=1&b=2'),
      new Map([
        ['a', 1],
        ['b', 2],
      ]),
    ]) {
      await session.get(url, { params });
    }
    expect(world.origin.count).to.equal(1);
  });

  it('ignores a default port', async () => {
    const offline = world.session({ cacheMode: 'only-if-cached' });
    expect((await offline.get('https://site.test:443')).cacheKey).to.equal(
      (await offline.get('https://site.test/')).cacheKey,
    );
  });

  it('ignores spelling that means the same', async () => {
    expect(await entriesFor(['/%7e%c3%a9?q=a+b,c', '/~%C3%A9?q=a%20b%2Cc&', '/x/../~é?&q=a b,c'])).to.equal(
      1,
    );
  });

  it('never merges what an origin can tell apart', async () => {
    const queries =
      't=1&t=9 t=2&t=9 t=1&t=2 t=2&t=1 red blue red= a=%2B a=+ a=%ff a=%fe a=1%26b=2 a=1&b=2 l[][x]=1&l[][y]=2 l[][y]=2&l[][x]=1';
    const paths = [...queries.split(' ').map((query) => `/?${query}`), '/a/b', '/a%2Fb', '/A/b', '/a/b/'];
    expect(await entriesFor(paths)).to.equal(paths.length);
  });

  it('tells bodies of every type apart', async () => {
    const bodies = [1, 2].flatMap((n) => [
      { json: { n } },
      { form: { n } },
      { body: `${n}` },
      { body: Buffer.from([n]) },
      multipart(`${n}`),
    ]);
    expect(await entriesFor([{}, ...bodies, ...bodies])).to.equal(11);
  });

  it('ignores the order of JSON members and form fields, but not of arrays', async () => {
    const same = [
      { json: { a: 'é', b: { c: [1, {}], d: 2 } } },
      asJson('{ "b": {"d":2,"c":[1,{}]},\n"\\u0061":"\\u00e9" }'),
    ];
    expect(await entriesFor(same)).to.equal(1);
    expect(await entriesFor([{ form: { a: 1, b: 2 } }, { form: 'b=2&a=1' }])).to.equal(1);
    expect(await entriesFor([{ json: [1, 2] }, { json: [2, 1] }])).to.equal(2);
  });

  it('keeps apart JSON that parsing would merge', async () => {
    const texts = [
      '9007199254740992',
      '9007199254740993',
      '1',
      '1.0',
      '{"a":1,"a":2}',
      '{"a":2,"a":1}',
      '{"a":2}',
    ];
    expect(await entriesFor(texts.map(asJson))).to.equal(texts.length);
  });

  it('keys malformed, very deep and very large JSON as bytes', async () => {
    const [deep, large] = [
      (gap) => `${'['.repeat(5000)}${gap}${']'.repeat(5000)}`,
      (gap) => `"${'x'.repeat(5e6)}"${gap}`,
    ];
    const bodies = [
      '{"a":',
      '{"a": ',
      deep(''),
      deep(' '),
      large(''),
      large(' '),
      Buffer.from([34, 255, 34]),
      Buffer.from([34, 254, 34]),
    ];
    expect(await entriesFor([...bodies, ...bodies].map(asJson))).to.equal(bodies.length);
  });

  it('takes the same multipart form as one entry, and one changed byte as another', async () => {
    expect(await entriesFor([multipart('abc'), multipart('abc'), multipart('abd')])).to.equal(2);
  });

  it('keys malformed multipart as bytes', async () => {
    const typed = (body, boundary) => ({
      body,
      headers: { 'content-type': `multipart/form-data${boundary}` },
    });
    const part = (end) => `--b\r\nContent-Disposition: form-data; name="a"\r\n\r\n1\r\n--b${end}`;
    const nameless = '--b\r\n\r\n1\r\n--b--';
    const calls = [
      typed('x', ''),
      typed(nameless, '; boundary=b'),
      ...['--', '--x', '--y'].map((end) => typed(part(end), '; boundary="b"')),
    ];
    expect(await entriesFor(calls)).to.equal(5);
  });

  it('sends a stream body whole, past the cache', async () => {
    const response = await world
      .session({ methods: 'all' })
      .post(world.url, { body: Readable.from(['a', 'b']) });
    expect([response.cacheStatus, world.origin.last.body.toString()]).to.eql(['bypass', 'ab']);
  });

  it('leaves the values of ignoredParams out of the key, but not off the wire', async () => {
    const options = { ignoredParams: ['token', 'meta.id'] };
    expect(await entriesFor(['/?token=A', '/?token=B', '/'], options)).to.equal(2);
    expect(world.origin.requests[0].url).to.equal('/?token=A');
    for (const make of [
      (token) => ({ form: { token } }),
      (token) => ({ json: { token, meta: [{ id: token }] } }),
      (token) => multipart('file', token),
    ]) {
      expect(await entriesFor([make('A'), make('B')], options)).to.equal(1);
    }
    expect(await entriesFor([{ json: { id: 1 } }, { json: { id: 2 } }], options)).to.equal(2);
  });

  it('adds matchHeaders to the key, and Host always', async () => {
    const calls = [
      { dnt: 'a' },
      { dnt: 'b' },
      { dnt: 'b', 'x-n': '1' },
      { Dnt: 'a', 'cache-control': 'max-stale' },
      { host: 'h' },
    ];
    const count = (options) =>
      entriesFor(
        calls.map((headers) => ({ headers })),
        options,
      );
    expect([
      await count({}),
      await count({ matchHeaders: ['DNT'] }),
      await count({ matchHeaders: true }),
    ]).to.eql([2, 3, 4]);
    expect(await count({ matchHeaders: true, ignoredHeaders: ['X-N'] })).to.equal(3);
  });

  for (const vary of [[], ['authorization']]) {
    it(`gives each bearer its own answer, in sequence or at once, with Vary: [${vary}]`, async () => {
      world.serve(({ headers }) => ({ headers: { vary }, body: headers.authorization ?? 'nobody' }));
      const session = world.session();
      const auths = [{ bearer: 'A' }, { bearer: 'B' }, undefined];
      for (const status of ['miss', 'hit']) {
        const answers = await times(3, (index) => outcome(session.get(world.url, { auth: auths[index] })));
        expect(answers).to.eql([`${status}:Bearer A`, `${status}:Bearer B`, `${status}:nobody`]);
      }
    });
  }

  it('knows credentials by the words of their names', async () => {
    const isIdentity = async (name, options) =>
      (await entriesFor(
        [1, 2].map((n) => ({ headers: { [name]: n } })),
        options,
      )) === 2;
    for (const name of [
      'X-API-Key',
      'apikey',
      'x_auth',
      'Private-Token',
      'X-Session-Id',
      'Proxy-Authorization',
      'Cookie',
    ]) {
      expect(await isIdentity(name), name).to.equal(true);
    }
    for (const name of ['Idempotency-Key', 'X-Author', 'X-Keyboard', 'X-Licence'])
      expect(await isIdentity(name), name).to.equal(false);
    expect(await isIdentity('x-licence', { secrets: ['X-Licence'] })).to.equal(true);
  });

  it('shares entries across rotating tokens with ignoredHeaders, Vary or not', async () => {
    world.serve(() => ({ headers: { vary: 'Authorization' } }));
    expect(
      await entriesFor([{ auth: { bearer: 'A' } }, { auth: { bearer: 'B' } }], {
        ignoredHeaders: ['authorization'],
      }),
    ).to.equal(1);
  });

  it("doesn't give what such a session stored to one that ignores nothing", async () => {
    world.serve(() => ({ headers: { vary: 'Authorization' } }));
    await world.session({ ignoredHeaders: ['authorization'] }).get(world.url, { auth: { bearer: 'A' } });
    expect(await outcome(world.session().get(world.url))).to.equal('miss:2');
  });
});
