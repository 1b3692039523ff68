import type { Answer } from '../models/answer.js';
import { Content } from '../models/content.js';
import type { EntryHead } from '../models/entry.js';
import { NetworkError } from '../models/errors.js';
import { withoutFields } from '../models/fields.js';
import { requestDirectivesOf } from '../policy/directives.js';
import { answersWaiter, decide, readRefusalOf } from '../policy/decide.js';
import { isEventStream } from '../policy/storability.js';
import type { Ticket } from '../tiers/ticket.js';
import type { Tiers } from '../tiers/tiers.js';
import { ignore } from '../values/queue.js';
import type { Job } from './call.js';
import type { Errand, Fetcher } from './fetcher.js';
import { Flight } from './flight.js';
import type { Keyer } from './keyer.js';
import type { Shelf } from './shelf.js';

export interface CollapserOptions {
  fetcher: Fetcher;
  shelf: Shelf;
  tiers: Tiers;
  keyer: Keyer;
  clock: () => number;
}

/** The timeout of a background refresh whose call has none. */
export const DEFAULT_TIMEOUT_MS = 30_000;

const PARTIAL_FIELDS = ['range', 'if-range', 'if-none-match', 'if-modified-since'];

/** Lets concurrent calls for the same response share one trip to the origin. */
export class Collapser {
  readonly #options: CollapserOptions;
  readonly #flights = new Map<string, { flight: Flight; ticket: Ticket }>();
  readonly #refreshes = new Set<Promise<unknown>>();

  constructor(options: CollapserOptions) {
    this.#options = options;
  }

  async fetch(errand: Errand): Promise<Answer> {
    const { job } = errand;
    const { call, plan, keyed } = job;
    const { shelf, keyer, clock } = this.#options;
    if (plan.directives.isConditional || plan.directives.range !== undefined)
      return this.#lead(errand, undefined);

    // Waiters that the first answer doesn't fit now know what it varies by, and share a trip for each variant.
    let id = idOf(job, errand.held?.head.vary ?? []);
    for (let round = 0; round < 2; round++) {
      const flight = this.#joinable(id);
      if (!flight || (flight.isSent && insistsOnOrigin(job))) return this.#lead(errand, id);
      const wasSent = flight.isSent;
      const joinedAt = clock();
      const landing = await flight.follow(call);

      if (landing.kind === 'error' && landing.error instanceof NetworkError) {
        throw new NetworkError(call.request, landing.error.cause);
      }
      if (landing.kind === 'failure' && !call.sending.retry) {
        const stale = await shelf.standIn(job, errand.held, `status ${landing.status}`);
        if (stale) return stale;
      }
      if (landing.kind !== 'entry') break;

      const { held } = landing;
      if (!(await keyer.fits(job, held.head))) {
        id = idOf(job, keyed.matcher.describe(held.head, []));
        continue;
      }
      const nowMs = Math.max(joinedAt, held.head.receivedAt);
      const isUsable =
        decide(nowMs, plan, held.head).kind === 'serve' || (!wasSent && answersWaiter(plan, held.head));
      if (!isUsable || isEventStream(held.head) || readRefusalOf(plan, held.head) !== undefined) break;
      if (landing.isKept) await shelf.tag(job, held);
      const answer = await shelf.serve(job, held, { cacheStatus: 'collapsed', nowMs: clock() });
      return landing.isKept ? answer : { ...answer, expiresAt: undefined };
    }
    return this.#lead(errand, undefined);
  }

  /** Refreshes an entry in the background, unless that is under way. A failure leaves the entry as it is. */
  refresh({ job, held, reason }: Errand): void {
    const id = idOf(job, held!.head.vary);
    if (this.#joinable(id)) return;
    // The entry is refreshed whole, whatever part of it this caller wanted.
    const request = job.call.request.with({ fields: withoutFields(job.call.request.fields, PARTIAL_FIELDS) });
    const plan = { ...job.plan, request, directives: requestDirectivesOf(request.fields) };
    const { sending } = job.call;
    const timeoutMs = sending.timeoutMs === Infinity ? DEFAULT_TIMEOUT_MS : sending.timeoutMs;
    const call = { ...job.call, request, signal: undefined, sending: { ...sending, timeoutMs } };
    const done = this.#lead({ job: { ...job, call, plan }, held, reason, isRefresh: true }, id)
      .then(async ({ body, expiresAt }) => {
        if (body instanceof Content) return;
        if (expiresAt === undefined) body.destroy();
        else await new Promise((resolve) => body.once('close', resolve).resume());
      })
      .catch(ignore)
      .finally(() => this.#refreshes.delete(done));
    this.#refreshes.add(done);
  }

  /** Resolves when the background refreshes have ended. */
  async settled(): Promise<void> {
    await Promise.all(this.#refreshes);
  }

  #joinable(id: string): Flight | undefined {
    const open = this.#flights.get(id);
    return open?.flight.isJoinable && !open.ticket.isInDoubt ? open.flight : undefined;
  }

  /** Without an `id`, the trip is for this call alone. */
  #lead(errand: Errand, id: string | undefined): Promise<Answer> {
    const { tiers, fetcher } = this.#options;
    const { job } = errand;
    const flight = new Flight();
    return flight.lead(job.call, () => {
      const ticket = tiers.underWay.issueTicket(job.keyed);
      flight.onFinish(() => tiers.underWay.returnTicket(ticket));
      if (id !== undefined) {
        this.#flights.set(id, { flight, ticket });
        flight.onLanding(() => this.#flights.get(id)?.flight === flight && this.#flights.delete(id));
      }
      return fetcher.fly(errand, flight, ticket, insistsOnOrigin(job) ? undefined : id);
    });
  }
}

function idOf({ keyed, call }: Job, vary: EntryHead['vary']): string {
  return `${keyed.key} ${call.sending.tls.fingerprint} ${String(vary)}`;
}

/** Whether only a response to a request sent after this call began will do. */
function insistsOnOrigin({ plan: { mode, directives } }: Job): boolean {
  return mode === 'reload' || mode === 'no-cache' || directives.noCache || directives.maxAgeMs === 0;
}
