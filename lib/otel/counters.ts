import type { Attributes, MeterProvider } from '@opentelemetry/api';
import type { CallMessage, FaultMessage } from '../diagnostics/messages.js';
import { remember } from '../values/remember.js';
import { loadApi } from './api.js';
import { errorTypeOf, responseAttributesOf, SCOPE } from './attributes.js';

const countersOf = remember((provider: MeterProvider) => {
  const meter = provider.getMeter(SCOPE);
  const counter = (name: string, unit: string, description: string) =>
    meter.createCounter(`cached_session.${name}`, { unit, description });
  return {
    hits: counter('hits', '{call}', 'Calls that the cache answered'),
    misses: counter('misses', '{call}', 'Calls that the cache could not answer'),
    bypasses: counter('bypasses', '{call}', 'Calls that neither read nor wrote the cache'),
    errors: counter('errors', '{call}', 'Calls that ended in an error'),
    bytesSaved: counter('bytes_saved', 'By', 'Body bytes that the origin did not have to send'),
    faults: counter('faults', '{fault}', 'Faults in the cache'),
  };
});

/** Asked for each time, since a counter that is made before a provider is registered never records. */
function counters() {
  return countersOf(loadApi().metrics.getMeterProvider());
}

export function countCall(call: CallMessage, request: Attributes): void {
  const errorType = call.error && errorTypeOf(call);
  if (errorType) counters().errors.add(1, { 'error.type': errorType, ...request });
  if (!call.response) return;
  const { cacheStatus, savedBytes } = call.response.decision;
  const { hits, misses, bypasses, bytesSaved } = counters();
  const attributes = Object.assign(responseAttributesOf(call), request);
  (cacheStatus === 'miss' ? misses : cacheStatus === 'bypass' ? bypasses : hits).add(1, attributes);
  if (savedBytes > 0) bytesSaved.add(savedBytes, attributes);
}

export function countFault({ operation, code }: FaultMessage): void {
  counters().faults.add(1, { 'cached_session.operation': operation, 'error.type': code });
}
