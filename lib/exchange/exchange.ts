import type { Cookies } from '../cookies/cookies.js';
import type { KeyBuilder } from '../keys/key-builder.js';
import type { Answer } from '../models/answer.js';
import { isSafeMethod } from '../models/call.js';
import { Content } from '../models/content.js';
import { TooManyRedirectsError } from '../models/errors.js';
import type { CachedRequest } from '../models/request.js';
import { decide, decideMiss, isFailureStatus, isStaleForbidden } from '../policy/decide.js';
import { planCall } from '../policy/plan.js';
import type { Policy } from '../policy/policy.js';
import type { Finding } from '../tiers/search.js';
import type { Tiers } from '../tiers/tiers.js';
import type { Agents } from '../transport/agents.js';
import type { RateLimiter } from '../transport/rate-limiter.js';
import { isRedirectStatus, redirectedRequest } from '../transport/redirects.js';
import { unlessAborted } from '../values/abort.js';
import type { Awaitable } from '../values/check.js';
import type { Call, Job } from './call.js';
import { Collapser } from './collapser.js';
import { Fetcher, type Errand } from './fetcher.js';
import { Inspector } from './inspector.js';
import { Keeper } from './keeper.js';
import { Keyer } from './keyer.js';
import { Origin, redirectedCall } from './origin.js';
import { discard, isOriginError, withRetries } from './retrying.js';
import { BodyGoneError, refusal, Shelf } from './shelf.js';

export interface ExchangeOptions {
  policy: Policy;
  keyBuilder: KeyBuilder;
  cacheKey: (request: CachedRequest) => string;
  tiers: Tiers;
  cookies: Cookies | undefined;
  agents: Agents;
  limiter: RateLimiter | undefined;
  clock: () => number;
  maxBodyBytes: number;
}

/** Carries out the policy's decisions: key, lookup, decision, network, store. Every kind of call goes through it. */
export class Exchange {
  readonly inspector: Inspector;

  readonly #policy: Policy;
  readonly #clock: () => number;
  readonly #keyer: Keyer;
  readonly #shelf: Shelf;
  readonly #fetcher: Fetcher;
  readonly #collapser: Collapser;

  constructor(options: ExchangeOptions) {
    const { policy, keyBuilder, tiers } = options;
    const { namespace } = keyBuilder;
    const invalidate = async (url: string) => {
      if (policy.rules.invalidateOnWrite) await tiers.invalidate(keyBuilder.groupOf(url), namespace);
    };
    const origin = new Origin({ ...options, cacheControl: policy.rules.cacheControl, invalidate });
    const keyer = (this.#keyer = new Keyer(keyBuilder, options.cacheKey, options.cookies));
    const shelf = (this.#shelf = new Shelf({ ...options, keyer }));
    const keeper = new Keeper({ ...options, keyer, namespace });
    const fetcher = (this.#fetcher = new Fetcher({ ...options, origin, shelf, keeper }));
    this.#collapser = new Collapser({ ...options, keyer, shelf, fetcher });
    this.inspector = new Inspector({ ...options, keyer, shelf, keeper });
    this.#policy = policy;
    this.#clock = options.clock;
  }

  /** A memory hit is answered at once, without a promise. */
  answer(call: Call): Awaitable<Answer> {
    call.signal?.throwIfAborted();
    const first = this.#answerHop(call);
    return first instanceof Promise || isRedirectStatus(first.reply.status)
      ? this.#follow(call, first)
      : first;
  }

  /** Resolves when the background refreshes have ended. */
  settled(): Promise<void> {
    return this.#collapser.settled();
  }

  /** Follows the redirects that were cached, or are to be cached, one hop at a time. */
  async #follow(first: Call, firstAnswer: Awaitable<Answer>): Promise<Answer> {
    const { followsRedirects, maxRedirects } = first.sending;
    const redirects: Answer<Content>[] = [];
    let answer = await firstAnswer;
    for (let call = first; followsRedirects && answer.reply.history.length === 0;) {
      const next = redirectedRequest(call.request, answer.reply);
      if (!next) break;
      discard(answer);
      if (redirects.push({ ...answer, body: Content.empty }) > maxRedirects) {
        throw new TooManyRedirectsError(first.request, maxRedirects);
      }
      const wasWrite = !isSafeMethod(call.request.method) && answer.expiresAt === undefined;
      call = redirectedCall(call, next, wasWrite || call.followsWrite === true);
      answer = await this.#answerHop(call);
    }
    return redirects.length === 0 ? answer : afterRedirects(first.request, redirects, answer);
  }

  #answerHop(call: Call): Awaitable<Answer> {
    const plan = planCall(call, this.#policy);
    if (plan.kind !== 'look') {
      if (plan.kind === 'refuse') return refusal(call, this.#clock(), plan.reason);
      return withRetries(call, this.#clock, () => this.#fetcher.bypass(call, plan.reason));
    }
    const keyed = this.#keyer.key(call);
    if (keyed instanceof Promise) return keyed.then((known) => this.#look({ call, plan, keyed: known }));
    const job = { call, plan, keyed };
    return this.#shelf.quickHit(job) ?? this.#look(job);
  }

  async #look(job: Job): Promise<Answer> {
    const finding: Finding =
      job.plan.mode === 'reload'
        ? { reason: 'cacheMode is reload' }
        : await unlessAborted(this.#shelf.find(job), job.call.signal);
    try {
      return await this.#act(job, finding);
    } catch (error) {
      if (!(error instanceof BodyGoneError)) throw error;
      return this.#act(job, { reason: 'the stored entry is unreadable' });
    }
  }

  async #act(job: Job, { held, reason }: Finding): Promise<Answer> {
    const { call, plan, keyed } = job;
    const nowMs = this.#clock();
    const decision = held ? decide(nowMs, plan, held.head) : decideMiss(plan, reason);
    switch (decision.kind) {
      case 'refuse':
        return refusal(call, nowMs, decision.reason, keyed.key);
      case 'fetch':
      case 'revalidate':
        return this.#fetch({ job, held, reason: decision.reason });
      case 'serve':
      case 'serve-stale':
      case 'serve-and-refresh': {
        if (plan.wishes.tags.length > 0) await this.#shelf.tag(job, held!);
        if (decision.kind === 'serve') return this.#shelf.serve(job, held!, { cacheStatus: 'hit', nowMs });
        if (decision.kind === 'serve-and-refresh') this.#collapser.refresh({ job, held, reason: 'expired' });
        return this.#shelf.serve(job, held!, { cacheStatus: 'stale', nowMs, reason: decision.reason });
      }
    }
  }

  async #fetch(errand: Errand): Promise<Answer> {
    const { job } = errand;
    let answer: Answer;
    try {
      answer = await withRetries(job.call, this.#clock, () => this.#collapser.fetch(errand));
    } catch (error) {
      if (!isOriginError(error)) throw error;
      const stale = await this.#shelf.standIn(job, errand.held, error.code);
      if (stale) return stale;
      const { call, plan, keyed } = job;
      if (!call.sending.answersOutages || !errand.held || !isStaleForbidden(plan, errand.held.head))
        throw error;
      return refusal(
        call,
        this.#clock(),
        `the origin failed (${error.code}), and forbids a stale response`,
        keyed.key,
      );
    }
    const { status } = answer.reply;
    const stale =
      isFailureStatus(status) && (await this.#shelf.standIn(job, errand.held, `status ${status}`));
    if (stale) discard(answer);
    else if (job.call.request.method === 'HEAD' && job.plan.rules.cacheControl)
      await this.inspector.applyHead(job, answer);
    return stale || answer;
  }
}

function afterRedirects(request: CachedRequest, redirects: Answer<Content>[], last: Answer): Answer {
  const hops = redirects.map((hop) => ({ ...hop.reply, url: hop.request.url }));
  const [firstLater, ...rest] = last.reply.history;
  const later = firstLater ? [{ ...firstLater, url: last.request.url }, ...rest] : [];
  const reply = {
    ...last.reply,
    url: firstLater ? last.reply.url : last.request.url,
    history: [...hops, ...later],
  };
  return { ...last, request, reply, redirects: firstLater ? undefined : redirects };
}
