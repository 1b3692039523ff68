import { isError } from '../../values/check.js';

/** Redis's answers when it can serve nothing for now. */
const NOT_SERVING = new Set(['LOADING', 'BUSY', 'MASTERDOWN', 'CLUSTERDOWN']);
/** Its answers when it can't take even a deletion, and so no invalidation. Out of memory, it still can. */
const NOT_WRITABLE = new Set(['READONLY', 'NOREPLICAS', 'MISCONF']);

/** The code of an error that Redis answered with; `undefined` for a failure to get an answer. */
export function refusalOf(error: unknown): string | undefined {
  const message = isError(error) ? error.message : '';
  // Before Redis 7, an error inside a script comes wrapped.
  return (/^ERR Error running script .*: -([A-Z]{2,}) /.exec(message) ?? /^([A-Z]{2,}) /.exec(message))?.[1];
}

/** Whether an error says that Redis is unavailable, and not just that it refuses one command. */
export function isOutage(error: unknown): boolean {
  const refusal = refusalOf(error);
  return refusal === undefined || NOT_SERVING.has(refusal) || NOT_WRITABLE.has(refusal);
}

export function isNotWritable(error: unknown): boolean {
  return NOT_WRITABLE.has(refusalOf(error) ?? '');
}

/** For `catch`: passes over a refusal that is no outage, such as one for lack of rights. */
export function throwIfOutage(error: unknown): undefined {
  if (isOutage(error)) throw error;
}

export function notConnected(): Error {
  return new Error('The Redis client is not connected. Call client.connect() first');
}

export const CLOSED_MESSAGE = 'The store was closed';
