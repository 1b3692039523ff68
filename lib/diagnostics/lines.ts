/** The messages as `NODE_DEBUG` prints them. */
import type { CacheDecision, CallMessage, DiagnosticError, DiagnosticMessage } from './messages.js';
import type { DiagnosticReason, DiagnosticResponse } from './messages.js';

/** Enough to tell two keys apart, and to match an eviction with its call. */
const KEY_LENGTH = 8;

const WRITES = { stored: 'stored', pending: 'write pending' };

export function linesOf(message: DiagnosticMessage): string[] {
  switch (message.type) {
    case 'start':
      return [];
    case 'call':
      return callLinesOf(message);
    case 'write': {
      const { method, url, isStored, reason, error, key } = message;
      const failure = error && `not stored: ${errorOf(error)}`;
      const result = isStored ? 'stored' : (reasonOf('reason', reason) ?? failure);
      return [join(`write ${method} ${url}`, result, keyOf(key))];
    }
    case 'invalidate':
      return [`invalidate ${message.url} cause=${message.cause}`];
    case 'evict':
      return [join(`evict from ${message.source} reason=${message.reason}`, keyOf(message.key))];
    case 'fault':
      return [`fault ${message.operation} ${message.code} (${message.message})`];
    case 'skip':
      return [`skip ${message.method} ${message.url} cause=${message.cause}`];
  }
}

function callLinesOf({ method, url, redirects, response, error, isAborted }: CallMessage): string[] {
  const lines = (response ? [...redirects, response] : []).map(responseOf);
  if (error) lines.push(`${method} ${url} ${isAborted ? 'aborted' : 'failed'}: ${errorOf(error)}`);
  return lines;
}

function responseOf({ method, url, status, decision }: DiagnosticResponse): string {
  return `${method} ${url} ${status} ${decision ? decisionOf(decision) : 'followed'}`;
}

function decisionOf(decision: CacheDecision): string {
  const { cacheStatus, source, forwardedFor, reason, write, key, savedBytes } = decision;
  // Unless something kept the response out of the cache, its reason repeats why it was forwarded.
  const isRepeat = write === 'stored' || write === 'pending';
  return join(
    source === 'network' ? cacheStatus : `${cacheStatus} from ${source}`,
    cacheStatus === 'miss' && savedBytes > 0 ? `resumed at ${savedBytes}` : undefined,
    reasonOf('forwardedFor', forwardedFor),
    isRepeat ? WRITES[write] : reasonOf('reason', reason),
    key && keyOf(key),
  );
}

function reasonOf(name: string, reason: DiagnosticReason | undefined): string | undefined {
  return reason && `${name}=${reason.code} (${reason.words})`;
}

function errorOf({ name, code, message }: DiagnosticError): string {
  return `${code ?? name} (${message})`;
}

function keyOf(key: string): string {
  return `key=${key.slice(0, KEY_LENGTH)}`;
}

function join(...parts: (string | undefined)[]): string {
  return parts.filter(Boolean).join(' ');
}
