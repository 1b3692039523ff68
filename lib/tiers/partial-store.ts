import { LRUCache } from 'lru-cache';
import { Content } from '../models/content.js';
import { withTags, type EntryHead } from '../models/entry.js';
import { LIMIT } from '../stores/store.js';
import { gapsIn, overlapping, union, type Extent } from '../values/extents.js';
import { Queues } from '../values/queue.js';
import { manifestKeyOf, parseManifest, segmentKeyOf, type Manifest } from './manifest.js';
import type { Pending } from './pending.js';
import type { Address, StoredEntry } from './stored-entry.js';
import type { Tiers } from './tiers.js';

/** A response of which some bytes are stored. Its head is that of the whole. */
export interface PartialEntry extends Manifest, Pick<StoredEntry, 'head' | 'slot' | 'source'> {}

/** Bytes of a response that is arriving, and what they are a part of. */
export interface Addition extends Omit<Manifest, 'segments'> {
  readonly pending: Pending;
  readonly head: EntryHead;
  readonly start: number;
  readonly bytes: Buffer;
  /** The segments that hold its earlier bytes. Another process may have written a manifest without them. */
  readonly earlier: readonly Extent[];
}

/** Past this, the oldest go. */
const MAX_SEGMENTS = 4096;
const MAX_KNOWN_KEYS = 1000;
/** A sweep evicts down to nine tenths of the limit, and the rest is for what the segments themselves cost. */
const LIMIT_SHARE = 0.8;

/**
 * The parts of responses. A key has at most one manifest, which lists the segments that are held of one version.
 * Each is an ordinary record under a key that no request has, so it is evicted and invalidated as any other, and is
 * never found as a whole response. They are kept in the lower tier, or in memory if there is none.
 */
export class PartialStore {
  readonly #changes = new Queues();
  /** Spares other calls a read for parts that they almost never have. */
  readonly #known = new LRUCache<string, true>({ maxSize: MAX_KNOWN_KEYS, sizeCalculation: () => 1 });

  constructor(
    private readonly tiers: Tiers,
    private readonly clock: () => number,
  ) {}

  get isPersistent(): boolean {
    return this.tiers.lower !== undefined;
  }

  /** Whether this session has seen parts under a key. */
  knows(key: string): boolean {
    return this.#known.size > 0 && this.#known.has(key);
  }

  /** The most that can be held of a response without evicting its own start. */
  async roomBytes(): Promise<number> {
    const { lower, memory } = this.tiers;
    if (!lower) return (memory?.maxBodyBytes ?? 0) * LIMIT_SHARE;
    return lower.readOnly ? 0 : (await lower.store[LIMIT]().catch(() => 0)) * LIMIT_SHARE;
  }

  /** It waits for what is being added, such as the last bytes of a download that was just cut off. */
  find(address: Address): Promise<PartialEntry | undefined> {
    return this.#changes.run(address.key, () => this.#find(address));
  }

  /** Where the bytes that are held from the start of `wanted` end. Segments that have been evicted are struck off. */
  async heldUntil(partial: PartialEntry, wanted: Extent): Promise<number> {
    const end = gapsIn(partial.segments, wanted)[0]?.start ?? wanted.end;
    const lost: Extent[] = [];
    for (const segment of overlapping(partial.segments, { start: wanted.start, end })) {
      if (!(await this.#get(segmentKeyOf(partial, segment), partial.head, true))) lost.push(segment);
    }
    await this.#strike(partial, lost);
    return Math.max(wanted.start, lost[0]?.start ?? end);
  }

  /** The bytes of `wanted`, a segment at a time. It ends early at one that is gone or damaged. */
  async *read(partial: PartialEntry, wanted: Extent, isLastUse = false): AsyncIterable<Buffer> {
    let at = wanted.start;
    for (const segment of overlapping(partial.segments, wanted)) {
      if (segment.start > at) return;
      const key = segmentKeyOf(partial, segment);
      const bytes = await this.#load(await this.#get(key, partial.head));
      if (bytes?.length !== segment.end - segment.start) return await this.#strike(partial, [segment]);
      if (isLastUse) await this.#delete(key);
      const part = bytes.subarray(at - segment.start, wanted.end - segment.start);
      // The memory tier's own bytes are never given out.
      yield this.tiers.lower ? part : Buffer.from(part);
      at = segment.end;
    }
  }

  /** Keeps those of the bytes that aren't held yet. The parts of an earlier version go. `undefined` if it can't. */
  add(addition: Addition): Promise<PartialEntry | undefined> {
    const { pending, version, total, start, bytes, earlier } = addition;
    return this.#changes.run(addition.head.key, async () => {
      const found = await this.#find(pending.address);
      const same = found?.version === version ? found : undefined;
      if (found && !same) {
        if (found.head.requestedAt > addition.head.requestedAt) return undefined;
        await this.#drop(found);
      }
      const head = withTags(addition.head, found?.head.tags ?? []);
      if (pending.isDeleted(head) || pending.isSuperseded(head)) return undefined;

      const held = union(earlier, same?.segments ?? []);
      const gaps = gapsIn(held, { start, end: start + bytes.length });
      const segments = [...held, ...gaps];
      const surplus = segments.splice(0, Math.max(0, segments.length - MAX_SEGMENTS));
      const partial = { version, total, segments, reply: addition.reply, head };
      // The manifest comes last, so that it never lists what a killed process didn't write.
      for (const gap of gaps) {
        const part = bytes.subarray(gap.start - start, gap.end - start);
        if (!(await this.#put(segmentKeyOf(partial, gap), head, part))) return undefined;
      }
      const isListed = await this.#putManifest(partial);
      for (const segment of surplus) await this.#delete(segmentKeyOf(partial, segment));
      if (isListed && !pending.isDeleted(head)) return { ...partial, slot: undefined, source: 'network' };
      return void (await this.#drop(partial));
    });
  }

  /** With a `version`, the parts of another stay. */
  drop(address: Address, version?: string): Promise<void> {
    return this.#changes.run(address.key, async () => {
      const partial = await this.#find(address);
      if (partial && partial.version === (version ?? partial.version)) await this.#drop(partial);
    });
  }

  async #find(address: Address): Promise<PartialEntry | undefined> {
    const { key } = address;
    const entry = await this.#get(manifestKeyOf(key), address);
    const manifest = parseManifest(await this.#load(entry));
    if (!entry || !manifest) return void this.#known.delete(key);
    this.#known.set(key, true);
    const head = { ...entry.head, key, status: 200, size: manifest.total };
    return { ...manifest, head, slot: entry.slot, source: entry.source };
  }

  async #drop(partial: Manifest & { head: EntryHead }): Promise<void> {
    this.#known.delete(partial.head.key);
    await this.#delete(manifestKeyOf(partial.head.key));
    for (const segment of partial.segments) await this.#delete(segmentKeyOf(partial, segment));
  }

  async #strike({ head, version }: PartialEntry, lost: readonly Extent[]): Promise<void> {
    if (lost.length === 0 || this.tiers.lower?.repairs === false) return;
    await this.#changes.run(head.key, async () => {
      const current = await this.#find(head);
      if (current?.version !== version) return;
      const segments = current.segments.filter(({ start }) => !lost.some((any) => any.start === start));
      await this.#putManifest({ ...current, segments });
    });
  }

  #putManifest({ head, version, total, segments, reply }: Manifest & { head: EntryHead }): Promise<boolean> {
    this.#known.set(head.key, true);
    const manifest: Manifest = { version, total, segments, reply };
    return this.#put(manifestKeyOf(head.key), head, Buffer.from(JSON.stringify(manifest)));
  }

  async #get(key: string, address: Address, isHeadOnly = false): Promise<StoredEntry | undefined> {
    const { lower } = this.tiers;
    if (!lower) return this.tiers.inMemory(key, this.clock())[0];
    const slot = await lower.read(key, address, isHeadOnly);
    if (slot.kind !== 'entry') return undefined;
    this.tiers.touch(slot.entry);
    return slot.entry;
  }

  async #load(entry: StoredEntry | undefined): Promise<Buffer | undefined> {
    if (!entry) return undefined;
    return (entry.body instanceof Content ? entry.body : await this.tiers.lower!.load(entry))?.bytes;
  }

  /** As a 206, so that whatever lists the store can't take it for a whole response. */
  async #put(key: string, whole: EntryHead, bytes: Buffer): Promise<boolean> {
    const { lower, memory } = this.tiers;
    const isSegment = key !== manifestKeyOf(whole.key);
    const head = { ...whole, key, status: 206, size: bytes.length, headers: isSegment ? [] : whole.headers };
    if (lower) return lower.writePatiently(key, head, bytes);
    memory!.delete(key);
    return memory!.add({ head, body: new Content(bytes), slot: undefined, source: 'memory' }, this.clock());
  }

  async #delete(key: string): Promise<void> {
    this.tiers.memory?.delete(key);
    await this.tiers.lower?.delete(key);
  }
}
