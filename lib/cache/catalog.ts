import { finished } from 'node:stream/promises';
import { KeyBuilder, recordingNamespaceOf } from '../keys/key-builder.js';
import { pathGroupOf } from '../keys/paths.js';
import { firstUrlOf, type EntryHead } from '../models/entry.js';
import { DAMAGED, isBodyHandle, isOtherVersion, type RecordHead } from '../stores/record.js';
import type { LowerTier } from '../tiers/lower-tier.js';
import { isPartKey } from '../tiers/manifest.js';
import type { Matches } from '../tiers/pending.js';
import { checked, fromRecord } from '../tiers/records.js';
import { keyOfSlot } from '../tiers/slots.js';
import type { ListedEntry, StoredEntry } from '../tiers/stored-entry.js';
import type { Tiers } from '../tiers/tiers.js';
import { codeOf, toError } from '../values/check.js';
import { groupsOf, isLegacy } from '../values/envelope.js';
import { turnIfBusy } from '../values/event-loop.js';

/** What `cache.verify()` found. */
export interface VerifyResult {
  checked: number;
  /** The damaged entries. They are dropped, unless the session is `readOnly`. */
  removed: number;
}

/** Work on a whole cache. Unlike a call, it rejects when the store fails: it has nothing to fall back on. */
export class Catalog {
  readonly #lower: LowerTier | undefined;

  /** Without a namespace it covers them all. `onRecord` is called for each record that is looked at. */
  constructor(
    private readonly tiers: Tiers,
    private readonly namespace: string | undefined,
    private readonly onRecord?: () => void,
  ) {
    this.#lower = tiers.lower;
  }

  async exists(): Promise<boolean> {
    return this.#lower ? this.#lower.store.exists() : this.tiers.memory !== undefined;
  }

  /** Every entry that this serializer can read, without its body. The parts of responses are no entries. */
  async *list(hasParts = false): AsyncIterable<ListedEntry> {
    for await (const [slot, record] of this.#records()) {
      const isListed = (hasParts || !isPartKey(slot)) && (await this.#isCurrent(record));
      const head = isListed ? await this.#headOf(slot, record) : undefined;
      if (head) yield { head, slot };
    }
    yield* this.#onlyInMemory((namespace) => this.#covers(namespace), hasParts);
  }

  /** The entries that match, with their bodies, those of the recording too. What can't be read is `undefined`. */
  async *read(matches: Matches): AsyncIterable<StoredEntry | undefined> {
    const covers = (namespace: string) =>
      this.#covers(namespace) || namespace === recordingNamespaceOf(this.namespace!);
    for await (const [slot, record] of this.#allRecords()) {
      if (!covers(record?.namespace) || isPartKey(slot)) continue;
      if (!isOtherVersion(record) && !(await this.#isCurrent(record))) continue;
      const head = isOtherVersion(record) ? undefined : await this.#headOf(slot, record);
      if (!head) yield undefined;
      if (!head || !matches(head)) continue;
      const found = await this.#lower!.read(slot, { ...head, pathGroup: legacyPathOf(head) });
      if (found.kind === 'entry') yield found.entry;
      else if (found.kind !== 'unusable' || found.reason.code !== 'invalidated') yield undefined;
    }
    for await (const entry of this.#onlyInMemory(covers)) if (matches(entry.head)) yield entry;
  }

  /** Those of `groups` that it empties are invalidated too, which alone reaches another process's response under way. */
  async delete(matches: Matches, groups: readonly string[], namespace: string): Promise<number> {
    await this.#beginDeletion(matches);
    const emptied = new Set(groups);
    const deleted = { entries: 0, parts: 0 };
    for await (const { head, slot } of this.list(true)) {
      if (!matches(head)) emptied.delete(head.group);
      else if (await this.tiers.delete(head.key, slot, head))
        deleted[isPartKey(head.key) ? 'parts' : 'entries']++;
    }
    await this.#deleteFromMemory(matches);
    if (deleted.entries + deleted.parts > 0) await this.#tidy();
    if (!this.#lower?.readOnly) for (const group of emptied) await this.#lower?.invalidate(group, namespace);
    return deleted.entries;
  }

  /** Deletes by expiry alone, which is in the clear, so it also takes what this serializer can't read. */
  async deleteByExpiry(matches: (entry: { expiresAt: number | null }) => boolean): Promise<number> {
    let count = 0;
    for await (const [slot, record] of this.#records()) {
      if (!matches(record)) continue;
      const wasVisible = !isPartKey(slot) && (await this.#isCurrent(record));
      if ((await this.tiers.delete(keyOfSlot(slot), slot)) && wasVisible) count++;
    }
    count += await this.#deleteFromMemory(matches);
    await this.#tidy();
    return count;
  }

  async clear(): Promise<number> {
    await this.#beginDeletion(() => true);
    return this.#mending(() => this.deleteByExpiry(() => true));
  }

  prune(nowMs: number): Promise<number> {
    return this.#mending(() =>
      this.deleteByExpiry(({ expiresAt }) => expiresAt !== null && expiresAt <= nowMs),
    );
  }

  async amend(matches: Matches, change: (head: EntryHead) => EntryHead): Promise<number> {
    let count = 0;
    for await (const listed of this.list(true)) {
      const isAmended = matches(listed.head) && (await this.tiers.amend(listed, change));
      if (isAmended && !isPartKey(listed.head.key)) count++;
    }
    return count;
  }

  /** Reads every body. What merely can't be decoded is kept: it may be another serializer's. */
  verify(): Promise<VerifyResult> {
    return this.#mending(() => this.#verify());
  }

  /** A store too damaged to be listed gets one chance to mend itself. */
  async #mending<T>(scan: () => Promise<T>): Promise<T> {
    try {
      return await scan();
    } catch (error) {
      if (codeOf(error) !== DAMAGED || !this.#lower || this.#lower.readOnly) throw error;
      this.#lower.store.announce({ type: 'fault', error: toError(error) });
      await this.#tidy();
      return scan();
    }
  }

  async #verify(): Promise<VerifyResult> {
    const result = { checked: 0, removed: 0 };
    for await (const [slot, { group }] of this.#records()) {
      const { store, readOnly } = this.#lower!;
      result.checked++;
      try {
        const body = (await store.lookup(slot, group)).record?.body;
        if (body && isBodyHandle(body)) await finished((await body.open()).resume());
      } catch (error) {
        if (codeOf(error) !== DAMAGED) throw error;
        result.removed++;
        if (!readOnly) await store.repair(slot);
        await this.tiers.delete(keyOfSlot(slot), slot);
      }
    }
    await this.#tidy();
    return result;
  }

  /** Keeps the responses now under way from being stored if they match, and waits for those being stored. */
  #beginDeletion(matches: Matches): Promise<void> {
    this.tiers.pending.noteDeletion(matches);
    return this.tiers.settled();
  }

  #covers(namespace: string | undefined): boolean {
    return namespace === (this.namespace ?? namespace ?? '');
  }

  async *#onlyInMemory(covers: (namespace: string) => boolean, hasParts = false): AsyncIterable<StoredEntry> {
    for await (const entry of this.tiers.memory?.entries() ?? []) {
      const { key, namespace } = entry.head;
      if (entry.slot === undefined && (hasParts || !isPartKey(key)) && covers(namespace)) yield entry;
    }
  }

  async *#records(): AsyncIterable<[string, RecordHead]> {
    for await (const pair of this.#allRecords()) {
      const [, record] = pair;
      if (!isOtherVersion(record) && this.#covers(record?.namespace)) yield pair;
    }
  }

  async *#allRecords(): AsyncIterable<[string, RecordHead]> {
    for await (const pair of this.#lower?.store.heads() ?? []) {
      await turnIfBusy();
      this.onRecord?.();
      yield pair;
    }
  }

  async #isCurrent(record: RecordHead): Promise<boolean> {
    for (const { group, epoch } of groupsOf(record)) {
      // A damaged envelope must not end the listing.
      if (typeof group !== 'string') return false;
      if (this.#lower!.distrusts(group) || epoch !== (await this.#lower!.store.epoch(group))) return false;
    }
    return true;
  }

  async #headOf(slot: string, record: RecordHead): Promise<EntryHead | undefined> {
    const { serializer, store } = this.#lower!;
    try {
      const head = await serializer.deserializeHead(record);
      if (head) return checked(head, slot, record);
      const whole = await store.get(slot);
      return whole && (await fromRecord(serializer, slot, whole)).head;
    } catch {
      return undefined;
    }
  }

  /** Gives the number that were nowhere else. */
  async #deleteFromMemory(matches: Matches): Promise<number> {
    const { memory } = this.tiers;
    let count = 0;
    for await (const { head, slot } of memory?.entries() ?? []) {
      if (!matches(head)) continue;
      memory!.delete(head.key, (variant) => variant.head === head);
      if (slot === undefined && !isPartKey(head.key)) count++;
    }
    return count;
  }

  async #tidy(): Promise<void> {
    if (this.#lower && !this.#lower.readOnly) await this.#lower.store.tidy(this.namespace);
  }
}

/** An entry of 0.1.0 doesn't name its path's group, though a write to that path outdates it. */
function legacyPathOf(head: EntryHead): string | undefined {
  return isLegacy(head)
    ? pathGroupOf(new KeyBuilder({ namespace: head.namespace }), firstUrlOf(head))
    : undefined;
}
