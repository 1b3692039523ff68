/** A cache that draws on the budget. */
export interface Account {
  readonly bytes: number;
  evictOldest(): void;
}

/** Remembered requests only save time, so they give way to entries, down to this share. */
const REQUESTS_SHARE = 1 / 4;

/** Where they have no room, one in this many is let in, so that a scan of more than fit doesn't push them all out. */
const ADMISSION_INTERVAL = 8;

const UNUSED: Account = { bytes: 0, evictOldest() {} };

/** `memory.maxSize`: one limit for the memory tier's entries and for the requests that lead to them. */
export class MemoryBudget {
  entries = UNUSED;
  requests = UNUSED;

  #refusals = 0;

  constructor(readonly maxBytes: number) {}

  get freeBytes(): number {
    return this.maxBytes - this.entries.bytes - this.requests.bytes;
  }

  /** Whether an entry of this size can stay, once the others have gone. */
  canHoldEntry(bytes: number): boolean {
    return bytes <= this.maxBytes * (1 - REQUESTS_SHARE);
  }

  admitsRequest(bytes: number): boolean {
    const shareBytes = this.maxBytes * REQUESTS_SHARE;
    const hasRoom = bytes <= this.freeBytes || this.requests.bytes + bytes <= shareBytes;
    return hasRoom || (bytes <= shareBytes && ++this.#refusals % ADMISSION_INTERVAL === 0);
  }

  /** Call it after adding to either account. */
  enforce(): void {
    const { entries, requests, maxBytes } = this;
    while (this.freeBytes < 0)
      (requests.bytes > maxBytes * REQUESTS_SHARE ? requests : entries).evictOldest();
  }
}
