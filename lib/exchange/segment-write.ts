import { Content } from '../models/content.js';
import { because } from '../models/reason.js';
import { isSameVersion, type Portion } from '../policy/partial.js';
import type { PartialEntry, PartialStore, Version } from '../tiers/partial-store.js';
import { isSameResponse, overlaps } from '../tiers/stored-entry.js';
import { DELETED, LARGE_BODY_BYTES, NOT_KEPT, type Tiers, type WriteResult } from '../tiers/tiers.js';
import { inPieces } from '../values/bytes.js';
import { gapsIn, overlapping } from '../values/extents.js';
import { exactly } from './read-partial.js';
import type { BodySource, Candidate } from './write.js';

/** What is to be written, and how to store it once it is whole. */
interface Target extends Version {
  readonly portion: Portion;
  readonly mayCombine: boolean;
  readonly writeWhole: (body: BodySource) => Promise<WriteResult>;
}

/** A killed download loses at most a segment, and a hit on a range reads at least one. */
const SEGMENT_BYTES = { download: 4 * 1024 * 1024, range: 1024 * 1024 };
const SEGMENT_COUNT = { min: 16, max: 2000 };

export const MISLABELLED = { kind: 'skipped', reason: because('partial') } as const;
const SUPERSEDED: WriteResult = { kind: 'skipped', reason: because('superseded') };

/** Stores one response's bytes as they arrive. Segments that then cover the body are combined (RFC 9111 §3.4). */
export class SegmentWrite {
  readonly #range: string | undefined;
  #partial: PartialEntry | undefined;

  constructor(
    private readonly store: PartialStore,
    private readonly tiers: Tiers,
    private readonly whole: Candidate,
    private readonly target: Target,
  ) {
    this.#range = whole.transaction.plan.directives.range;
  }

  /** The body is as long as the portion, unless it fails. */
  async run(body: Content | AsyncIterable<Buffer>): Promise<WriteResult> {
    const release = this.store.use(this.target, 'writers');
    try {
      return await this.#write(inPieces(body instanceof Content ? [body.bytes] : body, this.#segmentBytes));
    } finally {
      await release();
    }
  }

  /** A download that is held in memory anyway is one piece, and so is written in part only if it is cut off. */
  get #segmentBytes(): number {
    const { start, end, total } = this.target.portion;
    const length = end - start;
    if (length === total && total <= LARGE_BODY_BYTES) return total;
    const usual = this.#range
      ? SEGMENT_BYTES.range
      : Math.min(SEGMENT_BYTES.download, length / SEGMENT_COUNT.min);
    return Math.ceil(Math.max(usual, length / SEGMENT_COUNT.max));
  }

  async #write(pieces: AsyncGenerator<Buffer>): Promise<WriteResult> {
    const { store, target } = this;
    const { head, version, portion } = target;
    const { start, end, total } = portion;
    const { pending } = this.whole;
    const range = this.#range;
    let at = start;
    for await (const bytes of pieces) {
      if (bytes.length === total) return target.writeWhole(new Content(bytes));
      const reply = range !== undefined && at + bytes.length === end ? { range, start, end } : undefined;
      const earlier = overlapping(this.#partial?.segments ?? [], { start, end: at });
      const partial = await store.add({ pending, head, version, total, reply, earlier, start: at, bytes });
      if (!partial) return await this.#withoutSegments(at, bytes, pieces);
      [this.#partial, at] = [partial, at + bytes.length];
    }
    const isComplete = gapsIn(this.#partial!.segments, { start: 0, end: total }).length === 0;
    if (isComplete && target.mayCombine) return store.combinings.run(head.key, () => this.#combine());
    return { kind: 'stored', head: this.#partial!.head, entry: undefined };
  }

  /** A store that takes no more segments may still take the whole. */
  async #withoutSegments(
    heldBytes: number,
    piece: Buffer,
    rest: AsyncIterable<Buffer>,
  ): Promise<WriteResult> {
    const { head, version, writeWhole } = this.target;
    const { pending } = this.whole;
    const isOutdated = pending.isDeleted(head) || pending.isSuperseded(head);
    if (isOutdated) await this.store.drop(pending.address, version);
    if (isOutdated) return pending.isDeleted(head) ? DELETED : SUPERSEDED;
    if (this.#range !== undefined) return NOT_KEPT;

    const held = this.#partial ? this.#read(heldBytes, true) : [];
    async function* all(): AsyncIterable<Buffer> {
      yield* held;
      yield piece;
      yield* rest;
    }
    return writeWhole(all()).catch(() => this.#fail());
  }

  async #combine(): Promise<WriteResult> {
    const { portion, writeWhole } = this.target;
    if (await this.#dropIfWhole()) return SUPERSEDED;
    // Where both fit without evicting anything, the segments outlast a process that is killed now.
    const isLastUse = portion.total > (await this.store.records.capacity()).freeBytes;
    return writeWhole(this.#read(portion.total, isLastUse)).catch(() => this.#fail());
  }

  #read(end: number, isLastUse: boolean): AsyncIterable<Buffer> {
    return exactly(this.store.read(this.#partial!, { start: 0, end }, isLastUse), end);
  }

  /** The segments stay, since another process may be combining them, and a later call can fill their gap. */
  async #fail(): Promise<WriteResult> {
    if (await this.#dropIfWhole()) return SUPERSEDED;
    await deleteReplaced(this.tiers, this.whole);
    return NOT_KEPT;
  }

  /** Whether another call has stored this very body meanwhile. */
  async #dropIfWhole(): Promise<boolean> {
    const { head, version, portion } = this.target;
    const { entry, pending } = this.whole;
    const isWhole = (await this.tiers.variantsOf(head.key)).some(
      ({ head: other }) =>
        !(entry && isSameResponse(other, entry.head)) &&
        other.size === portion.total &&
        overlaps(other, head) &&
        isSameVersion(head, other),
    );
    if (isWhole) await this.store.drop(pending.address, version);
    return isWhole;
  }
}

/** Deletes the entry that a request found, unless it has been replaced since. One in doubt may be another's. */
export async function deleteReplaced(tiers: Tiers, { entry }: Candidate): Promise<void> {
  if (!entry || entry.head.isUnconfirmed) return;
  const { head, slot } = entry;
  const isThere = (await tiers.variantsOf(head.key)).some((other) => isSameResponse(other.head, head));
  if (isThere) await tiers.delete(head.key, slot, head);
}
