/** A cache that draws on the budget. */
export interface Account {
  readonly bytes: number;
  evictOldest(): void;
}

/** Remembered requests only save time, so they give way to entries, down to this share. */
const REQUESTS_SHARE = 1 / 4;

const UNUSED: Account = { bytes: 0, evictOldest() {} };

/** `memory.maxSize`: one limit for the memory tier's entries and for the requests that lead to them. */
export class MemoryBudget {
  entries = UNUSED;
  requests = UNUSED;

  constructor(readonly maxBytes: number) {}

  /** Call it after adding to either account. */
  enforce(): void {
    const { entries, requests, maxBytes } = this;
    while (entries.bytes + requests.bytes > maxBytes) {
      (requests.bytes > maxBytes * REQUESTS_SHARE ? requests : entries).evictOldest();
    }
  }
}
