import { scheduler } from 'node:timers/promises';
import { expect } from 'chai';
import { NetworkError } from '../../lib/index.js';
import { outcome, rejection, useWorld } from '../support/world.js';

const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\nConnection: close\r\n\r\nok';

describe("a request's headers", () => {
  const world = useWorld();

  it('accept anything, unless the caller says otherwise or removes that', async () => {
    const session = world.session({ ttl: 0 });
    const bare = session.extend({ headers: { Accept: null } });
    await session.get(world.url);
    await session.get(world.url, { headers: { accept: 'text/csv' } });
    await session.get(world.url, { headers: { accept: null } });
    await bare.extend().get(world.url);
    await bare.get(world.url, { headers: { accept: 'text/csv' } });
    expect(world.origin.requests.map(({ headers }) => headers.accept)).to.eql([
      '*/*',
      'text/csv',
      undefined,
      undefined,
      'text/csv',
    ]);
  });

  it('keep that default out of keys and variants', async () => {
    world.serve(() => ({ headers: { vary: 'Accept' } }));
    const session = world.session({ matchHeaders: true });
    await session.get(world.url, { headers: { accept: null } });
    expect(await outcome(session.get(world.url))).to.equal('hit:1');
  });

  it('have their names as the caller wrote them, wherever that was, and after a redirect', async () => {
    const raw = await world.startRaw((_, head) =>
      head.startsWith('POST /a') ? 'HTTP/1.1 307 Moved\r\nLocation: /b\r\nConnection: close\r\n\r\n' : OK,
    );
    const beforeRequest = [
      (request) => request.copy({ headers: { 'X-HOOK': '1' } }),
      (request) => request.copy({ headers: new Headers(request.headers) }),
    ];
    const session = world.session({ headers: { 'X-SESSION': '1', 'x-both': '1' }, hooks: { beforeRequest } });
    session.headers.set('X-EDITED', '1');
    await session.post(`${raw.url}/a`, {
      json: 1,
      headers: { SOAPAction: 'a', 'x-lower': '1', 'X-BOTH': '2' },
    });
    const names = [
      'SOAPAction',
      'X-SESSION',
      'X-EDITED',
      'X-HOOK',
      'X-BOTH',
      'x-lower',
      'Content-Type',
      'Content-Length',
    ];
    expect(raw.heads).to.have.length(2);
    for (const head of raw.heads)
      expect(head.match(/^[\w-]+(?=:)/gm))
        .to.include.members(names)
        .and.not.include('x-both');
  });

  it('are one request whatever their case', async () => {
    const session = world.session({ matchHeaders: true });
    await session.get(world.url, { headers: { SOAPAction: 'a', 'X-Api-Key': 'k' } });
    expect(
      await outcome(session.get(world.url, { headers: { soapaction: 'a', 'x-api-key': 'k' } })),
    ).to.equal('hit:1');
  });
});

describe("a response's headers", () => {
  const world = useWorld();
  const withFields = (fields) => world.startRaw(() => OK.replace('\r\n', `\r\n${fields}`));

  it('may be large and many, and are stored whole', async () => {
    const many = Array.from({ length: 3000 }, (_, index) => `X-${index}: a\r\n`).join('');
    const { url } = await withFields(`${many}X-Large: ${'a'.repeat(200_000)}\r\n`);
    for (const cacheStatus of ['miss', 'hit']) {
      const response = await world.session().get(url);
      expect([response.cacheStatus, response.headers.get('x-large').length]).to.eql([cacheStatus, 200_000]);
    }
  });

  it('are refused past maxHeaderSize, by that name', async () => {
    const { url } = await withFields(`X-Large: ${'a'.repeat(300_000)}\r\n`);
    const session = world.session({ ttl: 0 });
    const { code, message } = await rejection(session.get(url));
    expect([code, message.includes('`maxHeaderSize`')]).to.eql(['HPE_HEADER_OVERFLOW', true]);
    for (const maxHeaderSize of ['1MB', Infinity])
      expect((await session.get(url, { maxHeaderSize })).text()).to.equal('ok');
    expect(() => world.session({ maxHeaderSize: 'big' })).to.throw(TypeError, '`maxHeaderSize`');
  });

  const malformed = {
    'a control character': OK.replace('\r\n', '\r\nX-A: a\x01b\r\n'),
    'a space before the colon': OK.replace('\r\n', '\r\nX-A : b\r\n'),
    'a space in a name': OK.replace('\r\n', '\r\nX A: b\r\n'),
    'a line without a colon': OK.replace('\r\n', '\r\nnonsense\r\n'),
    'a folded line': OK.replace('\r\n', '\r\nX-A: a\r\n b\r\n'),
    'bare line feeds': OK.replaceAll('\r', ''),
    'a length twice': OK.replace('\r\n', '\r\nContent-Length: 2\r\n'),
    'a length beside chunks':
      'HTTP/1.1 200 OK\r\nContent-Length: 9\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n',
    'chunks beside a length':
      'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nContent-Length: 9\r\n\r\n2\r\nok\r\n0\r\n\r\n',
    'a space after a chunk size':
      'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2 \r\nok\r\n0\r\n\r\n',
    'an interim response with a fault': `HTTP/1.1 103 Hints\r\nA B: c\r\n\r\n${OK.replace('Length', 'Length ')}`,
    'a line before the status': `\r\n${OK}`,
    'a careless status line': OK.replace('HTTP/1.1', 'HTTP/1.1 '),
    'no status line': 'ok',
  };
  for (const [title, bytes] of Object.entries(malformed)) {
    it(`name insecureHTTPParser just where it reads ${title}`, async () => {
      const { url } = await world.startRaw(() => bytes);
      const read = (options) =>
        world
          .session({ ttl: 0 })
          .get(url, options)
          .then(
            (response) => response.text(),
            ({ message }) => message,
          );
      const [strict, lenient] = [await read(), await read({ insecureHTTPParser: true })];
      if (strict !== 'ok') expect(strict).to.contain('malformed');
      expect(strict === 'ok' || strict.includes('`insecureHTTPParser'), `${strict} / ${lenient}`).to.equal(
        lenient === 'ok',
      );
    });
  }

  it('are mended when they come in pieces, and again on a kept-alive connection', async () => {
    const raw = await world.startRaw(async (socket) => {
      socket.setNoDelay();
      for (const byte of 'HTTP/1.1 200 OK\nX-A : b\nContent-Length: 4\n\na\n\nb')
        await scheduler.yield(socket.write(byte));
    });
    const session = world.session({ ttl: 0, insecureHTTPParser: true });
    for (const response of [await session.get(raw.url), await session.get(raw.url)])
      expect([response.headers.get('x-a'), response.text(), raw.connections]).to.eql(['b', 'a\n\nb', 1]);
    expect(await rejection(session.get(raw.url, { insecureHTTPParser: false }))).to.be.instanceOf(
      NetworkError,
    );
  });

  it('are refused with two lengths that differ, or without end, even then', async () => {
    const session = world.session({ insecureHTTPParser: true });
    const endless = await world.startRaw(
      (socket) => void socket.write(`HTTP/1.1 200 OK\r\nA: ${'a'.repeat(300_000)}`),
    );
    expect((await rejection(session.get(endless.url))).code).to.equal('HPE_HEADER_OVERFLOW');
    expect(await rejection(session.get((await withFields('Content-Length: 1\r\n')).url))).to.be.instanceOf(
      NetworkError,
    );
  });

  for (const insecureHTTPParser of [false, true]) {
    it(`never vouch for a body that is cut short, with insecureHTTPParser: ${insecureHTTPParser}`, async () => {
      const session = world.session({ insecureHTTPParser });
      for (const answer of [
        () => OK.slice(0, -1),
        () => 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n',
        () => 'HTTP/1.1 200 OK\r\nContent-Le',
        () => OK.replace('\r\n', '\r\nTransfer-Encoding: identity\r\n').slice(0, -1),
      ]) {
        expect(await rejection(session.get((await world.startRaw(answer)).url))).to.be.instanceOf(
          NetworkError,
        );
      }
      const raw = await world.startRaw((socket) => void socket.write('HTTP/1.1 200 OK\r\n\r\nno length'));
      const { body } = await session.stream(raw.url);
      body.once('data', () => [...raw.sockets][0].resetAndDestroy());
      expect(await rejection(body.toArray())).to.be.instanceOf(NetworkError);
      expect((await session.cache.info()).entries).to.equal(0);
    });
  }
});
