import { randomUUID } from 'node:crypto';
import { reveal } from '../keys/placeholders.js';
import { Content } from '../models/content.js';
import type { EntryHead, Reply } from '../models/entry.js';
import { contentLengthOf } from '../models/fields.js';
import { because } from '../models/reason.js';
import { skip, type Admission } from '../policy/admit.js';
import {
  acceptsRanges,
  asWhole,
  isDownload,
  isSameVersion,
  mayUseParts,
  portionOf,
} from '../policy/partial.js';
import { resourceOf, strongValidatorOf, type Portion } from '../policy/partial.js';
import { withdraws } from '../policy/storability.js';
import { freshen } from '../policy/validation.js';
import type { PartialStore } from '../tiers/partial-store.js';
import { LARGE_BODY_BYTES, type Tiers, type WriteResult } from '../tiers/tiers.js';
import { readAhead } from '../values/bytes.js';
import { shortSha256 } from '../values/hash.js';
import { deleteReplaced, MISLABELLED, SegmentWrite } from './segment-write.js';
import type { BodySource, Candidate, Writer } from './write.js';

interface Received extends Candidate {
  readonly isDecoded: boolean;
  /** Set if it was resumed with a rest of no stated length, whose bytes can be trusted only once they are all there. */
  readonly isRestUnsized?: boolean;
}

/** A sweep evicts down to nine tenths of the limit, and the rest is for what the segments themselves cost. */
const LIMIT_SHARE = 0.8;

/** Stands before the `Writer`. A 206, or a download that could be resumed, is stored in segments as it arrives. */
export class PartialWriter {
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
    return (await this.writer.admit(whole)) ?? skip(MISLABELLED.reason);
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
    const hadNoRoom = result.kind === 'skipped' && ['too-large', 'not-kept'].includes(result.reason.code);
    // They may still answer ranges of a body that is too large to store.
    const kept = hadNoRoom && !isDownload(plan) ? await this.store.find(cacheKey) : undefined;
    const isOutdated = reply.status === 200 && !(kept && isSameVersion(kept.head, reply));
    if (isOutdated || withdraws(plan.request, reply, plan.rules, 206)) await this.store.drop(cacheKey);
    return result;
  }

  async #writePortion(
    received: Received,
    portion: Portion,
    given: Content | AsyncIterable<Buffer>,
    known: Admission | undefined,
  ): Promise<WriteResult> {
    const { store, tiers, writer } = this;
    const { transaction, entry, reply, pending } = received;
    const { plan, cacheKey } = transaction;
    const isRange = reply.status === 206;
    // A stored whole of another version must not answer the next range.
    if (isRange && entry && strongValidatorOf(reply) && !isSameVersion(reply, entry.head))
      await deleteReplaced(tiers, received);
    const admission = isRange ? (known ?? (await this.admit(received))) : known;
    if (admission?.kind !== 'store') return this.#writeWhole(received, given, admission);

    const whole = { ...received, reply: asWhole(reply, portion.total) };
    const head = writer.headOf(whole, admission.lifespan);
    const length = portion.end - portion.start;
    const isWritable = store.records.isWritable && (!tiers.lower || pending.epoch !== undefined);
    const limitBytes = isWritable ? (await store.records.capacity()).limitBytes : 0;
    if (length > Math.min(limitBytes * LIMIT_SHARE, writer.maxBytesFor(head))) {
      const reason = isWritable ? because('too-large', 'the store') : because('not-kept');
      return this.#writeWhole(received, given, isRange ? skip(reason) : admission);
    }

    const statedBytes = contentLengthOf(reply.headers);
    const body = given instanceof Content || statedBytes !== undefined ? given : await wholeOf(given);
    const sentBytes = body instanceof Content ? body.bytes.length : (statedBytes ?? 0);
    if (!body || sentBytes === 0 || sentBytes > length) return MISLABELLED;
    // A part that is shorter than it says may be wrong in other ways, so it is combined with nothing.
    const version = versionOf(whole.reply, head, sentBytes === length);
    if (plan.mode === 'reload' && !isRange) await store.drop(cacheKey);
    const earlier = isRange ? await store.find(cacheKey) : undefined;
    if (earlier?.version === version) whole.reply = freshen(reveal(earlier.head, plan.request), whole.reply);

    const write = new SegmentWrite(store, tiers, whole, {
      head: writer.headOf(whole, admission.lifespan),
      version,
      portion: { ...portion, end: portion.start + sentBytes },
      mayCombine: portion.total <= writer.maxBytesFor(head),
      writeWhole: (source) => this.#writeWhole(whole, source, admission),
    });
    return write.run(body);
  }
}

/** What a response holds, if it is of a kind that is kept in segments. */
function keptPortionOf(received: Received): Portion | undefined {
  const { reply, transaction, isRestUnsized } = received;
  const { plan } = transaction;
  const isResumable = isDownload(plan) && reply.status === 200 && !isRestUnsized;
  const isKept =
    plan.directives.range === undefined
      ? isResumable && strongValidatorOf(reply) && acceptsRanges(reply)
      : reply.status === 206;
  return isKept && mayUseParts(plan) ? portionOf(received) : undefined;
}

/** A part of no stated length shows only at its end whether it is what it says. */
async function wholeOf(chunks: AsyncIterable<Buffer>): Promise<Content | undefined> {
  const bytes = await readAhead(chunks, LARGE_BODY_BYTES);
  return Buffer.isBuffer(bytes) ? new Content(bytes) : undefined;
}

function versionOf(whole: Reply, { vary }: EntryHead, mayCombine: boolean): string {
  const validator = mayCombine && strongValidatorOf(whole);
  const facts = [validator || randomUUID(), contentLengthOf(whole.headers), resourceOf(whole), vary];
  return shortSha256(JSON.stringify(facts), 32);
}
