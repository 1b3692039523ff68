import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { INVALID_SPAN_CONTEXT, metrics, trace } from '@opentelemetry/api';
import { CachedSession } from 'cached-session';
import { instrument } from 'cached-session/otel';

const recorded = [];
trace.setGlobalTracerProvider({
  getTracer: () => ({
    startSpan: (name) => recorded.push(name) && trace.wrapSpanContext(INVALID_SPAN_CONTEXT),
  }),
});
const meter = { createCounter: (name) => ({ add: () => recorded.push(name) }) };
metrics.setGlobalMeterProvider({ getMeter: () => meter });

const session = new CachedSession({ disk: false, cacheMode: 'only-if-cached' });
instrument(session);
await session.get('http://127.0.0.1/');
assert.deepEqual(recorded, ['GET', 'cached_session.misses']);
assert.equal(instrument, createRequire(import.meta.url)('cached-session/otel').instrument);
console.log('OpenTelemetry works.');
