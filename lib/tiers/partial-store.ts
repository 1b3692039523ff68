import { LRUCache } from 'lru-cache';
import { withTags, type EntryHead } from '../models/entry.js';
import { slicesOf } from '../values/bytes.js';
import { gapsIn, overlapping, union, without, type Extent } from '../values/extents.js';
import { Queues } from '../values/queue.js';
import { encodeManifest, manifestKeyOf, parseManifest, segmentKeyOf, type Manifest } from './manifest.js';
import type { PartialRecords } from './partial-records.js';
import type { Pending } from './pending.js';
import type { Address, StoredEntry } from './stored-entry.js';

/** One version of a response. Its head is that of the whole. */
export interface Version {
  readonly head: EntryHead;
  readonly version: string;
}

/** A response of which some bytes are stored. */
export interface PartialEntry extends Version, Manifest, Pick<StoredEntry, 'slot' | 'source'> {}

/** Bytes of a response that is arriving. */
export interface Addition extends Version, Pick<Manifest, 'total' | 'reply'> {
  readonly pending: Pending;
  readonly start: number;
  readonly bytes: Buffer;
  /** The segments that hold its earlier bytes. Another writer may have made a manifest without them. */
  readonly earlier: readonly Extent[];
}

/** The calls that are using a version, and the segments to delete after them if no manifest then lists those. */
interface Use {
  readers: number;
  writers: number;
  readonly doubtful: Extent[];
}

/** Past this, the oldest go. */
const MAX_SEGMENTS = 4096;
const MAX_KNOWN_KEYS = 1000;
const CHUNK_BYTES = 256 * 1024;

/**
 * The parts of responses. A key has at most one manifest, which lists the segments that are held of one version.
 * Each is an ordinary record under a key that no request has, so it is evicted and invalidated as any other, and is
 * never found as a whole response.
 */
export class PartialStore {
  /** For the combining of each key's parts, which may use them up. */
  readonly combinings = new Queues();

  readonly #changes = new Queues();
  readonly #uses = new Map<string, Use>();
  /** Spares other calls a read for parts that they almost never have. */
  readonly #known = new LRUCache<string, true>({ maxSize: MAX_KNOWN_KEYS, sizeCalculation: () => 1 });

  constructor(readonly records: PartialRecords) {}

  /** Whether this session has seen parts under a key. */
  knows(key: string): boolean {
    return this.#known.size > 0 && this.#known.has(key);
  }

  /** It waits for what is being added, such as the last bytes of a download that was just cut off. */
  find(address: Address): Promise<PartialEntry | undefined> {
    return this.#changes.run(address.key, () => this.#find(address));
  }

  /** Keeps this session from deleting a version's segments, until the returned function is called. */
  use(used: Version, as: 'readers' | 'writers'): () => Promise<void> {
    const use = this.#uses.get(idOf(used)) ?? { readers: 0, writers: 0, doubtful: [] };
    this.#uses.set(idOf(used), use);
    use[as]++;
    return () =>
      this.#changes.run(used.head.key, async () => {
        use[as]--;
        if (use.readers + use.writers > 0) return;
        this.#uses.delete(idOf(used));
        const current = use.doubtful.length > 0 ? await this.#find(used.head) : undefined;
        await this.#delete(
          used,
          without(use.doubtful, current?.version === used.version ? current.segments : []),
        );
      });
  }

  /** Resolves when the changes that have begun have ended. */
  settled({ head }: Version): Promise<void> {
    return this.#changes.run(head.key, () => Promise.resolve());
  }

  /** Where the bytes that are held from the start of `wanted` end. Segments that have been evicted are struck off. */
  async heldUntil(partial: PartialEntry, wanted: Extent): Promise<number> {
    const end = gapsIn(partial.segments, wanted)[0]?.start ?? wanted.end;
    const lost: Extent[] = [];
    for (const segment of overlapping(partial.segments, { start: wanted.start, end })) {
      if (!(await this.records.get(segmentKeyOf(partial, segment), partial.head, true))) lost.push(segment);
    }
    if (lost.length > 0) await this.#strike(partial, lost);
    return Math.max(wanted.start, lost[0]?.start ?? end);
  }

  /** Copies of the bytes of `wanted`. It ends early at a segment that is gone or damaged. */
  async *read(partial: PartialEntry, wanted: Extent, isLastUse = false): AsyncIterable<Buffer> {
    const { records } = this;
    let at = wanted.start;
    for (const segment of overlapping(partial.segments, wanted)) {
      if (segment.start > at) return;
      const key = segmentKeyOf(partial, segment);
      const bytes = await records.bytesOf(await records.get(key, partial.head));
      if (bytes?.length !== segment.end - segment.start) return await this.#strike(partial, [segment]);
      if (isLastUse && !this.#uses.get(idOf(partial))?.readers) await records.delete(key);
      const part = bytes.subarray(at - segment.start, wanted.end - segment.start);
      for (const slice of slicesOf(part, CHUNK_BYTES)) yield Buffer.from(slice);
      at = segment.end;
    }
  }

  /** Keeps those of the bytes that aren't held yet, in place of another version's parts. Call `use` first. */
  add(addition: Addition): Promise<PartialEntry | undefined> {
    const { pending, version, total, reply, start, bytes, earlier } = addition;
    return this.#changes.run(addition.head.key, async () => {
      const found = await this.#find(pending.address);
      const head = withTags(addition.head, found?.head.tags ?? []);
      if (pending.isDeleted(head) || pending.isSuperseded(head)) return undefined;
      if (found && found.version !== version) await this.#delete(found, found.segments);

      const listed = found?.version === version ? found.segments : [];
      const held = union(earlier, listed);
      const gaps = gapsIn(held, { start, end: start + bytes.length });
      const segments = [...held, ...gaps].slice(-MAX_SEGMENTS);
      const partial = { head, version, total, segments, reply, slot: undefined, source: 'network' };
      this.#uses.get(idOf(partial))!.doubtful.push(...gaps, ...without(listed, segments));
      // The manifest comes last, so that it never lists what a killed process didn't write.
      for (const gap of gaps) {
        const part = bytes.subarray(gap.start - start, gap.end - start);
        if (!(await this.records.put(segmentKeyOf(partial, gap), { ...head, headers: [] }, part)))
          return undefined;
      }
      if ((await this.#list(partial)) && !pending.isDeleted(head)) return partial;
      return void (await this.#drop(partial));
    });
  }

  /** Changes the manifest, unless it is now another version's. */
  amend({ head, version }: Version, change: (current: Manifest) => Partial<Manifest>): Promise<void> {
    return this.#changes.run(head.key, async () => {
      const current = this.records.isWritable ? await this.#find(head) : undefined;
      if (current?.version === version) await this.#list({ ...current, ...change(current) });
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
    const entry = await this.records.get(manifestKeyOf(key), address);
    const manifest = parseManifest(await this.records.bytesOf(entry));
    if (!entry || !manifest) return void this.#known.delete(key);
    this.#known.set(key, true);
    const head = { ...entry.head, key, status: 200, size: manifest.total };
    return { ...manifest, head, slot: entry.slot, source: entry.source };
  }

  #list(partial: PartialEntry): Promise<boolean> {
    this.#known.set(partial.head.key, true);
    return this.records.put(manifestKeyOf(partial.head.key), partial.head, encodeManifest(partial));
  }

  #strike(partial: Version, lost: readonly Extent[]): Promise<void> {
    return this.amend(partial, ({ segments }) => ({ segments: without(segments, lost) }));
  }

  async #drop(partial: PartialEntry): Promise<void> {
    this.#known.delete(partial.head.key);
    await this.records.delete(manifestKeyOf(partial.head.key));
    await this.#delete(partial, partial.segments);
  }

  async #delete(of: Version, segments: readonly Extent[]): Promise<void> {
    const use = this.#uses.get(idOf(of));
    if (use) return void use.doubtful.push(...without(segments, use.doubtful));
    for (const segment of segments) await this.records.delete(segmentKeyOf(of, segment));
    if (segments.length > 0) await this.records.reclaim();
  }
}

function idOf({ head, version }: Version): string {
  return `${head.key} ${version}`;
}
