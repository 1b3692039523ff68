import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Attributes, Span } from '@opentelemetry/api';
import { CHANNEL_NAME } from '../diagnostics/channel.js';
import type { CallMessage, DiagnosticMessage, StartMessage } from '../diagnostics/messages.js';
import type { Publisher } from '../diagnostics/publisher.js';
import { setupOf, type CachedSession } from '../session/cached-session.js';
import { invalidSecret } from '../values/check.js';
import { loadApi } from './api.js';
import { requestAttributesOf } from './attributes.js';
import { countCall, countFault } from './counters.js';
import { endSpan, startSpan } from './spans.js';

/** How often each session is instrumented; and each cache, by way of any session that shares it. */
const sessions = new WeakMap<Publisher, number>();
const caches = new WeakMap<Publisher, number>();

const running = new Map<number, { request: Attributes; span: Span | undefined }>();
let instrumentations = 0;
let isSubscribed = false;

/**
 * Gives each call of a session and its extensions a span, and counts hits, misses, bytes and faults, through the
 * global OpenTelemetry providers. Returns a function that undoes it. Instrumenting twice takes undoing twice, and
 * records nothing twice.
 */
export function instrument(session: CachedSession): () => void {
  const setup = Object(session) === session ? setupOf(session) : undefined;
  if (!setup) throw invalidSecret('session', session, 'a CachedSession of this copy of cached-session');
  // Now, so that a missing package fails this and not each message.
  loadApi();
  const [own, cache] = [setup.monitor.publisher, setup.shared.monitor.publisher];
  const count = (change: 1 | -1) => {
    sessions.set(own, (sessions.get(own) ?? 0) + change);
    caches.set(cache, (caches.get(cache) ?? 0) + change);
    instrumentations += change;
    updateSubscription();
  };
  count(1);
  let isUndone = false;
  return () => {
    if (!isUndone) count(-1);
    isUndone = true;
  };
}

/** A span that has begun is ended, though its session is no longer instrumented. */
function updateSubscription(): void {
  const isNeeded = instrumentations > 0 || running.size > 0;
  if (isNeeded !== isSubscribed) (isNeeded ? subscribe : unsubscribe)(CHANNEL_NAME, onMessage);
  isSubscribed = isNeeded;
}

function onMessage(published: unknown): void {
  const message = published as DiagnosticMessage;
  attempt(() => {
    // Another copy of the package has the same channel, and ids of its own.
    const publisher = setupOf(message.session)?.monitor.publisher;
    if (!publisher) return;
    if (message.type === 'start' && isInstrumented(publisher)) onStart(message);
    else if (message.type === 'call') onCall(message);
    else if (message.type === 'fault' && caches.get(publisher)) countFault(message);
  });
}

function isInstrumented(publisher: Publisher | undefined): boolean {
  return publisher !== undefined && (Boolean(sessions.get(publisher)) || isInstrumented(publisher.parent));
}

function onStart(start: StartMessage): void {
  const request = requestAttributesOf(start);
  running.set(start.id, { request, span: attempt(() => startSpan(start, request)) });
}

function onCall(call: CallMessage): void {
  const started = running.get(call.id);
  if (!started) return;
  running.delete(call.id);
  // Later, since Node 20 may skip another subscriber if one leaves while a message is being published.
  if (instrumentations === 0) queueMicrotask(updateSubscription);
  attempt(() => countCall(call, started.request));
  if (started.span) endSpan(started.span, call);
}

/** A sampler or a processor may throw, and Node makes a subscriber's error an uncaught exception. */
function attempt<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch (error) {
    loadApi().diag.error('cached-session could not record a call or a fault', error);
    return undefined;
  }
}
