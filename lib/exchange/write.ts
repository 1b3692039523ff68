import { conceal } from '../keys/placeholders.js';
import { secretParamsOf } from '../keys/secret-params.js';
import { askRule, Content } from '../models/content.js';
import { withTags, type EntryHead, type Message } from '../models/entry.js';
import { contentLengthOf, type Fields } from '../models/fields.js';
import { because } from '../models/reason.js';
import { CachedResponse } from '../models/response.js';
import { admit, lifespanOf, skip, type Admission, type Lifespan } from '../policy/admit.js';
import { coversFailure, isFailureStatus } from '../policy/decide.js';
import { insistsOnOrigin, replaysAnything } from '../policy/plan.js';
import type { Policy } from '../policy/policy.js';
import { signInStepOf } from '../policy/sign-ins.js';
import { storedFields, withdraws } from '../policy/storability.js';
import type { Pending } from '../tiers/pending.js';
import { StagedBody } from '../tiers/staging.js';
import type { StoredEntry } from '../tiers/stored-entry.js';
import { LARGE_BODY_BYTES, type Tiers, type Write, type WriteResult } from '../tiers/tiers.js';
import { readAhead } from '../values/bytes.js';
import { REVISION } from '../values/envelope.js';
import { missOf, type Fetched } from './answers.js';
import type { CacheKeys } from './cache-keys.js';
import { departsFromChain, integrityCheckFor } from './call-checks.js';
import { isSignedOutEntry } from './signed-out.js';
import { jarOf, type Forward } from './transaction.js';
import type { UsedUp } from './used-up.js';

/** A response that may be stored, with the circumstances of its request. */
export interface Candidate extends Omit<Forward, 'reason'>, Fetched {
  readonly pending: Pending;
  /** Whether a login overlapped it, so that it can't be told whose it is. */
  readonly isAmbiguous?: boolean;
  /** Set if another tool recorded it: what selects it, in place of its `Vary`. */
  readonly importedVary?: Fields;
}

/** A whole body, one that is stored already, or one that is still arriving. */
export type BodySource = StoredEntry['body'] | AsyncIterable<Buffer>;

/** Asks the policy about responses, and commits those that it admits. */
export class Writer {
  constructor(
    private readonly tiers: Tiers,
    private readonly keys: CacheKeys,
    private readonly policy: Policy,
    private readonly usedUp: UsedUp,
    private readonly namespace: string,
    private readonly clock: () => number,
    private readonly maxBodyBytes: number,
  ) {}

  /** Without `content`, the policy is asked about the headers, and the result is `undefined` if it needs the body. */
  async admit(candidate: Omit<Candidate, 'pending'>, content?: Content): Promise<Admission | undefined> {
    const { transaction, entry, reply, hops, isBackground, isAmbiguous } = candidate;
    const { plan } = transaction;
    // What follows a sign-in is the new user's, so only a key that holds the sign-in's credentials may have it.
    const step = signInStepOf(plan.request);
    const isUnkeyed = hops.some((hop) => hop.changedIdentity) && !(step === 'in' || step === 'change');
    if (isUnkeyed && (jarOf(transaction.call) || !replaysAnything(plan))) return skip(because('sign-in'));
    if (isAmbiguous) return skip(because('login-overlap'));
    if (departsFromChain(transaction.call, reply)) return skip(because('other-redirects'));
    // A failure never replaces the entry that stands in for it, whatever `statuses` says.
    const isCovered = entry && (isBackground ?? coversFailure(this.clock(), plan, entry.head));
    if (isCovered && isFailureStatus(reply.status)) return skip(because('status', reply.status));
    return askRule(content, async (body) => {
      const response = new CachedResponse(missOf(transaction, candidate, body), this.clock, 0);
      const isOut = await isSignedOutEntry(transaction, response);
      return isOut ? skip(because('signed-out')) : admit(plan, this.policy, response);
    });
  }

  /** Stores a response if the policy admits it. `known` is what `admit` has said of it already. */
  async write(candidate: Candidate, source: BodySource, known?: Admission): Promise<WriteResult> {
    const { transaction, entry, reply } = candidate;
    const { call, plan, cacheKey } = transaction;
    const isArriving = Symbol.asyncIterator in source;
    // A body that is stored already was checked when it was looked up.
    const check = isArriving ? integrityCheckFor(call, reply) : undefined;
    const body = isArriving ? await this.#receive(candidate, check?.watch(source) ?? source, known) : source;
    const content = body instanceof Content ? body : undefined;
    let admission = known ?? (body && (await this.admit(candidate, content)));
    if (admission?.kind === 'store' && body && check?.passes() === false) {
      if (body instanceof StagedBody) await body.finish();
      admission = skip(because('integrity'));
    }
    if (admission?.kind === 'store') {
      const size = content?.bytes.length ?? (body instanceof StagedBody ? body : entry?.head)?.size ?? 0;
      const write = this.#writeOf(candidate, admission.lifespan, size);
      this.usedUp.noteStored(cacheKey.site, write.head, candidate.hops[0]!.cookies.header);
      this.keys.warnIfShared(call.request, write.head);
      return this.#commit(candidate, write, body);
    }

    // The old entry must not be served, even stale, once the origin has withdrawn or outgrown it.
    const isWithdrawn = body === undefined || withdraws(call.request, reply, plan.rules, entry?.head.status);
    if (isWithdrawn && !candidate.importedVary && (entry || insistsOnOrigin(plan))) {
      const lifespan = lifespanOf(plan, reply, reply.receivedAt, 'rule');
      await this.#commit(candidate, this.#writeOf(candidate, lifespan, 0), undefined);
    }
    return { kind: 'skipped', reason: admission?.reason ?? because('too-large', 'the policy to read') };
  }

  /** Commits an entry whose head is given whole, as an export holds it. */
  async restore(write: Write, source: AsyncIterable<Buffer>): Promise<WriteResult> {
    const body = await this.#take(source, write.pending, write.head.size, () => write);
    if (body) return this.tiers.commit(write, body);
    return { kind: 'skipped', reason: because('too-large', 'the store') };
  }

  /** The head that a response would be stored with, but for its size. */
  headOf(candidate: Candidate, lifespan: Lifespan): EntryHead {
    return this.#writeOf(candidate, lifespan, 0).head;
  }

  /** The largest streamed body that could be stored with this head. */
  maxBytesFor(head: EntryHead): number {
    const { lower } = this.tiers;
    if (!lower) return LARGE_BODY_BYTES;
    return Math.min(lower.store.maxBodyBytes, lower.canStream(head) ? Infinity : this.maxBodyBytes);
  }

  /** One found under an import's key or that of 0.1.0 goes too, or it would come back. One in doubt may be another's. */
  async #commit(
    { entry }: Candidate,
    write: Write,
    body: Parameters<Tiers['commit']>[1],
  ): Promise<WriteResult> {
    const result = await this.tiers.commit(write, body);
    const isReplaced = entry && entry !== write.found && !entry.head.isUnconfirmed;
    if (isReplaced) await this.tiers.delete(entry.head.key, entry.slot, entry.head);
    return result;
  }

  async #receive(
    candidate: Candidate,
    source: AsyncIterable<Buffer>,
    admission: Admission | undefined,
  ): Promise<Content | StagedBody | undefined> {
    if (admission?.kind === 'skip') return Content.empty;
    const writeOf = () => admission && this.#writeOf(candidate, admission.lifespan, 0);
    return this.#take(source, candidate.pending, contentLengthOf(candidate.reply.headers), writeOf);
  }

  /** A streamed body, whole if it is small or must be seen whole, and otherwise staged; `undefined` if too large. */
  async #take(
    source: AsyncIterable<Buffer>,
    pending: Pending,
    expectedSize: number | undefined,
    writeOf: () => Write | undefined,
  ): Promise<Content | StagedBody | undefined> {
    const chunks = await readAhead(source, LARGE_BODY_BYTES);
    if (Buffer.isBuffer(chunks)) return new Content(chunks);

    const { lower } = this.tiers;
    if (!lower || pending.epoch === undefined) return undefined;
    const write = writeOf();
    if (write && lower.canStream(write.head)) return this.tiers.stage(write, chunks, expectedSize);
    const maxBytes = Math.min(this.maxBodyBytes, lower.store.maxBodyBytes);
    const bytes = (expectedSize ?? 0) > maxBytes ? undefined : await readAhead(chunks, maxBytes);
    return Buffer.isBuffer(bytes) ? new Content(bytes) : undefined;
  }

  #writeOf(candidate: Candidate, lifespan: Lifespan, size: number): Write {
    const { transaction, entry, pending, reply, hops, importedVary } = candidate;
    const { call, plan, cacheKey } = transaction;
    const [sent, ...later] = hops.map(({ cookies }) => cookies);
    const trim = <T extends Message>(message: T): T => ({
      ...message,
      headers: storedFields(message.headers, plan.rules),
    });
    const { key, group, pathGroup, matcher } = cacheKey;
    const { url, method, secrets } = call.request;
    const head: EntryHead = {
      key,
      namespace: this.namespace,
      group,
      epoch: pending.epoch ?? '',
      revision: REVISION,
      ...(pathGroup && { path: { group: pathGroup, epoch: pending.pathEpoch ?? '' } }),
      secretParams: secretParamsOf(key, url, secrets),
      method,
      ...conceal({ ...trim(reply), history: reply.history.map(trim) }, call.request),
      size,
      ...lifespan,
      vary: importedVary ?? matcher.for(this.keys.variedFields(call.request, sent!)).describe(reply, later),
      tags: entry?.head.tags ?? [],
      ...(importedVary && { isImported: true }),
      ...(maySignIn(candidate) && { isSignIn: true }),
    };
    const selects = (other: EntryHead) => this.keys.selects(transaction, other);
    const found = entry?.head.key === cacheKey.key ? entry : undefined;
    return { pending, head: withTags(head, plan.cacheOptions.tags), selects, found };
  }
}

function maySignIn({ transaction, hops }: Candidate): boolean {
  const step = signInStepOf(transaction.call.request);
  return step === 'in' || step === 'change' || (step !== 'out' && hops.some((hop) => hop.changedIdentity));
}
