import { withCookies, type CookieView } from '../cookies/cookies.js';
import { conceal } from '../keys/placeholders.js';
import { askRule, Content } from '../models/content.js';
import { withTags, type EntryHead, type Message, type Reply } from '../models/entry.js';
import { contentLengthOf } from '../models/fields.js';
import { because } from '../models/reason.js';
import { CachedResponse } from '../models/response.js';
import { admit, lifespanOf, skip, type Admission, type Lifespan } from '../policy/admit.js';
import { coversFailure, isFailureStatus } from '../policy/decide.js';
import { insistsOnOrigin } from '../policy/plan.js';
import type { Policy } from '../policy/policy.js';
import { storedFields, withdraws } from '../policy/storability.js';
import type { Pending } from '../tiers/pending.js';
import { StagedBody } from '../tiers/staging.js';
import type { StoredEntry } from '../tiers/stored-entry.js';
import { LARGE_BODY_BYTES, type Tiers, type Write, type WriteResult } from '../tiers/tiers.js';
import { readAhead } from '../values/bytes.js';
import { missOf } from './answers.js';
import type { CacheKeys } from './cache-keys.js';
import type { Forward } from './transaction.js';

/** A response that may be stored, with the circumstances of its request. */
export interface Candidate extends Omit<Forward, 'reason'> {
  readonly pending: Pending;
  readonly reply: Reply;
  /** The cookies sent on each hop. */
  readonly sent: readonly CookieView[];
  /** Whether a login overlapped it, so that it can't be told whose it is. */
  readonly isAmbiguous?: boolean;
}

/** A whole body, one that is stored already, or one that is still arriving. */
export type BodySource = StoredEntry['body'] | AsyncIterable<Buffer>;

/** Asks the policy about responses, and commits those that it admits. */
export class Writer {
  constructor(
    private readonly tiers: Tiers,
    private readonly keys: CacheKeys,
    private readonly policy: Policy,
    private readonly namespace: string,
    private readonly clock: () => number,
    private readonly maxBodyBytes: number,
  ) {}

  /** Without `content`, the policy is asked about the headers, and the result is `undefined` if it needs the body. */
  async admit(
    { transaction, entry, reply, isBackground, isAmbiguous }: Omit<Candidate, 'pending' | 'sent'>,
    content?: Content,
  ): Promise<Admission | undefined> {
    const { plan } = transaction;
    if (isAmbiguous) return skip(because('login-overlap'));
    // A failure never replaces the entry that stands in for it, whatever `statuses` says.
    const isCovered = entry && (isBackground ?? coversFailure(this.clock(), plan, entry.head));
    if (isCovered && isFailureStatus(reply.status)) return skip(because('status', reply.status));
    return askRule(content, (body) =>
      admit(plan, this.policy, new CachedResponse(missOf(transaction, reply, body), this.clock, 0)),
    );
  }

  /** Stores a response if the policy admits it. `known` is what `admit` has said of it already. */
  async write(candidate: Candidate, source: BodySource, known?: Admission): Promise<WriteResult> {
    const { transaction, entry, reply } = candidate;
    const { call, plan } = transaction;
    const body = Symbol.asyncIterator in source ? await this.#receive(candidate, source, known) : source;
    const content = body instanceof Content ? body : undefined;
    const admission = known ?? (body && (await this.admit(candidate, content)));
    if (admission?.kind === 'store') {
      const size = content?.bytes.length ?? (body instanceof StagedBody ? body : entry?.head)?.size ?? 0;
      return this.tiers.commit(this.#writeOf(candidate, admission.lifespan, size), body);
    }

    // The old entry must not be served, even stale, once the origin has withdrawn or outgrown it.
    const isWithdrawn = body === undefined || withdraws(call.request, reply, plan.rules, entry?.head.status);
    if (isWithdrawn && (entry || insistsOnOrigin(plan))) {
      const lifespan = lifespanOf(plan, reply, reply.receivedAt, 'rule');
      await this.tiers.commit(this.#writeOf(candidate, lifespan, 0), undefined);
    }
    return { kind: 'skipped', reason: admission?.reason ?? because('too-large', 'the policy to read') };
  }

  /** A streamed body, whole if it is small or must be seen whole, and otherwise staged; `undefined` if too large. */
  async #receive(
    candidate: Candidate,
    source: AsyncIterable<Buffer>,
    admission: Admission | undefined,
  ): Promise<Content | StagedBody | undefined> {
    if (admission?.kind === 'skip') return Content.empty;
    const chunks = await readAhead(source, LARGE_BODY_BYTES);
    if (Buffer.isBuffer(chunks)) return new Content(chunks);

    const { lower } = this.tiers;
    if (!lower || candidate.pending.epoch === undefined) return undefined;
    const expectedSize = contentLengthOf(candidate.reply.headers);
    const write = admission && this.#writeOf(candidate, admission.lifespan, 0);
    if (write && lower.canStream(write.head)) return this.tiers.stage(write, chunks, expectedSize);
    const maxBytes = Math.min(this.maxBodyBytes, lower.store.maxBodyBytes);
    const bytes = (expectedSize ?? 0) > maxBytes ? undefined : await readAhead(chunks, maxBytes);
    return Buffer.isBuffer(bytes) ? new Content(bytes) : undefined;
  }

  #writeOf({ transaction, entry, pending, reply, sent }: Candidate, lifespan: Lifespan, size: number): Write {
    const { call, plan, cacheKey } = transaction;
    const trim = <T extends Message>(message: T): T => ({
      ...message,
      headers: storedFields(message.headers, plan.rules),
    });
    const head: EntryHead = {
      key: cacheKey.key,
      namespace: this.namespace,
      group: cacheKey.group,
      epoch: pending.epoch ?? '',
      method: call.request.method,
      ...conceal({ ...trim(reply), history: reply.history.map(trim) }, call.request),
      size,
      ...lifespan,
      vary: cacheKey.matcher.for(withCookies(call.request.fields, sent[0]!)).describe(reply, sent.slice(1)),
      tags: entry?.head.tags ?? [],
    };
    const selects = (other: EntryHead) => this.keys.selects(transaction, other);
    return { pending, head: withTags(head, plan.cacheOptions.tags), selects, found: entry };
  }
}
