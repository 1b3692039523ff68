import { dirname, join } from 'node:path';
import { isRecordHead } from '../record.js';
import type { Claims } from './claims.js';
import type { Faults } from './faults.js';
import { BLOCK_BYTES, type Files } from './files.js';
import { RANKS, type Candidate, type Content, type Inventory } from './inventory.js';
import type { Layout } from './layout.js';
import type { Reader } from './reader.js';
import type { Breathe } from './walk.js';

export interface Eviction {
  key: string;
  isDead: boolean;
  isFresh: boolean;
}

/** If more than `allowedBytes` is in use, entries are evicted: down to `targetBytes`, or to the newest if that fits. */
export interface Bounds {
  allowedBytes: number;
  targetBytes: number;
}

export interface RemovalOptions extends Bounds {
  layout: Layout;
  files: Files;
  reader: Reader;
  claims: Claims;
  inventory: Inventory;
  faults: Faults;
  breathe: Breathe;
  /** By the sessions' clock. */
  nowMs: number;
  onEvict: (eviction: Eviction) => void;
}

/**
 * The second half of a sweep: it frees what nothing uses, and then evicts. Whatever has changed since the survey
 * is spared, and whatever is gone counts as freed, so a step can be taken late or twice.
 */
export class Removal {
  readonly #options: RemovalOptions;
  readonly #files: Files;
  readonly #inventory: Inventory;

  constructor(options: RemovalOptions) {
    this.#options = options;
    this.#files = options.files;
    this.#inventory = options.inventory;
  }

  async *removeContent(): AsyncGenerator<void> {
    const { contents, progress } = this.#inventory;
    if (progress.hasGaps && !this.#isShortOfRoom()) return;
    while (progress.position < contents.length) {
      await this.#options.breathe();
      const content = contents[progress.position++]!;
      if (content.references > 0) continue;
      await this.#removeUnused(content);
      yield;
    }
  }

  async *removeEpochs(): AsyncGenerator<void> {
    const { layout, faults, breathe } = this.#options;
    const { epochs, progress } = this.#inventory;
    // An entry that couldn't be read may be outdated, and would be current again without its epoch.
    if (progress.hasGaps) return;
    const isShortOfRoom = this.#isShortOfRoom();
    let position = 0;
    for (const [name, { mtimeMs, bytes, isOld, isUsed }] of epochs) {
      await breathe();
      if (++position <= progress.position || isUsed || !(isOld || isShortOfRoom)) continue;
      const path = join(layout.epochs, name);
      if (await faults.tolerate(this.#files.removeIfUnchanged(path, { mtimeMs }))) progress.bytes -= bytes;
      progress.position = position;
      yield;
    }
  }

  async *evict(): AsyncGenerator<void> {
    const { targetBytes, allowedBytes, faults, breathe } = this.#options;
    const { candidates, contents, progress } = this.#inventory;
    if (progress.position === 0 && !this.#isShortOfRoom()) return;
    while (candidates.size > 0 && progress.bytes > (candidates.size === 1 ? allowedBytes : targetBytes)) {
      await breathe();
      const candidate = candidates.peek()!;
      const isGone = await faults.tolerate(this.#removeEntry(candidate));
      this.#inventory.record([isGone ? 'evicted' : 'spared']);
      for (const index of isGone ? candidate.contents : []) {
        if (contents[index]!.references === 0) await this.#removeUnused(contents[index]!);
      }
      progress.position++;
      yield;
    }
  }

  #isShortOfRoom(): boolean {
    return this.#inventory.progress.bytes > this.#options.allowedBytes;
  }

  async #removeEntry(candidate: Candidate): Promise<boolean> {
    const { layout, reader, nowMs, onEvict } = this.#options;
    const path = join(layout.index, candidate.name);
    const entry = await reader.entryAt(path);
    if (!(await this.#files.removeIfUnchanged(path, candidate))) return false;
    await this.#countAsFreed(path, candidate.bytes);
    if (isRecordHead(entry?.metadata)) {
      const isFresh = nowMs < (entry.metadata.expiresAt ?? Infinity);
      onEvict({ key: entry.key, isDead: candidate.rank === RANKS.dead, isFresh });
    }
    return true;
  }

  async #removeUnused({ name, mtimeMs, bytes }: Content): Promise<void> {
    const { layout, claims, faults } = this.#options;
    const path = join(layout.content, name);
    if (mtimeMs !== null && (await faults.tolerate(claims.removeUnclaimed(path, mtimeMs))))
      await this.#countAsFreed(path, bytes);
  }

  /** Also removes the folders that the file leaves empty. */
  async #countAsFreed(path: string, bytes: number): Promise<void> {
    const { progress } = this.#inventory;
    progress.bytes -= bytes;
    for (const folder of [dirname(path), dirname(dirname(path))]) {
      if (!(await this.#files.removeIfEmpty(folder))) return;
      progress.bytes -= BLOCK_BYTES;
    }
  }
}
