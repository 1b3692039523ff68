import { failure } from '../../values/check.js';

/** Calls `onExpiry` after `ms`, unless the function that it returns is called first. */
export function setDeadline(ms: number, onExpiry: (error: Error) => void, isBackground = false): () => void {
  let isCancelled = false;
  const expire = () => {
    if (isCancelled) return;
    onExpiry(failure(`no reply within ${Math.round(ms)} ms`, 'ETIMEDOUT'));
  };
  // After one more poll, since a stalled event loop may have the reply waiting.
  const timer = setTimeout(() => setImmediate(expire), ms);
  if (isBackground) timer.unref();
  return () => {
    isCancelled = true;
    clearTimeout(timer);
  };
}
