import { Readable } from 'node:stream';
import type { Answer } from '../models/answer.js';
import { Content } from '../models/content.js';
import { withTags } from '../models/entry.js';
import { decide } from '../policy/decide.js';
import { mayUseParts } from '../policy/partial.js';
import { partOf, selectRange } from '../policy/range.js';
import type { PartialEntry, PartialStore } from '../tiers/partial-store.js';
import type { StoredEntry } from '../tiers/stored-entry.js';
import { LARGE_BODY_BYTES } from '../tiers/tiers.js';
import type { Extent } from '../values/extents.js';
import type { CacheKeys } from './cache-keys.js';
import { HIT, type Reader } from './read.js';
import type { Transaction } from './transaction.js';

/** Finds the stored parts of a call's response, and answers the ranges that they cover (RFC 9111 §3.3). */
export class PartialReader {
  constructor(
    private readonly store: PartialStore,
    private readonly keys: CacheKeys,
    private readonly reader: Reader,
    private readonly clock: () => number,
    private readonly maxBodyBytes: number,
  ) {}

  /** The parts that this call may use, fresh or not, unless the `whole` that it found is newer. */
  async find(transaction: Transaction, whole: StoredEntry | undefined): Promise<PartialEntry | undefined> {
    const { plan, cacheKey } = transaction;
    const partial = mayUseParts(plan) && plan.mode !== 'reload' && (await this.store.find(cacheKey));
    if (!partial || (whole && whole.head.receivedAt > partial.head.receivedAt)) return undefined;
    const isSelected = await this.keys.selects(transaction, partial.head);
    return isSelected && (await this.reader.acceptsHead(transaction, partial)) ? partial : undefined;
  }

  /** The answer to a range request that the `whole` can't give as it is. Stale parts are not revalidated. */
  async serve(transaction: Transaction, whole: StoredEntry | undefined): Promise<Answer | undefined> {
    if (whole && decide(this.clock(), transaction.plan, whole.head).kind === 'serve') return undefined;
    const partial = await this.find(transaction, whole);
    if (!partial) return undefined;
    const release = this.store.use(partial, 'readers');
    let answer: Answer | undefined;
    try {
      // Segments that were being deleted as this began must be gone before it looks for them.
      await this.store.settled(partial);
      return (answer = await this.#serve(transaction, partial));
    } finally {
      if (answer?.body instanceof Readable) answer.body.once('close', () => void release());
      else await release();
    }
  }

  async #serve(transaction: Transaction, partial: PartialEntry): Promise<Answer | undefined> {
    const { call, plan } = transaction;
    const { head, total, slot, source } = partial;
    const decision = decide(this.clock(), plan, head);
    if (decision.kind !== 'serve' && decision.kind !== 'serve-stale') return undefined;
    // Only a write gives parts their tags.
    if (withTags(head, plan.cacheOptions.tags) !== head && !plan.rules.isOffline) return undefined;

    const asked = selectRange(call.request, head, total);
    if (asked?.reply.status !== 206) return undefined;
    const isHeld = async (extent: Extent) => (await this.store.heldUntil(partial, extent)) === extent.end;
    const earlier = partial.reply?.range === plan.directives.range ? partial.reply : undefined;
    const extent = (await isHeld(asked)) ? asked : earlier && (await isHeld(earlier)) ? earlier : undefined;
    const body = extent && (await this.#bodyOf(partial, extent, call.isStreamed));
    if (!body) return undefined;

    const part = { ...head, ...partOf(head, extent, total).reply, size: extent.end - extent.start };
    const occasion =
      decision.kind === 'serve' ? HIT : { cacheStatus: 'stale' as const, reason: decision.reason };
    return this.reader.serve(transaction, { head: part, body, slot, source }, occasion);
  }

  async #bodyOf(
    partial: PartialEntry,
    extent: Extent,
    isStreamed: boolean,
  ): Promise<StoredEntry['body'] | undefined> {
    const size = extent.end - extent.start;
    const chunks = () => exactly(this.store.read(partial, extent), size);
    const open = () => Promise.resolve(Readable.from(chunks(), { objectMode: false }));
    if (isStreamed && size > LARGE_BODY_BYTES && partial.slot !== undefined) return { open };
    return isStreamed || size <= this.maxBodyBytes ? Content.read(chunks(), size) : undefined;
  }
}

/** Fails if stored bytes end before `size`. */
export async function* exactly(chunks: AsyncIterable<Buffer>, size: number): AsyncIterable<Buffer> {
  let count = 0;
  for await (const chunk of chunks) {
    count += chunk.length;
    yield chunk;
  }
  if (count !== size) throw new Error('A stored part was removed or damaged while it was being read');
}
