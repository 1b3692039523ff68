import { context, metrics, propagation, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

/** Registers OpenTelemetry's SDK until the end of the spec, and reads back what it recorded. */
export function registerSdk(world, { processors = [], ...options } = {}) {
  const exporter = new InMemorySpanExporter();
  const reader = new Reader();
  const spanProcessors = [new SimpleSpanProcessor(exporter), ...processors];
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors, ...options }));
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  world.defer(() => [context, metrics, propagation, trace].forEach((api) => api.disable()));

  const points = async (name) => {
    const { scopeMetrics } = (await reader.collect()).resourceMetrics;
    const all = scopeMetrics.flatMap((scope) => scope.metrics);
    return all.find(({ descriptor }) => descriptor.name === `cached_session.${name}`)?.dataPoints ?? [];
  };
  return {
    spans: () =>
      exporter.getFinishedSpans().filter((span) => span.instrumentationScope.name === 'cached-session'),
    points,
    total: async (name) => (await points(name)).reduce((sum, { value }) => sum + value, 0),
  };
}
