import type { Attributes, Span } from '@opentelemetry/api';
import type { CallMessage, StartMessage } from '../diagnostics/messages.js';
import { runCallIn } from '../diagnostics/publisher.js';
import { loadApi } from './api.js';
import { errorTypeOf, METHOD, OTHER_METHOD, responseAttributesOf, SCOPE } from './attributes.js';

/** Starts a span under the caller's, and makes it the active one for the call. */
export function startSpan(start: StartMessage, request: Attributes): Span {
  const { context, SpanKind, trace } = loadApi();
  const isOther = request[METHOD] === OTHER_METHOD;
  const attributes = {
    'url.full': start.url,
    ...(isOther && { 'http.request.method_original': start.method }),
    ...request,
  };
  const name = isOther ? 'HTTP' : start.method;
  const span = trace.getTracer(SCOPE).startSpan(name, { kind: SpanKind.CLIENT, attributes });
  runCallIn(start, (work) => context.with(trace.setSpan(context.active(), span), work));
  return span;
}

export function endSpan(span: Span, call: CallMessage): void {
  span.setAttributes(responseAttributesOf(call));
  const errorType = errorTypeOf(call);
  if (errorType !== undefined) {
    span.setAttribute('error.type', errorType);
    span.setStatus({
      code: loadApi().SpanStatusCode.ERROR,
      ...(call.error && { message: call.error.message }),
    });
  }
  span.end();
}
