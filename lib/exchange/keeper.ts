import { withCookies, type CookieView } from '../cookies/cookies.js';
import { conceal } from '../keys/placeholders.js';
import type { Answer } from '../models/answer.js';
import { Content, UnreadContent } from '../models/content.js';
import type { EntryHead, Message, Reply } from '../models/entry.js';
import { contentLengthOf } from '../models/fields.js';
import { CachedResponse } from '../models/response.js';
import { admit, type Admission, type Lifespan } from '../policy/admit.js';
import { bornAtOf } from '../policy/freshness.js';
import type { Policy } from '../policy/policy.js';
import { storedFields } from '../policy/storability.js';
import type { Held } from '../tiers/held.js';
import type { Ticket } from '../tiers/ticket.js';
import { LARGE_BODY_BYTES, type Draft, type Keeping, type Tiers } from '../tiers/tiers.js';
import { collect, joinOwned } from '../values/bytes.js';
import type { Job } from './call.js';
import type { Keyer } from './keyer.js';
import { BODY_NEEDED, mergeTags, unlessBodyNeeded } from './shelf.js';

export interface KeeperOptions {
  tiers: Tiers;
  keyer: Keyer;
  policy: Policy;
  namespace: string;
  clock: () => number;
  maxBodyBytes: number;
}

/** A response that may be stored, and the circumstances of its request. */
export interface Delivery {
  readonly job: Job;
  readonly ticket: Ticket;
  readonly reply: Reply;
  /** The cookies sent on each hop. */
  readonly sent: readonly CookieView[];
  /** The entry that the request found, if any. */
  readonly supersedes: Held | undefined;
}

/** Asks the policy about responses, and stores those that it admits. */
export class Keeper {
  readonly #options: KeeperOptions;
  readonly #tiers: Tiers;

  constructor(options: KeeperOptions) {
    this.#options = options;
    this.#tiers = options.tiers;
  }

  /** A response as the origin gave it. */
  answerOf(job: Job, reply: Reply): Answer<Content> {
    const { call, plan, keyed } = job;
    const bornAt = plan.rules.cacheControl ? bornAtOf(reply) : undefined;
    const { request } = call;
    return {
      request,
      reply,
      body: Content.empty,
      cacheStatus: 'miss',
      source: 'network',
      key: keyed.key,
      bornAt,
      job,
    };
  }

  /** Without `content`, the policy is asked about the headers, and may turn out to need the body. */
  judge(
    job: Job,
    reply: Reply,
    content: Content = new UnreadContent(),
  ): Promise<Admission | typeof BODY_NEEDED> {
    const { policy, clock } = this.#options;
    const response = new CachedResponse({ ...this.answerOf(job, reply), body: content }, clock, 0);
    return unlessBodyNeeded(content, () => admit(job.plan, policy, response));
  }

  /** Stores a whole body, or a stored one under a new head. */
  async keep(delivery: Delivery, body: Held['body'], judged?: Admission): Promise<Keeping> {
    const { job, reply, supersedes } = delivery;
    const admission = judged ?? (await this.judge(job, reply, body instanceof Content ? body : undefined));
    if (admission === BODY_NEEDED) return { isKept: false, reason: 'too large for the policy to read' };
    if (admission.kind === 'skip') return { isKept: false, reason: admission.reason };

    const size = body instanceof Content ? body.bytes.length : supersedes!.head.size;
    return this.#tiers.save(this.#draft(delivery, admission.lifespan, size), body);
  }

  /** Stores a body as it is streamed: whole if it is small or must be seen whole, and otherwise piece by piece. */
  async keepStream(
    delivery: Delivery,
    chunks: AsyncIterable<Buffer>,
    judged: Admission | undefined,
  ): Promise<Keeping | undefined> {
    const start: Buffer[] = [];
    let size = 0;
    for await (const chunk of chunks) {
      start.push(chunk);
      if ((size += chunk.length) > LARGE_BODY_BYTES) break;
    }
    if (size <= LARGE_BODY_BYTES) return this.keep(delivery, new Content(joinOwned(start)), judged);

    async function* all(): AsyncIterable<Buffer> {
      for (let chunk; (chunk = start.shift());) yield chunk;
      yield* chunks;
    }
    const expectedSize = contentLengthOf(delivery.reply.headers);
    const draft = judged?.kind === 'store' ? this.#draft(delivery, judged.lifespan, size) : undefined;
    if (draft && this.#tiers.lower?.canStream(draft.head)) {
      await this.#tiers.saveStream(draft, all(), expectedSize);
      return undefined;
    }
    const { lower } = this.#tiers;
    const maxBytes =
      lower && !lower.readOnly ? Math.min(this.#options.maxBodyBytes, lower.store.maxBodyBytes) : 0;
    const bytes = (expectedSize ?? 0) > maxBytes ? undefined : await collect(all(), maxBytes);
    return bytes && this.keep(delivery, new Content(bytes), judged);
  }

  #draft({ job, ticket, reply, sent, supersedes }: Delivery, lifespan: Lifespan, size: number): Draft {
    const { call, plan, keyed } = job;
    const trim = <T extends Message>(message: T): T => ({
      ...message,
      headers: storedFields(message.headers, plan.rules),
    });
    const head: EntryHead = {
      key: keyed.key,
      namespace: this.#options.namespace,
      group: keyed.group,
      epoch: ticket.epoch ?? '',
      method: call.request.method,
      ...conceal({ ...trim(reply), history: reply.history.map(trim) }, call.request),
      size,
      ...lifespan,
      vary: keyed.matcher.for(withCookies(call.request.fields, sent[0]!)).describe(reply, sent.slice(1)),
      tags: mergeTags(supersedes?.head.tags ?? [], plan.wishes.tags),
    };
    return { ticket, head, supersedes, fits: (other) => this.#options.keyer.fits(job, other) };
  }
}
