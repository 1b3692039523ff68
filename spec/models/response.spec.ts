import { buffer } from 'node:stream/consumers';
import { inspect } from 'node:util';
import { brotliCompressSync, constants, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { expect } from 'chai';
import { CachedRequest, CachedResponse, HTTPError, NetworkError } from '../../lib/index.js';
import { outcome, rejection, useWorld } from '../support/world.js';

const ALL_BYTES = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
const made = (body, type, init = {}) =>
  new CachedResponse({ url: 'https://site.test/a', body, headers: { 'content-type': type }, ...init });

describe('CachedResponse', () => {
  const world = useWorld();

  for (const [name, method, encoding, encode, expected] of [
    ['plain bytes', 'GET', undefined, (bytes) => bytes, ALL_BYTES],
    ['gzip', 'GET', 'gzip', gzipSync, ALL_BYTES],
    ['deflate', 'GET', 'deflate', deflateSync, ALL_BYTES],
    [
      'raw deflate',
      'GET',
      'deflate',
      (bytes) => deflateRawSync(bytes, { strategy: constants.Z_FIXED }),
      ALL_BYTES,
    ],
    [
      'stacked codings',
      'GET',
      'X-Gzip, identity, br',
      (bytes) => brotliCompressSync(gzipSync(bytes)),
      ALL_BYTES,
    ],
    ['an empty gzip body', 'GET', 'gzip', () => '', Buffer.alloc(0)],
    ['brotli', 'GET', 'br', brotliCompressSync, ALL_BYTES],
    ['an unknown coding', 'GET', 'x-own', (bytes) => bytes, ALL_BYTES],
    ['an empty body', 'GET', undefined, () => '', Buffer.alloc(0)],
    ['HEAD', 'HEAD', undefined, () => '', Buffer.alloc(0)],
  ]) {
    for (const isChunked of [false, true]) {
      it(`is the same from the network, memory and disk for ${name}${isChunked ? ', chunked' : ''}`, async () => {
        world.serve((_, response) => {
          const body = encode(ALL_BYTES);
          response.writeHead(200, 'Fine', {
            'set-cookie': ['a=1', 'b=2; Expires=Wed, 01 Jan 2098 00:00:00 GMT'],
            'x-twice': ['1', '2'],
            ...(encoding && { 'content-encoding': encoding }),
            ...(!isChunked && { 'content-length': body.length }),
          });
          response.end(body);
        });
        const session = world.session();
        const responses = [];
        for (const reader of [session, session, world.session()])
          responses.push(await reader.request(method, world.url));
        expect(responses.map(({ source }) => source)).to.eql(['network', 'memory', 'disk']);

        const [live, ...hits] = responses.map((r) => [
          r.status,
          r.statusText,
          [...r.headers],
          r.text(),
          r.body,
        ]);
        expect(hits).to.eql([live, live]);
        const { body, headers } = responses[0];
        expect(body).to.eql(expected);
        expect([headers.getSetCookie().length, headers.get('x-twice')]).to.eql([2, '1, 2']);
        expect(headers.get('content-encoding')).to.equal(encoding === 'x-own' ? encoding : null);
        expect(Number(headers.get('content-length') ?? body.length)).to.equal(body.length);
      });
    }
  }

  it('rejects a body that is cut off, stores nothing, and keeps the older entry', async () => {
    const session = world.session({ memory: false });
    await session.get(world.url);
    const zipped = gzipSync(ALL_BYTES);
    for (const cutOff of [
      (response) =>
        response.writeHead(200, { 'content-length': 100 }).write('half', () => response.destroy()),
      (response) => response.write('half', () => response.destroy()),
      (response) => response.writeHead(200, { 'content-encoding': 'gzip' }).end(zipped.subarray(0, 100)),
      (response) =>
        response
          .writeHead(200, { 'content-encoding': 'br' })
          .end(brotliCompressSync(ALL_BYTES).subarray(0, 100)),
    ]) {
      world.serve((_, response) => void cutOff(response));
      expect(await rejection(session.get(world.url, { cacheMode: 'reload' }))).to.be.instanceOf(NetworkError);
      expect(await outcome(session.get(world.url))).to.equal('hit:1');
    }
  });

  it('takes a whole response that stray bytes follow', async () => {
    world.serve(({ socket }) => void socket.write('HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nokstray'));
    expect(await outcome(world.session().get(world.url))).to.equal('miss:ok');
  });

  it("is its caller's own to change", async () => {
    world.serve(() => '{"list":[1]}');
    const session = world.session();
    for (let call = 0; call < 3; call++) {
      const response = await session.get(world.url);
      expect([response.json(), response.body.toString(), response.headers.has('x')]).to.eql([
        { list: [1] },
        '{"list":[1]}',
        false,
      ]);
      response.json().list.push(2);
      response.body.fill(0);
      response.headers.set('x', '1');
      response.resetExpiration(0);
    }
    expect(world.origin.count).to.equal(1);
  });

  it('never leaves a GET with the empty body of a HEAD, or a 206 as the whole', async () => {
    world.serve(({ headers }) => (headers.range ? { status: 206, body: 'wh' } : 'whole'));
    const session = world.session({ statuses: 'all' });
    await session.head(world.url);
    await session.get(world.url, { headers: { range: 'bytes=0-1' } });
    expect(await outcome(session.get(world.url))).to.equal('miss:whole');
  });

  const latin = Buffer.from([0x80, 0x93, 0xe9, 0x94]);
  const japanese = Buffer.from([0x93, 0xfa, 0x96, 0x7b]);
  const after = (start, bytes) => Buffer.concat([Buffer.from(start), bytes]);
  for (const [name, body, type, encoding, ending] of [
    ['UTF-8', '€é', 'text/plain', 'utf-8', '€é'],
    ['a BOM over the header', '\ufeff€', 'text/plain; charset=latin1', 'utf-8', '€'],
    ['UTF-16LE', Buffer.from('\ufeff€', 'utf16le'), undefined, 'utf-16le', '€'],
    ['UTF-16BE', Buffer.from('\ufeff€', 'utf16le').swap16(), undefined, 'utf-16be', '€'],
    ['a quoted, upper-case charset', latin, 'text/plain;CHARSET="ISO-8859-1"', 'windows-1252', '€“é”'],
    ['no charset', latin, 'text/plain', 'windows-1252', '€“é”'],
    ['an unknown charset', '€', 'text/plain; charset=klingon', 'utf-8', '€'],
    ['Shift_JIS', japanese, 'text/plain; charset=Shift_JIS', 'shift_jis', '日本'],
    ['a meta tag', after('<meta charset=shift_jis>', japanese), 'text/html', 'shift_jis', '>日本'],
    ['a meta tag without a charset', '<meta name=a>é', 'text/html', 'utf-8', '>é'],
    [
      'an XML declaration',
      after('<?xml version="1.0" encoding="Shift_JIS"?>', japanese),
      'text/xml',
      'shift_jis',
      '>日本',
    ],
    ['a meta tag inside JSON', '"<meta charset=shift_jis>é', 'application/json', 'utf-8', '>é'],
  ]) {
    it(`decodes ${name}`, () => {
      const response = made(body, type);
      expect([response.encoding, response.text().replace(/^[^>]+(?=>)/, '')]).to.eql([encoding, ending]);
    });
  }

  it('decodes by an encoding that the caller names', () => {
    expect(made(Buffer.from([0xc4, 0xe0]), 'text/plain').text('CP1251')).to.equal('Да');
    expect(() => made('').text('klingon')).to.throw(TypeError, 'klingon');
  });

  it('parses JSON with a BOM, and says what came instead of JSON', () => {
    expect(made('\ufeff{"a":1}').json()).to.eql({ a: 1 });
    expect(() => made('<html>', 'text/html', { status: 502 }).json()).to.throw(
      SyntaxError,
      /site.test\/a.*502.*text\/html/,
    );
  });

  it('reads its body in lines, chunks and streams, again and again', async () => {
    const response = made('a\r\nb\n\nc\n');
    expect([response.lines(), response.size]).to.eql([['a', 'b', '', 'c'], 8]);
    expect(response.chunks(5).map(String)).to.eql(['a\r\nb\n', '\nc\n']);
    expect([await buffer(response.stream()), await buffer(response.stream())]).to.eql([
      response.body,
      response.body,
    ]);
  });

  it('parses links', () => {
    const link = '</p?ids=1,2>; rel="next last"; title="a, \\"b\\"", <https://other.test>; REL=prev, junk';
    const { links } = made('', undefined, { headers: { link } });
    expect(links.last).to.eql({ url: 'https://site.test/p?ids=1,2', rel: 'next last', title: 'a, "b"' });
    expect(Object.keys(links)).to.eql(['next', 'last', 'prev']);
  });

  it('raises for a status of 400 or above', () => {
    const [fine, missing] = [made('', undefined, { status: 304 }), made('', undefined, { status: 404 })];
    expect(fine.raiseForStatus()).to.equal(fine);
    expect(() => missing.raiseForStatus())
      .to.throw(HTTPError, 'GET https://site.test/a: 404 Not Found')
      .that.includes({ status: 404, response: missing });
  });

  it('tells its age as of now', async () => {
    const response = await world.session({ ttl: 60 }).get(world.url);
    world.tick(90);
    expect(response).to.include({ age: 90, expiresIn: -30, isExpired: true });
    expect([
      response.isOlderThan('1m'),
      response.isOlderThan(120),
      response.isOlderThan(new Date(world.now)),
    ]).to.eql([true, false, true]);
  });

  it('survives JSON, and prints in one line', async () => {
    world.serve(({ path }) =>
      path === '/'
        ? { status: 302, headers: { location: '/b' } }
        : { headers: { 'set-cookie': ['a=1', 'b=2'] }, body: ALL_BYTES },
    );
    const session = world.session({ methods: 'all' });
    await session.post(world.url, { json: { q: 1 } });
    const response = await session.post(world.url, { json: { q: 1 } });
    const copy = CachedResponse.fromJSON(JSON.parse(JSON.stringify(response)));
    for (const name of [
      'status',
      'url',
      'body',
      'cookies',
      'expiresAt',
      'createdAt',
      'fromCache',
      'source',
      'cacheKey',
      'elapsed',
    ]) {
      expect(copy[name], name).to.eql(response[name]);
    }
    expect([copy.toJSON(), copy.request.body.toString()]).to.eql([response.toJSON(), '{"q":1}']);
    expect(inspect(response)).to.equal(
      `CachedResponse { 200 OK, POST ${world.url}/b, hit from memory, expires 2030-01-02T00:00:00.000Z }`,
    );
    expect(() => CachedResponse.fromJSON({})).to.throw(TypeError, 'toJSON');
  });
});

describe('CachedRequest', () => {
  const request = new CachedRequest({
    url: 'https://site.test/a#top',
    method: 'post',
    headers: { A: '1', b: '2' },
    body: 'x',
  });

  it('is immutable', () => {
    request.body.fill(0);
    expect(() => request.headers.set('a', '2')).to.throw(TypeError, 'copy');
    expect(() => (request.url = 'https://other.test')).to.throw(TypeError);
    expect([request.method, request.url, request.body.toString()]).to.eql([
      'POST',
      'https://site.test/a',
      'x',
    ]);
  });

  it('copies with changes', () => {
    const copy = request.copy({ headers: { a: null, c: '3' }, body: null });
    expect([[...copy.headers.keys()], copy.body, copy.method]).to.eql([['b', 'c'], undefined, 'POST']);
    expect([...request.copy({ headers: new Headers({ c: '3' }) }).headers.keys()]).to.eql(['c']);
  });
});
