import { hasSubscribers } from 'node:diagnostics_channel';
import { context, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { suppressTracing } from '@opentelemetry/core';
import { SamplingDecision } from '@opentelemetry/sdk-trace-base';
import { expect } from 'chai';
import { install } from '../../lib/global.js';
import { instrument } from '../../lib/otel.js';
import { failingStore } from '../support/diagnostics.js';
import { bareText, fetchText } from '../support/intercepting.js';
import { registerSdk } from '../support/otel.js';
import { waysIn } from '../support/ways.js';
import { gate, rejection, times, until, useWorld } from '../support/world.js';

describe('instrument', () => {
  const world = useWorld();
  const instrumented = (session = world.session()) => {
    world.defer(instrument(session));
    return session;
  };
  const valuesOf = (sdk, name) => sdk.spans().map(({ attributes }) => attributes[name]);

  describe('gives a span', () => {
    let sdk;
    beforeEach(() => void (sdk = registerSdk(world)));

    it('under the conventions for HTTP clients, without credentials', async () => {
      const session = instrumented();
      await session.get(`http://me:hunter2@127.0.0.1:${world.origin.port}/a?api_key=hunter2&sig=hunter2&q=1`);
      const [{ name, kind, status, attributes }] = sdk.spans();
      expect([name, kind, status.code]).to.eql(['GET', SpanKind.CLIENT, SpanStatusCode.UNSET]);
      expect(attributes).to.eql({
        'http.request.method': 'GET',
        'url.full': `${world.url}/a?api_key=REDACTED&sig=REDACTED&q=1`,
        'server.address': '127.0.0.1',
        'server.port': world.origin.port,
        'http.response.status_code': 200,
        'cached_session.cache_status': 'miss',
        'cached_session.source': 'network',
        'cached_session.reason': 'not-cached',
        'cached_session.forwarded_for': 'not-cached',
      });
    });

    it('with a default port, and an IPv6 address without brackets', async () => {
      const session = instrumented(world.session({ cacheMode: 'only-if-cached' }));
      await session.get('https://[::1]/');
      await session.get('http://localhost/');
      expect(valuesOf(sdk, 'server.address')).to.eql(['::1', 'localhost']);
      expect(valuesOf(sdk, 'server.port')).to.eql([443, 80]);
    });

    it('named HTTP for a method that is not known', async () => {
      const session = instrumented();
      await session.request('PURGE', world.url);
      process.env.OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS = 'GET,PURGE';
      world.defer(() => delete process.env.OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS);
      await session.request('PURGE', world.url);
      expect(sdk.spans().map(({ name }) => name)).to.eql(['HTTP', 'PURGE']);
      expect(valuesOf(sdk, 'http.request.method')).to.eql(['_OTHER', 'PURGE']);
      expect(valuesOf(sdk, 'http.request.method_original')).to.eql(['PURGE', undefined]);
    });

    const installed = (client) => async (session) => {
      const { uninstall } = install(session);
      await client(world.url, session).finally(uninstall);
    };
    const ways = {
      ...waysIn(world),
      request: (session) => session.request('GET', world.url),
      'a hook': (session) => session.get(world.url, { hooks: { beforeRequest: [async () => undefined] } }),
      'an extension': (session) => session.extend().extend().get(world.url),
      'an installed fetch': installed((url) => fetchText(url)),
      'an installed node:http': installed((url) => bareText(url)),
      'a session that is also installed': installed((url, session) => session.get(url)),
    };
    for (const [name, call] of Object.entries(ways)) {
      it(`once for a call by ${name}, under the caller's`, async () => {
        const session = instrumented();
        const parents = [];
        for (const title of ['miss', 'hit']) {
          await trace.getTracer('spec').startActiveSpan(title, async (parent) => {
            parents.push(parent.spanContext().spanId);
            await call(session);
            expect(trace.getActiveSpan()).to.equal(parent);
          });
        }
        expect(valuesOf(sdk, 'cached_session.cache_status')).to.eql(['miss', 'hit']);
        expect(sdk.spans().map((span) => span.parentSpanContext.spanId)).to.eql(parents);
        expect([await sdk.total('misses'), await sdk.total('hits')]).to.eql([1, 1]);
      });
    }

    it('to each of the calls that share a request, under its own caller', async () => {
      const session = instrumented();
      const parents = await times(3, (index) =>
        trace.getTracer('spec').startActiveSpan(String(index), async (parent) => {
          await session.get(world.url);
          return parent.spanContext().spanId;
        }),
      );
      expect(valuesOf(sdk, 'cached_session.cache_status')).to.have.members([
        'miss',
        'collapsed',
        'collapsed',
      ]);
      expect(sdk.spans().map((span) => span.parentSpanContext.spanId)).to.have.members(parents);
    });

    it('with the first URL and the last status of a redirect', async () => {
      world.serve(({ path }) => (path === '/old' ? { status: 302, headers: { location: '/new' } } : 'new'));
      await instrumented().get(`${world.url}/old`);
      expect(valuesOf(sdk, 'url.full')).to.eql([`${world.url}/old`]);
      expect(valuesOf(sdk, 'http.response.status_code')).to.eql([200]);
    });

    it('that is an error for a failed call or status, but not for a cancelled call', async () => {
      const session = instrumented();
      const controller = new AbortController();
      world.serve(({ path, socket }) => {
        if (path === '/cut') return void socket.destroy();
        if (path === '/cancel') return controller.abort();
        return { status: Number(path.slice(1)), headers: { location: '/' } };
      });
      await session.get(`${world.url}/404`);
      await rejection(session.get(`${world.url}/500`, { throwHttpErrors: true }));
      await rejection(session.fetch(`${world.url}/cut?token=hunter2`));
      await rejection(session.fetch(`${world.url}/302`, { redirect: 'error' }));
      await rejection(
        session.get(world.url, { signal: AbortSignal.abort(new DOMException('late', 'TimeoutError')) }),
      );
      await rejection(session.get(`${world.url}/cancel`, { signal: controller.signal }));

      const types = ['404', '500', 'ECONNRESET', 'ERR_REDIRECT', 'TimeoutError', undefined];
      expect(valuesOf(sdk, 'error.type')).to.eql(types);
      const statuses = sdk.spans().map(({ status }) => status);
      expect(statuses.map(({ code }) => code)).to.eql(
        types.map((type) => SpanStatusCode[type ? 'ERROR' : 'UNSET']),
      );
      expect(statuses[0].message).to.be.undefined;
      expect(statuses[2].message).to.include('/cut?token=REDACTED');
    });

    it('to no other session, not even the one that is extended', async () => {
      const session = world.session();
      const extension = instrumented(session.extend());
      for (const other of [session, session.extend(), world.session()]) await other.get(world.url);
      await extension.get(`${world.url}/own`);
      expect(valuesOf(sdk, 'url.full')).to.eql([`${world.url}/own`]);
      expect([await sdk.total('misses'), await sdk.total('hits')]).to.eql([1, 0]);
    });

    it("to no request of an exporter's, under install()", async () => {
      world.defer(install(instrumented()).uninstall);
      await context.with(suppressTracing(context.active()), () => bareText(world.url, { method: 'POST' }));
      expect([sdk.spans().length, await sdk.total('bypasses')]).to.eql([0, 1]);
    });

    it('once however often it is instrumented, until each is undone', async () => {
      const session = world.session();
      const extension = session.extend();
      const undos = [instrument(session), instrument(session), instrument(extension)];
      for (const undo of undos) {
        await extension.get(world.url);
        undo();
        undo();
      }
      await extension.get(world.url);
      expect([sdk.spans().length, await sdk.total('hits')]).to.eql([3, 2]);
      expect(hasSubscribers('cached-session')).to.be.false;
    });

    it('that ends though it was undone during the call', async () => {
      const { open, opened } = gate();
      world.serve(() => opened);
      const session = world.session();
      const undo = instrument(session);
      const call = session.get(world.url);
      undo();
      open('late');
      await call;
      expect(sdk.spans()).to.have.length(1);
      await until(() => !hasSubscribers('cached-session'));
    });
  });

  it('counts the calls that fail, but not those that are aborted', async () => {
    const [sdk, session, controller] = [registerSdk(world), instrumented(), new AbortController()];
    world.serve(({ path, socket }) => void (path === '/reset' ? socket.destroy() : controller.abort()));
    await rejection(session.get(`${world.url}/reset`));
    await rejection(session.get(world.url, { signal: controller.signal }));
    const points = await sdk.points('errors');
    expect(points.map(({ value, attributes }) => [value, attributes['error.type']])).to.eql([
      [1, 'ECONNRESET'],
    ]);
  });

  it('counts as `stats` does, by attributes that have few values', async () => {
    const sdk = registerSdk(world);
    const session = instrumented(world.session({ ttl: 10 }));
    world.serve(({ headers }) => ({
      status: headers['if-none-match'] ? 304 : 200,
      headers: { etag: '"a"' },
      body: 'four',
    }));
    for (const path of ['/a', '/b', '/a', '/b']) await session.get(world.url + path);
    world.tick(20);
    await session.get(`${world.url}/a`);
    await session.post(world.url);

    const totals = await Promise.all(['hits', 'misses', 'bypasses', 'bytes_saved'].map(sdk.total));
    expect(totals).to.eql([3, 2, 1, 12]);
    expect(session.stats).to.include({ hitRate: 3 / 5, bytesSaved: 12 });
    const [{ value, attributes }] = await sdk.points('hits');
    expect(value).to.equal(2);
    expect(attributes).to.eql({
      'http.request.method': 'GET',
      'server.address': '127.0.0.1',
      'server.port': world.origin.port,
      'http.response.status_code': 200,
      'cached_session.cache_status': 'hit',
      'cached_session.source': 'memory',
    });
  });

  it("counts each fault of a session's cache once", async () => {
    const sdk = registerSdk(world);
    const session = world.session({ store: failingStore('broken') });
    instrumented(session.extend());
    await instrumented(session.extend()).get(world.url);
    await world.session({ store: failingStore('another') }).get(world.url);
    expect(await sdk.total('faults'))
      .to.equal(session.stats.cacheErrors)
      .and.be.above(0);
    expect((await sdk.points('faults'))[0].attributes).to.eql({
      'cached_session.operation': 'read',
      'error.type': 'EIO',
    });
  });

  it('records through providers that are registered later', async () => {
    const session = instrumented();
    await session.get(world.url);
    const sdk = registerSdk(world);
    await session.get(world.url);
    expect([sdk.spans().length, await sdk.total('hits')]).to.eql([1, 1]);
  });

  it('shows a sampler the request, and counts the calls that it drops', async () => {
    const shouldSample = (...args) => ({
      decision:
        SamplingDecision[args[4]['url.full'].endsWith('/health') ? 'NOT_RECORD' : 'RECORD_AND_SAMPLED'],
    });
    const sdk = registerSdk(world, { sampler: { shouldSample } });
    const session = instrumented();
    for (const path of ['/health', '/a']) await session.get(world.url + path);
    expect([valuesOf(sdk, 'url.full'), await sdk.total('misses')]).to.eql([[`${world.url}/a`], 2]);
  });

  for (const step of ['onStart', 'onEnd']) {
    it(`answers and counts a call though a processor throws in ${step}`, async () => {
      const fail = () => expect.fail('thrown by a processor');
      const sdk = registerSdk(world, { processors: [{ onStart() {}, onEnd() {}, [step]: fail }] });
      expect((await instrumented().get(world.url)).text()).to.equal('1');
      expect(await sdk.total('misses')).to.equal(1);
    });
  }

  it('refuses what is not a session', () => {
    for (const value of [undefined, {}]) expect(() => instrument(value)).to.throw(TypeError, 'session');
  });
});
