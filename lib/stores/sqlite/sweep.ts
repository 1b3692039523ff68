import { codeOf } from '../../values/check.js';
import { groupsOf, isLegacy, PATH_GROUP_LENGTH } from '../../values/envelope.js';
import { Pacer } from '../pacing.js';
import { DAMAGED, isOtherVersion } from '../record.js';
import { EPOCH_KEPT_MS } from '../upkeep-terms.js';
import type { Connection } from './connection.js';
import type { Database } from './database.js';
import { countEpochs, deleteEpoch, epochOf, lastEpochId, listEpochs } from './epochs.js';
import { collectOrphans } from './holds.js';
import { deleteRecord, listRecords, type Listed } from './records.js';
import type { Room } from './room.js';
import { readState, writeState } from './state.js';

/** About what an epoch takes, with its index. */
const EPOCH_BYTES = 150;
/** Past this share of the limit, unused epochs go however new they are. */
const MAX_EPOCH_SHARE = 0.1;
/** A sweep reads every head, so one is due only when new epochs have grown to a share of the file. */
const DUE = { share: 0.02, least: 1000 };

/** Removes outdated records and those with a damaged head, and then the epochs that no record has. */
export class Sweeper {
  readonly #pacer = new Pacer();
  #background: Promise<void> | undefined;
  #isClosing = false;

  constructor(
    private readonly database: Database,
    private readonly room: Room,
    private readonly now: () => number,
    private readonly onFault: (error: unknown) => void,
  ) {}

  isDue(connection: Connection, epochId: number): boolean {
    const count = epochId - (readState(connection, 'swept') ?? 0);
    return count >= DUE.least && count * EPOCH_BYTES >= connection.fileBytes() * DUE.share;
  }

  /** Sweeps in the background, which keeps no process alive. */
  start(): void {
    this.#background ??= this.#sweep(async () => {
      await this.#pacer.pause(1);
      return !this.#isClosing;
    })
      .catch(this.onFault)
      .finally(() => (this.#background = undefined));
  }

  /** Sweeps, and gives all free pages back to the file system. A damaged file is replaced. */
  async tidy(): Promise<void> {
    try {
      await this.#tidy();
    } catch (error) {
      if (codeOf(error) !== DAMAGED) throw error;
      // This one starts by replacing the file, and rejects if it can't.
      await this.#tidy();
      this.onFault(error);
    }
  }

  async #tidy(): Promise<void> {
    const { database } = this;
    await database.replaceIfDamaged();
    await this.#sweep(() => Promise.resolve(true));
    await collectOrphans(database);
    while (await database.change((connection) => connection.shrink()));
    await database.read((connection) => connection.emptyWal());
  }

  /** Ends a sweep in the background after its current step. */
  async close(): Promise<void> {
    if (!this.#background) return;
    this.#isClosing = true;
    await this.#pacer.hurry(this.#background);
    this.#isClosing = false;
  }

  async #sweep(mayGoOn: () => Promise<boolean>): Promise<void> {
    const { database, room } = this;
    const start = await database.read((connection) => {
      room.learnLimit(connection);
      const isCrowded = countEpochs(connection) * EPOCH_BYTES > room.limitBytes * MAX_EPOCH_SHARE;
      // Only these may go, since every record that they outdate is about to be seen.
      return {
        lastId: lastEpochId(connection),
        keptSince: isCrowded ? Infinity : this.now() - EPOCH_KEPT_MS,
      };
    });
    const isUsed = start && (await this.#sweepRecords(mayGoOn));
    if (!isUsed) return;
    for (let afterId: number | undefined = 0; afterId !== undefined && (await mayGoOn());) {
      const from: number = afterId;
      afterId = await database.change((connection) => {
        const epochs = listEpochs(connection, from, start.lastId);
        for (const [id, group, changedAt] of epochs)
          if (changedAt < start.keptSince && !isUsed(group)) deleteEpoch(connection, id);
        if (epochs.length === 0) writeState(connection, 'swept', start.lastId);
        return epochs.at(-1)?.[0];
      });
    }
  }

  /** Gives a test of whether a group's epoch is needed, or `undefined` if it was stopped. */
  async #sweepRecords(mayGoOn: () => Promise<boolean>): Promise<((group: string) => boolean) | undefined> {
    const used = new Set<string>();
    let hasLegacy = false;
    for (let afterId = 0; await mayGoOn();) {
      const step = await this.database.read((connection) => {
        const listed = listRecords(connection, afterId);
        return { listed, useless: listed.filter((record) => isUseless(connection, record)) };
      });
      if (!step) return undefined;
      const { listed, useless } = step;
      // A record of 0.1.0 doesn't name its path, so any path's epoch may be what outdates it.
      if (listed.length === 0)
        return (group) => used.has(group) || (hasLegacy && group.length === PATH_GROUP_LENGTH);
      if (useless.length > 0) await this.database.change((connection) => removeUseless(connection, useless));
      for (const { head } of listed.filter((record) => !useless.includes(record))) {
        if (isOtherVersion(head!)) continue;
        hasLegacy ||= isLegacy(head!);
        for (const { group, epoch } of groupsOf(head!)) if (epoch !== '') used.add(group);
      }
      afterId = listed.at(-1)!.id;
    }
    return undefined;
  }
}

function isUseless(connection: Connection, { head }: Listed): boolean {
  if (!head) return true;
  return (
    !isOtherVersion(head) && groupsOf(head).some(({ group, epoch }) => epoch !== epochOf(connection, group))
  );
}

/** Each is read again, since it may have been replaced meanwhile. */
function removeUseless(connection: Connection, records: Listed[]): void {
  for (const { id } of records) {
    const [current] = listRecords(connection, id - 1, 1);
    if (current?.id === id && isUseless(connection, current)) deleteRecord(connection, id);
  }
}
