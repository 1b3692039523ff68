import { randomUUID } from 'node:crypto';
import type { Stats } from 'node:fs';
import { dirname, join } from 'node:path';
import { isDead, isOtherVersion, isRecordHead, LARGE_BODY_BYTES } from '../record.js';
import { BLOCK_BYTES, roomOf, type Files } from './files.js';
import { ALGORITHM, type Layout } from './layout.js';
import { isOwnerGone, ownerTag } from './owner.js';
import type { Reader } from './reader.js';
import { isFanOutFolder, walk, type Breathe, type Visited } from './walk.js';

/** A temporary file of an unknown owner is left this long. */
const ABANDONED_AFTER_MS = 60 * 60 * 1000;
/** An unused epoch outlasts the requests that other processes began before it. */
const EPOCH_KEPT_MS = 5 * 60 * 1000;
/** A streamed body can't be written again, so it gets time to be indexed. */
const STREAM_GRACE_MS = 2000;
const TEMPORARY_NAME = /^([\da-f]{8}p\d+-.*|[\da-f]{8}(-[\da-f-]{27})?)$/;

export interface Eviction {
  key: string;
  isDead: boolean;
  isFresh: boolean;
}

export interface SweepOptions {
  layout: Layout;
  files: Files;
  reader: Reader;
  breathe: Breathe;
  /** By the sessions' clock. */
  nowMs: number;
  /** If more than this is in use, entries are evicted: down to `targetBytes`, or to the newest entry if that fits. */
  allowedBytes: number;
  targetBytes: number;
  onEvict: (eviction: Eviction) => void;
}

interface Candidate extends Eviction {
  bucket: string;
  content: string;
  bytes: number;
  usedAt: number;
}

/** One pass over a directory that frees what nothing uses, and then evicts. It is safe beside writers. */
export class Sweep {
  readonly #options: SweepOptions;
  readonly #files: Files;
  readonly #startedAt = Date.now();
  readonly #candidates: Candidate[] = [];
  readonly #references = new Map<string, number>();
  /** The groups that have an epoch but, so far, no record in it. */
  readonly #idleEpochs = new Set<string>();
  #bytes = 0;

  constructor(options: SweepOptions) {
    this.#options = options;
    this.#files = options.files;
  }

  /** Resolves to the bytes in use afterwards. */
  async run(): Promise<number> {
    const { layout, breathe } = this.#options;
    const groups = new Set(await this.#files.list(layout.epochs));
    for (const group of groups) this.#idleEpochs.add(group);

    for await (const visited of walk(this.#files, layout.index, breathe)) {
      if (visited.isCacheFile) await this.#visitBucket(visited, groups);
      else await this.#visitOther(visited);
    }
    for (const algorithm of await this.#files.list(layout.content)) {
      for await (const visited of walk(this.#files, join(layout.content, algorithm), breathe)) {
        if (!visited.isCacheFile) await this.#visitOther(visited);
        else if (this.#references.has(visited.path)) this.#bytes += roomOf(visited.stats);
        else if ((await this.#removeContent(visited.path)) === 0) this.#bytes += roomOf(visited.stats);
      }
    }
    await this.#countFixedFiles();
    await this.#visitEpochs(groups);
    await this.#evict();
    // Counted last, so that a body on its way in evicts nothing before it is known to fit.
    return this.#bytes + (await this.#visitTemporaries());
  }

  async #visitBucket({ path, stats }: Visited, groups: ReadonlySet<string>): Promise<void> {
    const { layout, reader, nowMs } = this.#options;
    const entry = await reader.entryAt(path);
    const head = entry?.metadata;
    const isOurs = isRecordHead(head) && !isOtherVersion(head);
    const hasEpoch = isOurs && (head.epoch !== '' || groups.has(head.group));
    const isOutdated = hasEpoch && head.epoch !== (await reader.epoch(head.group));
    const isUnreadable = !entry && (stats.size > 0 || this.#startedAt - stats.mtimeMs > EPOCH_KEPT_MS);
    if ((isOutdated || isUnreadable) && (await this.#removeIfUnchanged(path, stats.mtimeMs))) return;

    const bytes = roomOf(stats);
    this.#bytes += bytes;
    // Another program's entry may list several hashes.
    const paths = entry?.integrity!.split(' ').map((integrity) => layout.contentOf(integrity)) ?? [];
    for (const content of paths) this.#references.set(content, (this.#references.get(content) ?? 0) + 1);
    if (!entry || !isOurs) return;
    this.#idleEpochs.delete(head.group);
    this.#candidates.push({
      key: entry.key,
      bucket: path,
      content: paths[0]!,
      bytes,
      usedAt: stats.mtimeMs,
      isDead: isDead(head, nowMs),
      isFresh: nowMs < (head.expiresAt ?? Infinity),
    });
  }

  async #visitOther(visited: Visited): Promise<void> {
    if (!isFanOutFolder(visited) || !(await this.#files.removeIfEmpty(visited.path))) {
      this.#bytes += roomOf(visited.stats);
    }
  }

  async #countFixedFiles(): Promise<void> {
    const { root, index, content, temporary, side, epochs } = this.#options.layout;
    const sideFiles = (await this.#files.list(side)).map((name) => join(side, name));
    for (const path of new Set([
      root,
      index,
      content,
      join(content, ALGORITHM),
      temporary,
      side,
      epochs,
      ...sideFiles,
    ])) {
      const stats = await this.#files.stat(path);
      if (stats) this.#bytes += roomOf(stats);
    }
  }

  async #visitEpochs(groups: ReadonlySet<string>): Promise<void> {
    const { layout, breathe, allowedBytes } = this.#options;
    const isShortOfRoom = this.#bytes + groups.size * BLOCK_BYTES > allowedBytes;
    const keptSince = this.#startedAt - (isShortOfRoom ? 0 : EPOCH_KEPT_MS);
    for (const group of groups) {
      await breathe();
      const path = join(layout.epochs, group);
      const stats = await this.#files.stat(path);
      if (!stats?.isFile()) continue;
      if (this.#idleEpochs.has(group) && stats.mtimeMs < keptSince) await this.#files.remove(path);
      else this.#bytes += roomOf(stats);
    }
  }

  async #visitTemporaries(): Promise<number> {
    const { temporary } = this.#options.layout;
    let bytes = 0;
    for (const name of await this.#files.list(temporary)) {
      const path = join(temporary, name);
      const stats = await this.#files.stat(path);
      if (!stats?.isFile()) continue;
      const isAbandoned = isOwnerGone(name) || this.#startedAt - stats.mtimeMs > ABANDONED_AFTER_MS;
      if (TEMPORARY_NAME.test(name) && isAbandoned) await this.#files.remove(path);
      else bytes += roomOf(stats);
    }
    return bytes;
  }

  async #evict(): Promise<void> {
    const { targetBytes, allowedBytes, breathe, onEvict } = this.#options;
    if (this.#bytes <= allowedBytes) return;
    this.#candidates.sort((a, b) => Number(b.isDead) - Number(a.isDead) || a.usedAt - b.usedAt);
    for (const candidate of this.#candidates) {
      if (this.#bytes <= (candidate === this.#candidates.at(-1) ? allowedBytes : targetBytes)) return;
      await breathe();
      const { bucket, content } = candidate;
      if (!(await this.#removeIfUnchanged(bucket, candidate.usedAt))) continue;
      this.#bytes -= candidate.bytes + (await this.#removeEmptyParents(bucket));
      const references = this.#references.get(content)! - 1;
      this.#references.set(content, references);
      if (references === 0) {
        this.#bytes -= (await this.#removeContent(content)) + (await this.#removeEmptyParents(content));
      }
      onEvict(candidate);
    }
  }

  async #removeIfUnchanged(path: string, mtimeMs: number): Promise<boolean> {
    return (await this.#files.stat(path))?.mtimeMs === mtimeMs && this.#files.remove(path);
  }

  async #removeEmptyParents(path: string): Promise<number> {
    if (!(await this.#files.removeIfEmpty(dirname(path)))) return 0;
    return (await this.#files.removeIfEmpty(dirname(dirname(path)))) ? 2 * BLOCK_BYTES : BLOCK_BYTES;
  }

  /**
   * Removes content unless a writer has claimed it since the sweep began, and gives the bytes freed. It is moved
   * aside and looked at again, so a claim either is seen here or fails there, and then the writer writes again.
   */
  async #removeContent(path: string): Promise<number> {
    if (!(await this.#statIfUnclaimed(path))) return 0;
    const aside = join(this.#options.layout.temporary, `${ownerTag()}-${randomUUID()}`);
    if (!(await this.#files.rename(path, aside))) return 0;
    const stats = await this.#statIfUnclaimed(aside);
    await (stats ? this.#files.remove(aside) : this.#files.rename(aside, path));
    return stats ? roomOf(stats) : 0;
  }

  async #statIfUnclaimed(path: string): Promise<Stats | undefined> {
    const stats = await this.#files.stat(path);
    // A claim sets whole milliseconds. Any other time is that of a write that is about to be indexed.
    const isArriving =
      stats && stats.size > LARGE_BODY_BYTES && Math.abs(stats.mtimeMs - Math.round(stats.mtimeMs)) > 0.002;
    const claimedSince = this.#startedAt - (isArriving ? STREAM_GRACE_MS : 1);
    return stats && stats.mtimeMs < claimedSince ? stats : undefined;
  }
}
