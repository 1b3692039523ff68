import { reveal } from '../keys/placeholders.js';
import type { Answer } from '../models/answer.js';
import { isSafeMethod } from '../models/call.js';
import { Content } from '../models/content.js';
import { BodyTooLargeError } from '../models/errors.js';
import { contentLengthOf } from '../models/fields.js';
import { coversFailure, decide, isFailureStatus } from '../policy/decide.js';
import { isEventStream, originRefusalOf } from '../policy/storability.js';
import { conditionsFor, confirms, freshen } from '../policy/validation.js';
import type { Held } from '../tiers/held.js';
import type { Ticket } from '../tiers/ticket.js';
import { LARGE_BODY_BYTES, type Keeping, type Tiers } from '../tiers/tiers.js';
import { redirectedRequest } from '../transport/redirects.js';
import { hasNoBody } from '../transport/wire-reply.js';
import { sha256 } from '../values/hash.js';
import type { Call, Job } from './call.js';
import { Flight, type Landing } from './flight.js';
import type { Delivery, Keeper } from './keeper.js';
import type { Arrival, Origin } from './origin.js';
import { relay } from './relay.js';
import { BODY_NEEDED, type Shelf } from './shelf.js';

export interface FetcherOptions {
  origin: Origin;
  tiers: Tiers;
  shelf: Shelf;
  keeper: Keeper;
  clock: () => number;
  maxBodyBytes: number;
}

/** Why a job goes to the origin, and with what. */
export interface Errand {
  readonly job: Job;
  /** The entry that it found but can't serve as it is. */
  readonly held: Held | undefined;
  readonly reason: string;
  /** Whether the entry is being served meanwhile. */
  readonly isRefresh?: boolean;
}

/** An errand that has its response's headers. */
interface Visit {
  readonly errand: Errand;
  readonly flight: Flight;
  readonly arrival: Arrival;
  readonly delivery: Delivery;
}

/** How long calls wait on another's stream of unknown length, which may never end. */
const OPEN_STREAM_WAIT_MS = 1000;

/** Makes one trip to the origin, and stores what comes of it. */
export class Fetcher {
  readonly #options: FetcherOptions;

  constructor(options: FetcherOptions) {
    this.#options = options;
  }

  /** A trip that neither reads nor writes the cache. */
  bypass(call: Call, reason: string): Promise<Answer> {
    const { request } = call;
    const flight = new Flight();
    return flight.lead(call, async () => {
      const arrival = await this.#options.origin.send(call, flight, {
        isWrite: !isSafeMethod(request.method),
      });
      const isStreamed = this.#isStreamed(call, arrival);
      const body = isStreamed ? relay(arrival.chunks(), flight, undefined) : await this.#read(call, arrival);
      if (!isStreamed) flight.finish();
      return { request, reply: arrival.reply, body, cacheStatus: 'bypass', source: 'network', reason };
    });
  }

  /** `leaseId` names the trip to other processes, so that only one of them makes it. */
  async fly(errand: Errand, flight: Flight, ticket: Ticket, leaseId: string | undefined): Promise<Answer> {
    const { tiers } = this.#options;
    try {
      const theirs =
        leaseId && tiers.lower?.hasLeases && (await this.#awaitTurn(errand.job, flight, leaseId));
      if (theirs) return theirs;
      await tiers.stamp(ticket);
      flight.isSent = true;
      return await this.#travel(errand, flight, ticket);
    } catch (error) {
      flight.land({ kind: 'error', error });
      throw error;
    }
  }

  /** Waits for the lease, and gives what another process has stored meanwhile, if anything. */
  async #awaitTurn(job: Job, flight: Flight, leaseId: string): Promise<Answer | undefined> {
    const { tiers, shelf, clock } = this.#options;
    const release = await tiers.lower!.lease(sha256(leaseId), flight.signal, job.call.sending.timeoutMs);
    if (!release) return undefined;
    flight.onLanding(release);
    const { held } = await shelf.find(job);
    if (!held || decide(clock(), job.plan, held.head).kind !== 'serve') return undefined;
    flight.land({ kind: 'entry', held, isKept: true });
    flight.finish();
    return shelf.serve(job, held, { cacheStatus: 'collapsed', nowMs: clock() });
  }

  async #travel(errand: Errand, flight: Flight, ticket: Ticket): Promise<Answer> {
    const { origin } = this.#options;
    const { job, held } = errand;
    const { call, plan, keyed } = job;
    const stored = held && reveal(held.head, call.request);
    const fields = stored && !plan.directives.isConditional ? conditionsFor(call.request, stored) : undefined;
    const conditions = fields && { url: stored!.history.length > 0 ? stored!.url : call.request.url, fields };
    const trip = { isWrite: false, cookies: keyed.cookies };
    const visitOf = (arrival: Arrival, reply = arrival.reply): Visit => {
      const sent = arrival.hops.map((hop) => hop.cookies);
      return { errand, flight, arrival, delivery: { job, ticket, reply, sent, supersedes: held } };
    };

    let arrival = await origin.send(call, flight, { ...trip, conditions });
    if (conditions && arrival.reply.status === 304) {
      await arrival.discard();
      if (arrival.reply.url === conditions.url && confirms(arrival.reply, stored!)) {
        return this.#revalidated(visitOf(arrival, freshen(stored!, arrival.reply)));
      }
      arrival = await origin.send(call, flight, trip);
    }
    return this.#isStreamed(call, arrival)
      ? this.#streamed(visitOf(arrival))
      : this.#buffered(visitOf(arrival));
  }

  async #buffered(visit: Visit): Promise<Answer> {
    const { errand, flight, arrival, delivery } = visit;
    const { keeper } = this.#options;
    const body = await this.#read(errand.job.call, arrival);
    const keeping = this.#obstacleOf(visit) ?? (await keeper.keep(delivery, body));
    await this.#conclude(visit, keeping);
    flight.finish();
    return { ...keeper.answerOf(errand.job, arrival.reply), body, ...verdictOf(errand, keeping) };
  }

  async #streamed(visit: Visit): Promise<Answer> {
    const { errand, flight, arrival, delivery } = visit;
    const { keeper } = this.#options;
    const answer = keeper.answerOf(errand.job, arrival.reply);
    const passOn = async (keeping: Keeping) => {
      await this.#conclude(visit, keeping);
      return { ...answer, body: relay(arrival.chunks(), flight, undefined), ...verdictOf(errand, keeping) };
    };
    const obstacle = this.#obstacleOf(visit);
    if (obstacle) return passOn(obstacle);
    const judged = await keeper.judge(errand.job, arrival.reply).catch(async (error: unknown) => {
      await arrival.discard();
      throw error;
    });
    const admission = judged === BODY_NEEDED ? undefined : judged;
    if (admission?.kind === 'skip') return passOn({ isKept: false, reason: admission.reason });

    const timer = this.#limitWaiting(arrival, flight);
    const sink = async (chunks: AsyncIterable<Buffer>) => {
      const keeping = await keeper.keepStream(delivery, chunks, admission).finally(() => clearTimeout(timer));
      if (keeping) await this.#conclude(visit, keeping);
    };
    const expiresAt = admission && (admission.lifespan.expiresAt ?? Infinity);
    return { ...answer, body: relay(arrival.chunks(), flight, sink), reason: errand.reason, expiresAt };
  }

  async #revalidated(visit: Visit): Promise<Answer> {
    const { errand, flight, delivery } = visit;
    const { keeper, shelf, tiers, clock } = this.#options;
    const { job, reply } = delivery;
    const held = errand.held!;
    const keeping = this.#obstacleOf(visit) ?? (await keeper.keep(delivery, held.body));
    if (!keeping.isKept && originRefusalOf(job.call.request, reply, job.plan.rules)) {
      await tiers.drop(held.head.key, held.slot, held.head);
    }
    flight.land(landingOf(keeping, reply.status));
    flight.finish();
    const renewed = { ...held, head: keeping.held?.head ?? held.head };
    const answer = await shelf.serve(job, renewed, { cacheStatus: 'revalidated', nowMs: clock(), reply });
    return { ...answer, ...verdictOf(errand, keeping) };
  }

  /** What keeps a response out of the cache, whatever the policy says. */
  #obstacleOf({
    errand: { job, held, isRefresh },
    arrival: { reply, isAmbiguous },
  }: Visit): Keeping | undefined {
    if (isAmbiguous) return { isKept: false, reason: 'a login may have overlapped it' };
    if (!held || !isFailureStatus(reply.status)) return undefined;
    const isCovered = isRefresh ?? coversFailure(this.#options.clock(), job.plan, held.head);
    return isCovered ? { isKept: false, reason: `status ${reply.status}` } : undefined;
  }

  async #conclude({ errand: { job, held }, arrival, flight }: Visit, keeping: Keeping): Promise<void> {
    const { call, plan } = job;
    const { reply } = arrival;
    if (!keeping.isKept && !keeping.held) {
      if (!isSafeMethod(call.request.method)) await this.#options.origin.treatAsWrite(call, arrival);
      // The old entry must not be served stale once the origin has withdrawn it.
      const isForbidden = reply.status === 200 && originRefusalOf(call.request, reply, plan.rules);
      if (held && (reply.status === 404 || reply.status === 410 || isForbidden)) {
        await this.#options.tiers.drop(held.head.key, held.slot, held.head);
      }
    }
    flight.land(isEventStream(reply) ? { kind: 'nothing' } : landingOf(keeping, reply.status));
  }

  /** Lets waiting calls fetch for themselves where a stream may take long. */
  #limitWaiting({ reply }: Arrival, flight: Flight): NodeJS.Timeout | undefined {
    const release = () => flight.land({ kind: 'nothing' });
    const length = contentLengthOf(reply.headers);
    if (isEventStream(reply) || (length ?? 0) > LARGE_BODY_BYTES) release();
    return length === undefined ? setTimeout(release, OPEN_STREAM_WAIT_MS).unref() : undefined;
  }

  /** A redirect that will be followed has no reader, and nor has a response without a body. */
  #isStreamed(call: Call, { reply }: Arrival): boolean {
    if (!call.isStreamed || hasNoBody(call.request.method, reply.status)) return false;
    return (
      !call.sending.followsRedirects || reply.history.length > 0 || !redirectedRequest(call.request, reply)
    );
  }

  async #read(call: Call, { reply, collect, discard }: Arrival): Promise<Content> {
    const { maxBodyBytes } = this.#options;
    const isTooLarge =
      !hasNoBody(call.request.method, reply.status) && (contentLengthOf(reply.headers) ?? 0) > maxBodyBytes;
    const bytes = isTooLarge ? await discard() : await collect(maxBodyBytes);
    if (!bytes) throw new BodyTooLargeError(call.request, maxBodyBytes);
    return new Content(bytes);
  }
}

function verdictOf({ reason }: Errand, keeping: Keeping): Pick<Answer, 'reason' | 'expiresAt'> {
  if (keeping.isKept) return { reason, expiresAt: keeping.held.head.expiresAt ?? Infinity };
  return { reason: `not stored: ${keeping.reason}`, expiresAt: undefined };
}

function landingOf({ held, isKept }: Keeping, status: number): Landing {
  if (held) return { kind: 'entry', held, isKept };
  return isFailureStatus(status) ? { kind: 'failure', status } : { kind: 'nothing' };
}
