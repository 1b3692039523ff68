import { Content } from '../models/content.js';
import type { EntryHead } from '../models/entry.js';
import { CAPACITY, RECLAIM, type Capacity } from '../stores/store.js';
import { ignore } from '../values/queue.js';
import type { Address, StoredEntry } from './stored-entry.js';
import type { Tiers } from './tiers.js';

/**
 * The records of manifests and segments. They are kept in the lower tier alone, so that a download doesn't empty
 * the memory tier, or in memory if there is no other.
 */
export class PartialRecords {
  constructor(
    private readonly tiers: Tiers,
    private readonly clock: () => number,
  ) {}

  get isWritable(): boolean {
    const { lower, memory } = this.tiers;
    return lower ? lower.repairs : memory !== undefined;
  }

  async capacity(): Promise<Capacity> {
    const { lower, memory } = this.tiers;
    const inMemory = { limitBytes: memory?.maxBodyBytes ?? 0, freeBytes: 0 };
    return lower ? lower.store[CAPACITY]().catch(() => ({ limitBytes: 0, freeBytes: 0 })) : inMemory;
  }

  async get(key: string, address: Address, isHeadOnly = false): Promise<StoredEntry | undefined> {
    const { lower } = this.tiers;
    if (!lower) return this.tiers.inMemory(key, this.clock())[0];
    const slot = await lower.read(key, address, isHeadOnly);
    if (slot.kind !== 'entry') return undefined;
    this.tiers.touch(slot.entry);
    return slot.entry;
  }

  async bytesOf(entry: StoredEntry | undefined): Promise<Buffer | undefined> {
    if (!entry) return undefined;
    return (entry.body instanceof Content ? entry.body : await this.tiers.lower!.load(entry))?.bytes;
  }

  /** As a 206, so that whatever lists the store can't take it for a whole response. */
  async put(key: string, whole: EntryHead, bytes: Buffer): Promise<boolean> {
    const { lower, memory } = this.tiers;
    const head = { ...whole, key, status: 206, size: bytes.length };
    if (lower) return lower.writePatiently(key, head, bytes);
    memory!.delete(key);
    return memory!.add({ head, body: new Content(bytes), slot: undefined, source: 'memory' }, this.clock());
  }

  /** Frees the room of deleted records now, since a script may end before any sweep would. */
  async reclaim(): Promise<void> {
    await this.tiers.lower?.store[RECLAIM]?.().catch(ignore);
  }

  async delete(key: string): Promise<void> {
    this.tiers.memory?.delete(key);
    await this.tiers.lower?.delete(key);
  }
}
