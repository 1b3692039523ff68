import { MAX_TIMER_MS } from './duration.js';

const listenersBySignal = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Runs `listener` when the signal aborts, and returns a function that unsubscribes.
 * However many calls share a signal, it carries one listener, so Node has no leak to warn of.
 */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const listeners = listenersBySignal.get(signal) ?? new Set();
  if (listeners.size === 0) {
    listenersBySignal.set(signal, listeners);
    signal.addEventListener('abort', dispatch);
  }
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener('abort', dispatch);
  };
}

function dispatch(this: AbortSignal): void {
  for (const listener of listenersBySignal.get(this)!) listener();
}

/** Settles as `work` does, unless the signal aborts first. The work itself goes on. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const abort = () => {
      unsubscribe();
      reject(signal.reason);
    };
    const unsubscribe = onAbort(signal, abort);
    if (signal.aborted) abort();
    work.finally(unsubscribe).then(resolve, reject);
  });
}

/** Waits, or rejects with the signal's reason. */
export function sleep(ms: number, signal: AbortSignal | undefined): Promise<void> {
  let timer: NodeJS.Timeout;
  const elapsed = new Promise<void>((resolve) => (timer = setTimeout(resolve, Math.min(ms, MAX_TIMER_MS))));
  return unlessAborted(elapsed, signal).finally(() => clearTimeout(timer));
}
