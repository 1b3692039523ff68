import { randomUUID } from 'node:crypto';
import { reveal } from '../keys/placeholders.js';
import { Content } from '../models/content.js';
import type { EntryHead, Reply } from '../models/entry.js';
import { contentLengthOf, getField } from '../models/fields.js';
import { because } from '../models/reason.js';
import { OPTIONS } from '../models/request.js';
import { skip, type Admission } from '../policy/admit.js';
import {
  acceptsRanges,
  asWhole,
  mayUseParts,
  portionOf,
  resourceOf,
  strongValidatorOf,
  type Portion,
} from '../policy/partial.js';
import { withdraws } from '../policy/storability.js';
import { freshen } from '../policy/validation.js';
import type { PartialEntry, PartialStore } from '../tiers/partial-store.js';
import { DELETED, LARGE_BODY_BYTES, NOT_KEPT, type Tiers, type WriteResult } from '../tiers/tiers.js';
import { inPieces, slicesOf } from '../values/bytes.js';
import { gapsIn, overlapping } from '../values/extents.js';
import { shortSha256 } from '../values/hash.js';
import { exactly } from './read-parts.js';
import type { BodySource, Candidate, Writer } from './write.js';

type Received = Candidate & { readonly isDecoded: boolean };
type Admitted = Admission & { kind: 'store' };

/** What a killed process loses at most, unless the body is so large that it would have too many. */
const SEGMENT_BYTES = 4 * 1024 * 1024;
const SEGMENT_COUNT = { min: 16, max: 2000 };

const MISLABELLED: WriteResult = { kind: 'skipped', reason: because('partial') };

/**
 * Stands before the `Writer`. A 206, or a download that could be resumed, is stored in segments as it arrives.
 * Once the segments of one version cover its body, they are written as a whole response (RFC 9111 §3.4).
 */
export class PartWriter {
  constructor(
    private readonly store: PartialStore,
    private readonly tiers: Tiers,
    private readonly writer: Writer,
  ) {}

  /** A part is admitted as its whole would be, by the headers alone. */
  async admit(received: Received): Promise<Admission | undefined> {
    const portion = received.reply.status === 206 && keptPortionOf(received);
    if (!portion) return this.writer.admit(received);
    const whole = { ...received, reply: asWhole(received.reply, portion.total) };
    return (await this.writer.admit(whole)) ?? skip(because('partial'));
  }

  write(received: Received, body: BodySource, known?: Admission): Promise<WriteResult> {
    const { reply, transaction } = received;
    const mayBeParts = reply.status === 206 || Symbol.asyncIterator in body;
    const portion = mayBeParts ? keptPortionOf(received) : undefined;
    if (portion) return this.#writePortion(received, portion, body as Content | AsyncIterable<Buffer>, known);
    return this.store.knows(transaction.cacheKey.key)
      ? this.#writeWhole(received, body, known)
      : this.writer.write(received, body, known);
  }

  async #writeWhole(candidate: Candidate, body: BodySource, known?: Admission): Promise<WriteResult> {
    const { transaction, reply } = candidate;
    const { plan, cacheKey } = transaction;
    const result = await this.writer.write(candidate, body, known);
    if (reply.status === 200 || withdraws(plan.request, reply, plan.rules, 206))
      await this.store.drop(cacheKey);
    return result;
  }

  async #writePortion(
    received: Received,
    portion: Portion,
    body: Content | AsyncIterable<Buffer>,
    known: Admission | undefined,
  ): Promise<WriteResult> {
    const { transaction, reply, pending } = received;
    const isRange = reply.status === 206;
    if (isRange && isOtherVersion(received)) await this.#deleteWhole(received);
    const admission = isRange ? (known ?? (await this.admit(received))) : known;
    if (admission?.kind !== 'store') return this.#writeWhole(received, body, admission);

    const whole = { ...received, reply: asWhole(reply, portion.total) };
    const head = this.writer.headOf(whole, admission.lifespan);
    const roomBytes = await this.store.roomBytes();
    const length = portion.end - portion.start;
    const isWritable = !this.tiers.lower || pending.epoch !== undefined;
    if (!isWritable || length > Math.min(roomBytes, this.writer.maxBytesFor(head))) {
      const tooLarge = isWritable ? because('too-large', 'the store') : because('not-kept');
      return this.#writeWhole(received, body, isRange ? skip(tooLarge) : admission);
    }

    const sentBytes =
      body instanceof Content ? body.bytes.length : (contentLengthOf(reply.headers) ?? length);
    if (sentBytes === 0 || sentBytes > length) return MISLABELLED;
    // A part that is shorter than it says may be wrong in other ways, so it is combined with nothing.
    const version = versionOf(whole.reply, head, sentBytes === length);
    if (transaction.plan.mode === 'reload' && !isRange) await this.store.drop(transaction.cacheKey);
    const earlier = isRange ? await this.store.find(transaction.cacheKey) : undefined;
    if (earlier?.version === version)
      whole.reply = freshen(reveal(earlier.head, transaction.call.request), whole.reply);
    const kept = { ...portion, end: portion.start + sentBytes };
    const size = segmentBytesOf(sentBytes);
    const pieces = body instanceof Content ? slicesOf(body.bytes, size) : inPieces(body, size);
    return this.#writeSegments(whole, admission, version, kept, pieces);
  }

  async #writeSegments(
    whole: Candidate,
    admission: Admitted,
    version: string,
    { start, end, total }: Portion,
    pieces: Iterable<Buffer> | AsyncIterable<Buffer>,
  ): Promise<WriteResult> {
    const { pending, transaction } = whole;
    const { range } = transaction.plan.directives;
    const head = this.writer.headOf(whole, admission.lifespan);
    let partial: PartialEntry | undefined;
    let at = start;
    for await (const bytes of pieces) {
      if (at + bytes.length > end) return this.#giveUp(whole, version, MISLABELLED);
      if (bytes.length === total) return this.#writeWhole(whole, new Content(bytes), admission);
      const reply = range !== undefined && at + bytes.length === end ? { range, start, end } : undefined;
      const earlier = overlapping(partial?.segments ?? [], { start, end: at });
      partial = await this.store.add({ pending, head, version, total, reply, earlier, start: at, bytes });
      if (!partial) return this.#giveUp(whole, version, pending.isDeleted(head) ? DELETED : NOT_KEPT);
      at += bytes.length;
    }
    if (!partial || at < end) return this.#giveUp(whole, version, MISLABELLED);

    const isComplete = gapsIn(partial.segments, { start: 0, end: total }).length === 0;
    if (isComplete && total <= this.writer.maxBytesFor(head)) return this.#combine(whole, admission, partial);
    if (range === undefined) return this.#giveUp(whole, version, NOT_KEPT);
    return { kind: 'stored', head: partial.head, entry: undefined };
  }

  async #combine(whole: Candidate, admission: Admitted, partial: PartialEntry): Promise<WriteResult> {
    const { total } = partial;
    // Where there is room for both, the parts outlast a process that is killed now.
    const isLastUse = 2 * total > (await this.store.roomBytes());
    const chunks = exactly(this.store.read(partial, { start: 0, end: total }, isLastUse), total);
    return this.#writeWhole(whole, chunks, admission).catch(() =>
      this.#giveUp(whole, partial.version, NOT_KEPT),
    );
  }

  async #giveUp(whole: Candidate, version: string, result: WriteResult): Promise<WriteResult> {
    const { plan, cacheKey } = whole.transaction;
    await this.store.drop(cacheKey, version);
    // The origin has outgrown it, so it must not be served even stale.
    if (plan.directives.range === undefined) await this.#deleteWhole(whole);
    return result;
  }

  /** One in doubt may be another request's. */
  async #deleteWhole({ entry }: Candidate): Promise<void> {
    if (entry && !entry.head.isUnconfirmed) await this.tiers.delete(entry.head.key, entry.slot, entry.head);
  }
}

/** Whether a part shows that the stored whole must not answer the next range. */
function isOtherVersion({ entry, reply }: Candidate): boolean {
  const validator = entry && strongValidatorOf(reply);
  return validator !== undefined && getField(entry!.head.headers, validator[0]) !== validator[1];
}

/** What a response holds, if it is of a kind that is kept in segments. */
function keptPortionOf(received: Received): Portion | undefined {
  const { reply, transaction } = received;
  const { plan } = transaction;
  const isKept =
    plan.directives.range === undefined
      ? plan.request[OPTIONS].fileName !== undefined &&
        reply.status === 200 &&
        strongValidatorOf(reply) &&
        acceptsRanges(reply)
      : reply.status === 206;
  return isKept && mayUseParts(plan) ? portionOf(received) : undefined;
}

function versionOf(whole: Reply, { vary }: EntryHead, mayCombine: boolean): string {
  const validator = mayCombine && strongValidatorOf(whole);
  const facts = [validator || randomUUID(), contentLengthOf(whole.headers), resourceOf(whole), vary];
  return shortSha256(JSON.stringify(facts), 32);
}

/** A body that is held in memory anyway is one piece, and so is written in part only if it is cut off. */
function segmentBytesOf(length: number): number {
  if (length <= LARGE_BODY_BYTES) return length;
  return Math.ceil(Math.max(Math.min(SEGMENT_BYTES, length / SEGMENT_COUNT.min), length / SEGMENT_COUNT.max));
}
