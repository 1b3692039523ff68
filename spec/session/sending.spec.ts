import { Agent } from 'node:http';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import sinon from 'sinon';
import {
  BodyTooLargeError,
  CachedResponse,
  NetworkError,
  SessionError,
  TimeoutError,
} from '../../lib/index.js';
import { runScript } from '../support/processes.js';
import { gate, outcome, rejection, times, until, useWorld } from '../support/world.js';

describe('sending', () => {
  const world = useWorld();

  it('merges default headers, which stay live, with those of a call', async () => {
    const session = world.session({ ttl: 0, headers: { 'X-A': '1', 'x-b': '2' } });
    await session.get(world.url, { headers: { 'x-a': null, 'X-C': ['3', 4], 'user-agent': null } });
    expect(world.origin.last.headers)
      .to.include({ 'x-b': '2', 'x-c': '3, 4' })
      .and.not.have.any.keys('x-a', 'user-agent');
    await session.get(world.url);
    session.headers.set('x-a', 'changed');
    session.headers.delete('x-b');
    await session.get(world.url);
    expect(world.origin.last.headers).to.include({ 'x-a': 'changed' }).and.not.have.any.keys('x-b');
  });

  it("adds params, and leaves the URL's own query as it is written", async () => {
    const session = world.session({ params: { lang: 'en', page: 1, gone: 1 } });
    await session.get(`${world.url}/?z=%7e,x&flag&page=2&bad=%zz`, {
      params: { q: 'a b&c', t: [1, 2], gone: null },
    });
    expect(world.origin.last.url).to.equal('/?z=%7e,x&flag&page=2&bad=%zz&lang=en&q=a+b%26c&t=1&t=2');
  });

  it('notices a change to an options object that it has seen before', async () => {
    const session = world.session();
    const options = { params: { page: 1 } };
    await session.get(world.url, options);
    options.params.page = 2;
    expect(await outcome(session.get(world.url, options))).to.equal('miss:2');
  });

  it("appends to baseUrl, and keeps the session's credentials to its origin", async () => {
    const other = await world.startOrigin();
    const defaults = {
      auth: { bearer: 't' },
      headers: { 'x-api-key': 'k', 'x-plain': 'p' },
      params: { token: 's', v: 1 },
    };
    const session = world.session({ baseUrl: `${world.url}/v1`, ...defaults });
    for (const path of ['users', '/teams', '//evil.test/x', '?a=1']) await session.get(path);
    expect(world.origin.requests.map(({ path }) => path)).to.eql([
      '/v1/users',
      '/v1/teams',
      '/v1/evil.test/x',
      '/v1',
    ]);
    expect(world.origin.last.headers.authorization).to.equal('Bearer t');
    await session.get(other.url);
    expect(other.last.url).to.equal('/?v=1');
    expect(other.last.headers)
      .to.include({ 'x-plain': 'p' })
      .and.not.have.any.keys('authorization', 'x-api-key');
  });

  it("sends Basic credentials from auth or the URL, and a call's win", async () => {
    const session = world.session({ auth: { username: 'é', password: 'p:w' } });
    const login = () => Buffer.from(world.origin.last.headers.authorization.slice(6), 'base64').toString();
    await session.get(world.url);
    expect(login()).to.equal('é:p:w');
    await session.get(world.url.replace('//', '//a%40b:c+d@'));
    expect(login()).to.equal('a@b:c+d');
    await session.get(world.url, { auth: null });
    expect(world.origin.last.headers).not.to.have.property('authorization');
  });

  it('encodes each kind of body', async () => {
    const session = world.session();
    const large = Buffer.alloc(700_000, 'ab');
    for (const [options, type, body] of [
      [{ json: { a: 'é' } }, 'application/json', '{"a":"é"}'],
      [{ json: null, headers: { 'content-type': 'application/x+json' } }, 'application/x+json', 'null'],
      [{ form: { a: 'b c', n: [1, 2] } }, 'application/x-www-form-urlencoded', 'a=b+c&n=1&n=2'],
      [{ body: new URLSearchParams('a=1') }, 'application/x-www-form-urlencoded', 'a=1'],
      [{ body: 'text' }, undefined, 'text'],
      [{ body: '' }, undefined, ''],
      [{ body: new TextEncoder().encode('xbytes').subarray(1) }, undefined, 'bytes'],
      [{ body: new Blob(['blob'], { type: 'a/b' }) }, 'a/b', 'blob'],
      [{ body: large }, undefined, large.toString()],
      [{ body: Readable.from(['str', 'eam']) }, undefined, 'stream'],
    ]) {
      for (const method of options.body instanceof Readable ? ['DELETE'] : ['POST', 'GET']) {
        await session.request(method, world.url, { ...options, ttl: 0 });
        expect([world.origin.last.headers['content-type'], world.origin.last.body.toString()]).to.eql([
          type,
          body,
        ]);
      }
    }
  });

  it('keeps connections alive, through redirects too, and frees them on close', async () => {
    world.serve(({ path }) => (path === '/old' ? { status: 302, headers: { location: '/' } } : {}));
    const session = world.session({ ttl: 0 });
    for (const path of ['/', '/old', '/']) await session.get(world.url + path);
    expect(world.origin.connections).to.equal(1);
    await session[Symbol.asyncDispose]();
    await until(() => world.origin.last.socket.destroyed);
    expect((await session.get(world.url)).ok).to.equal(true);
  });

  it("uses the caller's agent, and leaves it open", async () => {
    const http = new Agent({ keepAlive: true });
    world.defer(() => http.destroy());
    const session = world.session({ agent: { http } });
    await session.get(world.url);
    await session.close();
    expect(Object.values(http.freeSockets).flat()).to.have.length(1);
  });

  it('lets a script that never calls close() exit, and loads neither got nor cacache for a hit', async () => {
    const script = async ({ CachedSession }, { cacheDir, url }) => {
      const { source } = await new CachedSession({ cacheDir }).get(url);
      const loaded = Object.keys(process.getBuiltinModule('module').createRequire(cacheDir).cache).join();
      await new Promise((resolve) => setImmediate(resolve));
      const holding = process.getActiveResourcesInfo().filter((kind) => /TCP|Timeout/.test(kind));
      return { source, holding, hasLoaded: /cacache|http2-wrapper/.test(loaded) };
    };
    const input = { cacheDir: world.dir, url: world.url };
    expect(await runScript(script, input)).to.eql({ source: 'network', holding: [], hasLoaded: true });
    expect(await runScript(script, input)).to.eql({ source: 'disk', holding: [], hasLoaded: false });
  });

  it('rejects with a NetworkError that has the code, the cause and the request', async () => {
    await world.origin.stop();
    const error = await rejection(world.session().get(world.url));
    expect(error).to.be.instanceOf(NetworkError).and.instanceOf(SessionError);
    expect([error.code, error.cause.code, error.request.url]).to.eql([
      'ECONNREFUSED',
      'ECONNREFUSED',
      `${world.url}/`,
    ]);
  });

  it('times out when the headers or the body stall', async () => {
    world.serve(({ path }, response) => void (path === '/body' && response.write('start')));
    for (const path of ['/headers', '/body']) {
      const error = await rejection(world.session({ timeout: '40ms' }).get(world.url + path));
      expect(error).to.be.instanceOf(TimeoutError).and.include({ code: 'ETIMEDOUT' });
    }
    await until(() => world.origin.requests.every(({ socket }) => socket.destroyed));
  });

  it("rejects with the signal's reason, before a hit as well as in flight", async () => {
    const session = world.session();
    await session.get(world.url);
    expect(await rejection(session.get(world.url, { signal: AbortSignal.abort('early') }))).to.equal('early');
    const controller = new AbortController();
    world.serve(() => controller.abort('late'));
    expect(await rejection(session.get(`${world.url}/slow`, { signal: controller.signal }))).to.equal('late');
  });

  it('retries only when asked, and only what is safe to repeat', async () => {
    world.serve(({ number, socket }) =>
      number % 3 === 1 ? void socket.destroy() : { status: number % 3 ? 503 : 200 },
    );
    const calculateDelay = sinon.stub().returns(1);
    const session = world.session({ retry: { limit: 2, calculateDelay } });
    expect(await outcome(session.get(world.url))).to.equal('miss:3');
    expect(calculateDelay.args.map(([{ error }]) => error.code)).to.eql(['ECONNRESET', 'ERR_HTTP_STATUS']);
    expect(await rejection(session.post(world.url))).to.be.instanceOf(NetworkError);
    expect((await session.get(`${world.url}/b`, { retry: 0 })).status).to.equal(503);
    expect(world.origin.count).to.equal(5);
  });

  it('obeys Retry-After, and gives up on one that is too long', async () => {
    world.serve(({ path }) => ({ status: 429, headers: { 'retry-after': path.slice(1) } }));
    const session = world.session({ retry: 2 });
    expect(await outcome(session.get(`${world.url}/0`))).to.equal('miss:3');
    expect(await outcome(session.get(`${world.url}/3600`))).to.equal('miss:4');
  });

  it('runs beforeRequest ahead of the key, and afterResponse on hits too', async () => {
    let user = 'a';
    const hooks = {
      beforeRequest: async (request) => request.copy({ headers: { authorization: user } }),
      afterResponse: [(response) => new CachedResponse({ url: response.url, body: `<${response.text()}>` })],
    };
    const session = world.session({ hooks });
    const texts = [];
    for (user of ['a', 'b', 'a']) texts.push((await session.get(world.url)).text());
    expect(texts).to.eql(['<1>', '<2>', '<1>']);
  });

  it('refuses a body past maxBodySize, counted after decompression, and stores nothing', async () => {
    const bomb = Buffer.concat(Array(2000).fill(gzipSync(Buffer.alloc(1_000_000))));
    world.serve(({ path }) =>
      path === '/gzip' ? { headers: { 'content-encoding': 'gzip' }, body: bomb } : Buffer.alloc(2_000_001),
    );
    const session = world.session({ maxBodySize: '2MB' });
    for (const path of ['/gzip', '/plain']) {
      const error = await rejection(session.get(world.url + path));
      expect(error).to.be.instanceOf(BodyTooLargeError);
      expect(error.message).to.contain('2 MB').and.contain('stream()');
    }
    expect((await session.cache.info()).entries).to.equal(0);
    await world.session().get(`${world.url}/plain`);
    expect(await rejection(session.get(`${world.url}/plain`))).to.be.instanceOf(BodyTooLargeError);
  });

  it('puts one listener on a signal that many calls share, and takes it off', async () => {
    const { signal } = new AbortController();
    const [added, removed] = [
      sinon.spy(signal, 'addEventListener'),
      sinon.spy(signal, 'removeEventListener'),
    ];
    const answer = gate();
    world.serve(() => answer.opened.then(() => 'ok'));
    const session = world.session();
    const calls = times(50, (index) => session.get(`${world.url}/${index}`, { signal }));
    await until(() => world.origin.count === 50);
    expect(added.callCount - removed.callCount).to.equal(1);
    answer.open();
    await calls;
    expect(added.callCount).to.equal(removed.callCount);
  });
});
