import { basename, join, sep } from 'node:path';
import { groupsOf, isLegacy, PATH_GROUP_LENGTH } from '../../values/envelope.js';
import { isDead, isOtherVersion, isRecordHead, type RecordHead } from '../record.js';
import { EPOCH_KEPT_MS } from '../upkeep-terms.js';
import { isOlderThan } from './age.js';
import type { Faults } from './faults.js';
import { roomOf, type Files } from './files.js';
import { RANKS, type Inventory } from './inventory.js';
import type { Layout } from './layout.js';
import { isOwnerGone } from '../../values/owner.js';
import type { Reader } from './reader.js';
import { LEVELS, walk, type Breathe, type Visited } from './walk.js';

/** A temporary file whose owner may be alive is left this long. */
const ABANDONED_AFTER_MS = 60 * 60 * 1000;
/** A writer creates an index file a moment before it appends to it. */
const EMPTY_BUCKET_KEPT_MS = 5 * 60 * 1000;
/** A use that is dated this far ahead was noted by a wrong clock, and would outrank every real one. */
const MISDATED_AFTER_MS = 24 * 60 * 60 * 1000;
const TEMPORARY_NAME = /^([\da-f]{8}p\d+-.*|[\da-f]{8}(-[\da-f-]{27})?)$/;

export interface SurveyOptions {
  layout: Layout;
  files: Files;
  reader: Reader;
  inventory: Inventory;
  faults: Faults;
  breathe: Breathe;
  /** By the sessions' clock. */
  nowMs: number;
}

/**
 * The first half of a sweep: it fills the inventory, and removes what is useless whatever else there is.
 * A phase yields wherever the sweep may stop, and goes on from the inventory's progress.
 */
export class Survey {
  readonly #options: SurveyOptions;
  readonly #files: Files;
  readonly #inventory: Inventory;
  #hasMetLegacy = false;

  constructor(options: SurveyOptions) {
    this.#options = options;
    this.#files = options.files;
    this.#inventory = options.inventory;
  }

  /** Counts the files outside the trees, and removes abandoned temporary ones. */
  async begin(): Promise<void> {
    const { layout, faults, breathe } = this.#options;
    const { root, index, content, temporary, side, epochs, journal } = layout;
    const { progress } = this.#inventory;
    const sideFiles = (await this.#files.list(side)).map((name) => join(side, name));
    for (const path of new Set([root, index, content, temporary, side, epochs, ...sideFiles])) {
      const stats = path === journal ? undefined : await faults.tolerate(this.#files.stat(path));
      if (stats) progress.bytes += roomOf(stats);
    }
    for await (const name of this.#files.names(temporary)) {
      await breathe();
      const path = join(temporary, name);
      const stats = await faults.tolerate(this.#files.stat(path));
      if (!stats?.isFile()) continue;
      const isAbandoned =
        TEMPORARY_NAME.test(name) && (isOwnerGone(name) || isOlderThan(ABANDONED_AFTER_MS, stats, name));
      if (!isAbandoned || !(await faults.tolerate(this.#files.remove(path, stats.size))))
        progress.temporaryBytes += roomOf(stats);
    }
  }

  async *noteEpochs(): AsyncGenerator<void> {
    const { layout, faults, breathe } = this.#options;
    for await (const name of this.#files.names(layout.epochs)) {
      await breathe();
      if (this.#inventory.epochs.has(name)) continue;
      const path = join(layout.epochs, name);
      const stats = await faults.tolerate(this.#files.stat(path));
      if (!stats?.isFile()) continue;
      const epoch = await faults.tolerate(this.#files.read(path));
      const isOld = epoch !== undefined && isOlderThan(EPOCH_KEPT_MS, stats, epoch);
      this.#inventory.record(['epoch', name, stats.mtimeMs, roomOf(stats), isOld]);
      this.#inventory.progress.bytes += roomOf(stats);
      yield;
    }
  }

  noteContent(): AsyncGenerator<void> {
    return this.#walk('content', (name, { stats }) => {
      this.#inventory.record(['content', name, stats.mtimeMs, roomOf(stats)]);
      return true;
    });
  }

  readIndex(): AsyncGenerator<void> {
    return this.#walk('index', (name, visited) => this.#visitBucket(name, visited));
  }

  /** `visit` says whether a file is still there. */
  async *#walk(
    tree: 'content' | 'index',
    visit: (name: string, visited: Visited) => Promise<boolean> | boolean,
  ): AsyncGenerator<void> {
    const { layout, faults, breathe } = this.#options;
    const { progress } = this.#inventory;
    const passOver = (error: unknown) => {
      faults.note(error);
      progress.hasGaps ||= tree === 'index';
      return undefined;
    };
    const files = {
      list: (path: string) => this.#files.list(path).catch((error: unknown) => passOver(error) ?? []),
      stat: (path: string) => this.#files.stat(path).catch(passOver),
    };
    let lastKept = '';
    for await (const visited of walk(
      { files, breathe },
      layout[tree],
      LEVELS[tree],
      progress.after.split(sep),
    )) {
      const { path, stats, kind } = visited;
      const name = path.slice(layout[tree].length + 1);
      let isKept = true;
      if (kind === 'file') isKept = (await Promise.resolve(visit(name, visited)).catch(passOver)) ?? true;
      else if (kind === 'folder' && !lastKept.startsWith(name))
        isKept = !(await this.#files.removeIfEmpty(path));
      if (isKept) {
        progress.bytes += roomOf(stats);
        lastKept = name;
      }
      progress.after = name;
      yield;
    }
  }

  async #visitBucket(name: string, { path, stats }: Visited): Promise<boolean> {
    const { reader, faults } = this.#options;
    const entry = await reader.entryAt(path);
    const head =
      isRecordHead(entry?.metadata) && !isOtherVersion(entry.metadata) ? entry.metadata : undefined;
    const isUseless = entry
      ? head && (await faults.tolerate(this.#isOutdated(head)))
      : stats.size > 0 || Date.now() - stats.mtimeMs > EMPTY_BUCKET_KEPT_MS;
    if (isUseless && (await faults.tolerate(this.#files.removeIfUnchanged(path, stats)))) return false;
    if (!entry) return true;

    const contents = await this.#contentsOf(entry.integrity!);
    if (!head) {
      this.#inventory.record(['foreign', contents]);
      return true;
    }
    // An outdated entry that stays needs its epoch too, or it would be current again.
    for (const epoch of this.#epochsUsedBy(head)) {
      if (this.#inventory.epochs.get(epoch)?.isUsed === false) this.#inventory.record(['epochUsed', epoch]);
    }
    const rank = this.#rankOf(head, stats.mtimeMs);
    this.#inventory.record(['entry', name, stats.mtimeMs, stats.size, roomOf(stats), rank, contents]);
    return true;
  }

  async #isOutdated(head: RecordHead): Promise<boolean> {
    for (const { group, epoch } of groupsOf(head)) {
      const hasEpoch = epoch !== '' || this.#inventory.epochs.has(this.#epochNameOf(group));
      if (hasEpoch && epoch !== (await this.#options.reader.epoch(group))) return true;
    }
    return false;
  }

  /** A record of 0.1.0 doesn't name its path, so the first one keeps the epochs of all paths. */
  #epochsUsedBy(head: RecordHead): string[] {
    const own = groupsOf(head).map(({ group }) => this.#epochNameOf(group));
    if (!isLegacy(head) || this.#hasMetLegacy) return own;
    this.#hasMetLegacy = true;
    return [
      ...own,
      ...[...this.#inventory.epochs.keys()].filter((name) => name.length === PATH_GROUP_LENGTH),
    ];
  }

  #epochNameOf(group: string): string {
    return basename(this.#options.layout.epochOf(String(group)));
  }

  #rankOf(head: RecordHead, usedAt: number): number {
    if (isDead(head, this.#options.nowMs)) return RANKS.dead;
    return usedAt - Date.now() > MISDATED_AFTER_MS ? RANKS.misdated : RANKS.live;
  }

  /** Indexes into the inventory's contents. Another program's entry may list several hashes. */
  async #contentsOf(integrities: string): Promise<number[]> {
    const { layout, faults } = this.#options;
    const { contentIndexes, progress } = this.#inventory;
    const indexes: number[] = [];
    for (const integrity of integrities.split(' ')) {
      const path = layout.contentOf(integrity);
      const name = path.slice(layout.content.length + 1);
      if (!contentIndexes.has(name)) {
        const stats = await faults.tolerate(this.#files.stat(path));
        if (!stats) continue;
        this.#inventory.record(['content', name, null, roomOf(stats)]);
        progress.bytes += roomOf(stats);
      }
      indexes.push(contentIndexes.get(name)!);
    }
    return indexes;
  }
}
