import { createHash } from 'node:crypto';
import { request as octokitRequest } from '@octokit/request';
import { expect } from 'chai';
import ky from 'ky';
import OpenAI from 'openai';
import { NetworkError } from '../../lib/index.js';
import { gate, outcome, rejection, times, until, useWorld } from '../support/world.js';

const streamOf = (text) => new Blob([text]).stream();

describe('session.fetch', () => {
  const world = useWorld();

  it("is bound, shares the session's cache and defaults, and returns a real Response", async () => {
    const session = world.session({ ttl: 60, baseUrl: world.url, headers: { 'x-default': '1' } });
    const { fetch } = session;
    const [miss, hit] = [await fetch('/a#top'), await fetch(new URL('/a', world.url))];
    expect(hit)
      .to.be.instanceOf(Response)
      .and.include({ ok: true, url: `${world.url}/a`, redirected: false });
    expect([await miss.text(), await hit.text(), await outcome(session.get('/a'))]).to.eql([
      '1',
      '1',
      'hit:1',
    ]);
    expect(world.origin.last.headers).to.include({ 'x-default': '1', accept: '*/*' });
  });

  it("reports each outcome in Cache-Status, after the origin's own", async () => {
    world.serve(({ headers }) => ({
      status: headers['if-none-match'] ? 304 : 200,
      headers: { etag: '"a"', 'cache-status': 'cdn; hit' },
    }));
    const { fetch } = world.session({ ttl: 60 });
    const statusOf = async (init) => {
      const response = await fetch(world.url, init);
      await response.text();
      return response.headers.get('cache-status').replace('cdn; hit, cached-session; ', '');
    };
    expect(await statusOf()).to.equal('fwd=uri-miss; stored; ttl=60; detail="not in the cache"');
    expect(await statusOf()).to.equal('hit; ttl=60; detail="memory"');
    world.tick(70);
    expect(await statusOf({ cache: 'force-cache' })).to.match(/^hit; ttl=-10;/);
    expect(await statusOf()).to.match(/^fwd=stale; fwd-status=304; ttl=60;/);
    expect(await statusOf({ cache: 'reload' })).to.match(/^fwd=request; stored;/);
    expect(await statusOf({ cache: 'no-store' })).to.match(/^fwd=bypass;/);
    expect(await statusOf({ method: 'POST' })).to.match(/^fwd=method;/);
    expect((await fetch(world.url, { cache: 'only-if-cached' })).status).to.equal(504);
  });

  it('takes every body type, in init or in a Request, and caches all but streams', async () => {
    const form = new FormData();
    form.set('a', 'form');
    const { fetch } = world.session({ methods: 'all' });
    world.serve(({ body }) => body);
    for (const [body, sent] of [
      ['text', 'text'],
      [new Uint8Array([98]), 'b'],
      [new Uint8Array([99]).buffer, 'c'],
      [new Blob(['blob']), 'blob'],
      [new URLSearchParams('a=1'), 'a=1'],
      [form, 'form'],
    ]) {
      expect(await (await fetch(world.url, { method: 'post', body })).text()).to.contain(sent);
      expect(await (await fetch(new Request(world.url, { method: 'POST', body }))).text()).to.contain(sent);
    }
    expect(world.origin.count).to.equal(6);
    const streamed = () => ({ method: 'POST', body: streamOf('stream'), duplex: 'half' });
    for (const response of [
      await fetch(world.url, streamed()),
      await fetch(new Request(world.url, streamed())),
    ]) {
      expect([await response.text(), response.headers.get('cache-status').includes('bypass')]).to.eql([
        'stream',
        true,
      ]);
    }
  });

  it('follows, returns or refuses a redirect, and a clone knows its URL', async () => {
    world.serve(({ path }) => (path === '/' ? { status: 302, headers: { location: '/end' } } : {}));
    for (const cacheControl of [false, true]) {
      const { fetch } = world.session({ cacheControl });
      expect((await fetch(world.url)).clone()).to.include({ redirected: true, url: `${world.url}/end` });
      expect(await fetch(world.url, { redirect: 'manual' })).to.include({ status: 302, redirected: false });
      expect(await rejection(fetch(world.url, { redirect: 'error' }))).to.be.instanceOf(TypeError);
    }
  });

  it('gives no body where there is none, and passes any status on', async () => {
    world.serve(({ path }) => ({ status: Number(path.slice(1)) }));
    const { fetch } = world.session();
    expect([
      (await fetch(`${world.url}/204`)).body,
      (await fetch(`${world.url}/200`, { method: 'HEAD' })).body,
    ]).to.eql([null, null]);
    expect(await fetch(`${world.url}/999`)).to.include({ status: 999, ok: false });
  });

  it('reads a data: URL', async () => {
    expect(await (await world.session().fetch('data:,hello')).text()).to.equal('hello');
  });

  it('rejects as fetch does', async () => {
    const { fetch } = world.session();
    for (const args of [
      ['/relative'],
      [world.url, { body: 'on a GET' }],
      [world.url, { cache: 'never' }],
      [world.url, { signal: {} }],
    ]) {
      expect(await rejection(fetch(...args))).to.be.instanceOf(TypeError);
    }
    expect((await rejection(fetch(new Request(world.url, { signal: AbortSignal.abort() })))).name).to.equal(
      'AbortError',
    );

    world.serve((_, response) => void response.write('half'));
    const controller = new AbortController();
    const [aborted, cutOff] = [
      await fetch(`${world.url}/1`, { signal: controller.signal }),
      await fetch(`${world.url}/2`),
    ];
    controller.abort();
    expect((await rejection(aborted.text())).name).to.equal('AbortError');
    await world.origin.stop();
    for (const error of [await rejection(cutOff.text()), await rejection(fetch(world.url))]) {
      expect([error.constructor, error.cause.constructor]).to.eql([TypeError, NetworkError]);
    }
  });

  it('checks integrity, and omits cookies when told to', async () => {
    const session = world.session();
    await session.cookies.setCookie('a=1', world.url);
    const integrity = `sha384-${createHash('sha384').update('1').digest('base64')}`;
    expect(await (await session.fetch(world.url, { integrity })).text()).to.equal('1');
    expect(await rejection(session.fetch(world.url, { integrity, credentials: 'omit' }))).to.be.instanceOf(
      TypeError,
    );
    expect(world.origin.requests.map(({ headers }) => headers.cookie)).to.eql(['a=1', undefined]);
  });

  it('takes the cookies of a public response as `get` does, whatever `credentials` says', async () => {
    world.serve(({ path }) => ({
      headers: { 'set-cookie': `${path.slice(1)}=1`, 'cache-control': `max-age=60, ${path.slice(1)}` },
    }));
    const session = world.session({ cacheControl: true });
    for (const path of ['/public', '/private']) await session.fetch(world.url + path);
    await session.fetch(`${world.url}/included`, { credentials: 'include' });
    expect(await session.cookies.getCookieString(world.url)).to.equal('public=1; private=1; included=1');
  });

  it('answers an outage with a 504 where the origin forbids the stale response', async () => {
    world.serve(() => ({ headers: { 'cache-control': 'no-cache' } }));
    const [lenient, plain] = [
      world.session({ cacheControl: true, staleIfError: true }),
      world.session({ cacheControl: true }),
    ];
    await lenient.get(world.url);
    await world.origin.stop();
    expect((await lenient.fetch(world.url)).status).to.equal(504);
    expect(await rejection(plain.fetch(world.url))).to.be.instanceOf(TypeError);
  });

  it('lets server-sent events flow, never collapsed or stored', async () => {
    const end = gate();
    world.serve(async ({ number }, response) => {
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write(`data: ${number}\n\n`);
      await end.opened;
      response.end();
    });
    const session = world.session();
    const readers = await times(3, async () => (await session.fetch(world.url)).body.getReader());
    const events = await Promise.all(
      readers.map(async (reader) => Buffer.from((await reader.read()).value).toString()),
    );
    expect(new Set(events).size).to.equal(3);
    await readers[0].cancel();
    await until(() => world.origin.requests[0].socket.destroyed);
    end.open();
    expect([(await readers[1].read()).done, (await session.cache.info()).entries]).to.eql([true, 0]);
  });

  describe('under real clients', () => {
    const json = (value, headers = {}) => ({
      headers: { 'content-type': 'application/json', ...headers },
      body: JSON.stringify(value),
    });

    it('caches for ky', async () => {
      world.serve(({ number }) => json({ number }));
      const api = ky.create({ fetch: world.session({ methods: 'all' }).fetch, prefixUrl: world.url });
      const calls = [() => api.get('a', { searchParams: { q: 1 } }), () => api.post('a', { json: { q: 1 } })];
      const answers = [];
      for (const call of [...calls, ...calls]) answers.push((await call().json()).number);
      expect(answers).to.eql([1, 2, 1, 2]);
    });

    it('revalidates for @octokit/request', async () => {
      const headers = { etag: '"a"', 'cache-control': 'private, max-age=60', vary: 'Accept, Authorization' };
      world.serve((request) =>
        request.headers['if-none-match'] ? { status: 304, headers } : json({ name: 'repo' }, headers),
      );
      const session = world.session({ cacheControl: true });
      const request = octokitRequest.defaults({
        baseUrl: world.url,
        request: { fetch: session.fetch },
        headers: { authorization: 'token t' },
      });
      for (let call = 0; call < 3; call++, world.tick(40)) {
        expect((await request('GET /repos/{owner}/{repo}', { owner: 'a', repo: 'b' })).data).to.eql({
          name: 'repo',
        });
      }
      expect(session.stats).to.include({ misses: 1, hits: 1, revalidated: 1 });
    });

    it("caches the openai SDK's POSTs, streamed ones too", async () => {
      world.serve(({ body, number }) =>
        JSON.parse(body).stream
          ? {
              headers: { 'content-type': 'text/event-stream' },
              body: `data: {"id":"${number}"}\n\ndata: [DONE]\n\n`,
            }
          : json({ id: String(number) }),
      );
      const { fetch } = world.session({ methods: ['POST'] });
      const ask = async (content, stream, apiKey = 'a') => {
        const client = new OpenAI({ apiKey, baseURL: world.url, fetch });
        const reply = await client.chat.completions.create({
          model: 'm',
          messages: [{ role: 'user', content }],
          stream,
        });
        const ids = [];
        for await (const { id } of stream ? reply : [reply]) ids.push(id);
        return ids.join();
      };
      expect([await ask('hi'), await ask('bye'), await ask('hi'), await ask('hi', false, 'b')]).to.eql([
        '1',
        '2',
        '1',
        '3',
      ]);
      expect([await ask('hi', true), await ask('hi', true)]).to.eql(['4', '4']);
    });
  });
});
