import { expect } from 'chai';
import { DIST, startPlain } from '../support/intercepting.js';
import { useWorld } from '../support/world.js';

/** In a process of its own, since OpenTelemetry patches `node:http` as it is loaded. */
async function traced(load, work, url) {
  const { context, propagation, trace } = load('@opentelemetry/api');
  const { AsyncLocalStorageContextManager } = load('@opentelemetry/context-async-hooks');
  const sdk = load('@opentelemetry/sdk-trace-base');
  const exporter = new sdk.InMemorySpanExporter();
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  propagation.setGlobalPropagator(new (load('@opentelemetry/core').W3CTraceContextPropagator)());
  trace.setGlobalTracerProvider(
    new sdk.BasicTracerProvider({ spanProcessors: [new sdk.SimpleSpanProcessor(exporter)] }),
  );
  new (load('@opentelemetry/instrumentation-http').HttpInstrumentation)();
  new (load('@opentelemetry/instrumentation-undici').UndiciInstrumentation)();
  const http = load('node:http');
  const open = (options) => {
    const session = new (load('./index.cjs').CachedSession)({ disk: false, ...options });
    load('./otel.cjs').instrument(session);
    return session;
  };
  const get = () =>
    new Promise((resolve) => http.get(url, (response) => response.resume().on('close', resolve)));
  await work({ open, get, url, install: load('./global.cjs').install });

  process.once('beforeExit', () => {
    const spans = exporter.getFinishedSpans();
    const pathOf = (span) => {
      const parent = spans.find((other) => other.spanContext().spanId === span.parentSpanContext?.spanId);
      const name =
        span.attributes['cached_session.cache_status'] ?? span.instrumentationScope.name.split('-').at(-1);
      return parent ? `${pathOf(parent)} > ${name}` : name;
    };
    console.log(JSON.stringify(spans.map(pathOf)));
  });
}

describe("instrument, beside OpenTelemetry's own instrumentations", () => {
  const world = useWorld();
  /** Each span, after its ancestors. */
  const spansOf = async (work) => {
    const source = `const __name = (value) => value; (${traced})(require, ${work}, '${world.url}')`;
    const { stdout, stderr, status } = await startPlain(['-e', source], { cwd: DIST }).done;
    expect(status, stderr).to.equal(0);
    return JSON.parse(stdout);
  };

  it('has the span of the request under that of a miss, and keeps `traceparent` out of the key', async () => {
    const spans = await spansOf(async ({ open, url }) => {
      const session = open({ matchHeaders: true });
      await session.get(url);
      await session.get(url);
    });
    expect(spans).to.have.members(['miss', 'miss > http', 'hit']);
    expect(world.origin.last.headers).to.have.property('traceparent');
  });

  it('has the same for an installed fetch', async () => {
    const spans = await spansOf(async ({ open, install, url }) => {
      install(open({ matchHeaders: true }));
      await (await fetch(url)).text();
      await (await fetch(url)).text();
    });
    expect(spans).to.have.members(['miss', 'miss > undici', 'hit']);
  });

  it('is under the span of an installed node:http, whose `traceparent` is no part of a key', async () => {
    const spans = await spansOf(async ({ open, install, get }) => {
      install(open());
      await get();
      await get();
    });
    expect(spans).to.include.members(['http > miss', 'http > hit']);
  });

  it('needs `ignoredHeaders` there with `matchHeaders: true`', async () => {
    const spans = await spansOf(async ({ open, install, get }) => {
      for (const ignoredHeaders of [[], ['traceparent']]) {
        const { uninstall } = install(open({ matchHeaders: true, ignoredHeaders }));
        await get();
        await get();
        await uninstall();
      }
    });
    const ours = spans.filter((path) => !path.endsWith('http'));
    expect(ours).to.eql(['http > miss', 'http > miss', 'http > miss', 'http > hit']);
  });
});
