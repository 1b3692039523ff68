import { unlessAborted } from '../values/abort.js';
import { sha256 } from '../values/hash.js';
import { ignore } from '../values/queue.js';
import type { LowerTier } from '../tiers/lower-tier.js';
import type { Lifecycle } from './lifecycle.js';
import type { SharedRequest } from './shared-request.js';

const MAX_WAIT_MS = 30_000;

/** Waits for this process's turn to fetch, but for no longer than the timeout of any call that waits with it. */
export async function awaitLease(
  store: LowerTier['store'],
  id: string,
  shared: SharedRequest,
  lifecycle: Lifecycle,
): Promise<void> {
  const controller = new AbortController();
  const giveUp = () => controller.abort();
  const timer = setTimeout(giveUp, MAX_WAIT_MS);
  shared.onOverdue = giveUp;
  shared.onCancel(giveUp);
  const take = async () => {
    const release = await store.lease!(sha256(id), controller.signal);
    shared.when('stalled', () => lifecycle.finishInBackground(release));
  };
  // The lookup before it and the write after it report the store's faults.
  await unlessAborted(take(), controller.signal).catch(ignore);
  clearTimeout(timer);
  shared.signal.throwIfAborted();
}
