/** What the directory and the SQLite file do alike, in their own ways. */

/** An unused epoch outlasts the requests that other processes began before it. */
export const EPOCH_KEPT_MS = 5 * 60 * 1000;

/** Uses are saved in batches, at least this far apart, and in about this share of the time at most. */
const USES = { minIntervalMs: 50, maxTimeShare: 0.05 };

/** Past this many unsaved uses, the rest are forgotten. */
export const MAX_PENDING_USES = 50_000;

/** The time until the next batch of uses, after one that took `workedMs`. */
export function useIntervalMs(workedMs = 0): number {
  return Math.max(USES.minIntervalMs, workedMs / USES.maxTimeShare);
}
