import type { CookieView } from '../cookies/cookies.js';
import { conceal, reveal } from '../keys/placeholders.js';
import type { Answer } from '../models/answer.js';
import { Content } from '../models/content.js';
import type { Reply } from '../models/entry.js';
import { lifespanOf, withExpiry } from '../policy/admit.js';
import { expiryFor } from '../policy/decide.js';
import { planLookup } from '../policy/plan.js';
import type { Policy } from '../policy/policy.js';
import { refusalOf, storedFields } from '../policy/storability.js';
import { describes, freshen } from '../policy/validation.js';
import type { Tiers } from '../tiers/tiers.js';
import { endOf, parseTtl } from '../values/duration.js';
import type { CachedResponse } from '../models/response.js';
import type { Call, Job } from './call.js';
import type { Keeper } from './keeper.js';
import type { Keyer } from './keyer.js';
import { BODY_NEEDED, type Shelf } from './shelf.js';

export interface InspectorOptions {
  policy: Policy;
  tiers: Tiers;
  keyer: Keyer;
  shelf: Shelf;
  keeper: Keeper;
  clock: () => number;
}

/** Reads and writes single entries outside a call of their own, with no network. */
export class Inspector {
  readonly #options: InspectorOptions;

  constructor(options: InspectorOptions) {
    this.#options = options;
  }

  async has(call: Call): Promise<boolean> {
    return (await this.#options.shelf.find(await this.#jobOf(call), false, 0)).held !== undefined;
  }

  /** The stored response, fresh or not. */
  async get(call: Call): Promise<Answer | undefined> {
    const { shelf, clock } = this.#options;
    const job = await this.#jobOf(call);
    const { held } = await shelf.find(job, false);
    if (!held) return undefined;
    const nowMs = clock();
    return shelf.serve(job, held, {
      cacheStatus: nowMs < expiryFor(job.plan, held.head) ? 'hit' : 'stale',
      nowMs,
    });
  }

  /** Stores a response whatever `methods`, `statuses` and `filter` say, unless it can't be replayed. */
  async save(given: Call, response: CachedResponse, whole: Reply): Promise<boolean> {
    const { tiers, keyer, keeper, policy } = this.#options;
    // It belongs to whoever asked for it, who may have signed out since; and where hops are cached apart, to its last hop.
    const first = response.answer.job as Job | undefined;
    const call = first
      ? {
          ...first.call,
          request: first.call.request.with({ secrets: given.request.secrets }),
          wishes: given.wishes,
        }
      : given;
    const reply = response.answer.redirects ? { ...whole, history: [] } : whole;
    const job = await this.#jobOf(call, first?.keyed.cookies);
    const { request } = call;
    if (request.hasStreamBody || refusalOf(request, reply, policy.rules) !== undefined) return false;

    let expiresAt = response.expiresAtMs;
    if (expiresAt === undefined) {
      const lifetime = call.wishes.ttl ?? parseTtl('ttlFor()', policy.ttlFor(request, response));
      if (lifetime === 0) return false;
      expiresAt = endOf(lifetime, reply.receivedAt);
    }
    const isOwn = response.expiresAtMs !== undefined || call.wishes.ttl !== undefined;
    const lifespan = lifespanOf(job.plan, reply, expiresAt, isOwn ? 'call' : 'rule');
    const ticket = tiers.underWay.issueTicket(job.keyed);
    try {
      await tiers.stamp(ticket);
      const { held: supersedes } = await this.#options.shelf.find(job, false, 0);
      const delivery = {
        job,
        ticket,
        reply,
        sent: [job.keyed.cookies, ...(await keyer.laterHops(call, reply))],
        supersedes,
      };
      const body = new Content(Buffer.from(response.body));
      return (await keeper.keep(delivery, body, { kind: 'store', lifespan })).isKept;
    } finally {
      tiers.underWay.returnTicket(ticket);
    }
  }

  /** A HEAD response renews the stored GET if it describes it, and otherwise makes it stale (RFC 9111 §4.3.5). */
  async applyHead({ call }: Job, { reply, cacheStatus }: Answer): Promise<void> {
    const { shelf, keeper, tiers, policy } = this.#options;
    if (reply.status !== 200 || (cacheStatus !== 'miss' && cacheStatus !== 'revalidated')) return;
    const request = call.request.with({ method: 'GET' });
    const job = await this.#jobOf({ ...call, request });
    const { held } = await shelf.find(job, false, 0);
    if (!held) return;

    const renewed = freshen(reveal(held.head, request), reply);
    const content = held.body instanceof Content ? held.body : undefined;
    const admission = describes(reply, held.head) ? await keeper.judge(job, renewed, content) : undefined;
    await tiers.amend(held, (head) => {
      if (admission === undefined || admission === BODY_NEEDED || admission.kind === 'skip') {
        return withExpiry(head, Math.min(head.expiresAt ?? Infinity, reply.receivedAt));
      }
      const stored = conceal({ ...renewed, headers: storedFields(renewed.headers, policy.rules) }, request);
      return {
        ...head,
        placeholder: undefined,
        ...stored,
        ...admission.lifespan,
        vary: job.keyed.matcher.describe(renewed, []),
      };
    });
  }

  async #jobOf(call: Call, cookies?: CookieView): Promise<Job> {
    const { policy, keyer } = this.#options;
    return {
      call,
      plan: planLookup(call, policy),
      keyed: cookies ? keyer.keyWith(call, cookies) : await keyer.key(call),
    };
  }
}
