import type { Publisher } from '../diagnostics/publisher.js';
import type { Answer } from '../models/answer.js';
import { Content } from '../models/content.js';
import { SignInError } from '../models/errors.js';
import { contentLengthOf } from '../models/fields.js';
import { because } from '../models/reason.js';
import { isRedirectStatus } from '../models/redirects.js';
import type { CachedRequest } from '../models/request.js';
import type { Admission } from '../policy/admit.js';
import { decide, decideMiss, isFailureStatus, isOutageUncovered } from '../policy/decide.js';
import { planCall } from '../policy/plan.js';
import type { Policy } from '../policy/policy.js';
import type { LookupResult } from '../tiers/stored-entry.js';
import { unlessAborted } from '../values/abort.js';
import type { Awaitable } from '../values/check.js';
import { discard, gatewayTimeout, missOf, withResult } from './answers.js';
import type { CacheKeys } from './cache-keys.js';
import type { Attempt, Collapser } from './collapse.js';
import type { Entries } from './entries.js';
import type { Forwarder } from './forward.js';
import type { Lifecycle } from './lifecycle.js';
import type { PartialReader } from './read-partial.js';
import { HIT, type Reader } from './read.js';
import { followRedirects } from './redirects.js';
import { isOriginError, withRetries } from './retry.js';
import {
  authorized,
  authorizedForward,
  needsSignIn,
  noteRefresh,
  repeatIfSignedOut,
  signedIn,
} from './signing-in.js';
import { INTERCEPTED_WAIT_MS, limitWaiting, teeBody } from './tee-body.js';
import type { Call, Forward, Transaction } from './transaction.js';
import type { PartialWriter } from './write-partial.js';
import type { BodySource } from './write.js';

/** Every call goes through here, top to bottom: key, lookup, decision, forward, write. The rules are in `policy/`. */
export class Exchange {
  constructor(
    private readonly policy: Policy,
    private readonly keys: CacheKeys,
    private readonly reader: Reader,
    private readonly parts: PartialReader,
    private readonly collapser: Collapser,
    private readonly forwarder: Forwarder,
    private readonly writer: PartialWriter,
    private readonly entries: Entries,
    private readonly lifecycle: Lifecycle,
    private readonly clock: () => number,
    private readonly publisher: Publisher,
  ) {}

  /** A memory hit is answered at once, without a promise. A call that is still being made counts as running. */
  answer(call: Awaitable<Call>): Awaitable<Answer> {
    const answer = call instanceof Promise ? call.then((made) => this.#start(made)) : this.#start(call);
    return answer instanceof Promise ? this.lifecycle.runCall(answer) : answer;
  }

  #start(call: Call): Awaitable<Answer> {
    const answer = this.#follow(call);
    if (!call.signing || !(answer instanceof Promise)) return answer;
    const sendAgain = async (repeat: Call, signedOut: Answer) => {
      await this.entries.deleteRedirects(signedOut);
      return this.#follow(repeat);
    };
    return repeatIfSignedOut(call, answer, sendAgain, this.clock);
  }

  #follow(call: Call): Awaitable<Answer> {
    call.signal?.throwIfAborted();
    const first = this.#route(call);
    if (!(first instanceof Promise) && !isRedirectStatus(first.reply.status)) return first;
    const identityOf = (request: CachedRequest) => this.keys.identityOf(request);
    return followRedirects(call, first, (next) => this.#route(next), identityOf).then(async (answer) => {
      const isSignedOut =
        answer.redirects && [...answer.redirects, answer].some(({ reason }) => reason?.code === 'signed-out');
      if (isSignedOut) await this.entries.deleteRedirects(answer);
      return answer;
    });
  }

  /** 1. Key the call, unless it bypasses the cache. A fresh entry in memory ends it here. */
  #route(call: Call): Awaitable<Answer> {
    const plan = planCall(call, this.policy);
    if (plan.kind !== 'lookup') {
      if (plan.kind === 'refuse') return gatewayTimeout(call, this.clock(), plan.reason);
      if (needsSignIn(call)) return this.#signIn(call);
      return withRetries(call, this.clock, () => this.forwarder.bypass(authorized(call), plan.reason));
    }
    const cacheKey = this.keys.of(call);
    if (cacheKey instanceof Promise)
      return cacheKey.then((key) => this.#lookUp({ call, plan, cacheKey: key }));
    const transaction = { call, plan, cacheKey };
    return this.reader.memoryHit(transaction) ?? this.#lookUp(transaction);
  }

  /** 2. Look for a stored entry, and for a range also among the stored parts. */
  async #lookUp(transaction: Transaction): Promise<Answer> {
    const { signal } = transaction.call;
    const lookup = this.reader.lookup(transaction);
    if (signal) this.lifecycle.finishInBackground(() => lookup);
    const found = await unlessAborted(lookup, signal);
    const isRange = transaction.plan.directives.range !== undefined;
    const part = isRange && (await this.parts.serve(transaction, found.entry));
    return part || this.#decide(transaction, found);
  }

  /** 3. Serve it, or go on to the origin. */
  async #decide(transaction: Transaction, { entry, reason }: LookupResult): Promise<Answer> {
    const { call, plan, cacheKey } = transaction;
    const decision = entry ? decide(this.clock(), plan, entry.head) : decideMiss(plan, reason);
    switch (decision.kind) {
      case 'refuse':
        return gatewayTimeout(call, this.clock(), decision.reason, cacheKey.key);
      case 'fetch':
      case 'revalidate':
        return this.#forward({ transaction, entry, reason: decision.reason });
      case 'serve':
      case 'serve-stale':
      case 'serve-and-refresh': {
        if (decision.kind === 'serve-and-refresh')
          this.#refresh({ transaction, entry, reason: because('expired') });
        const occasion =
          decision.kind === 'serve' ? HIT : { cacheStatus: 'stale' as const, reason: decision.reason };
        const answer = await this.reader.serve(transaction, entry!, occasion);
        return answer ?? this.#decide(transaction, { reason: because('unreadable') });
      }
    }
  }

  /** Signs in, which may change the request and its key, and starts again. */
  async #signIn(call: Call): Promise<Answer> {
    return this.#route(await signedIn(call));
  }

  #refresh(forward: Forward): void {
    const { call, cacheKey } = forward.transaction;
    // The call has its answer, so its own signal must not end this.
    const refreshLater = async (signal: AbortSignal) => discard(await this.#signIn({ ...call, signal }));
    if (needsSignIn(call)) return this.lifecycle.runInBackground(refreshLater);
    this.collapser.refresh(authorizedForward(forward), async (attempt) => {
      const answer = await this.publisher.refresh(call.request, cacheKey.key, this.#fetchAndStore(attempt));
      noteRefresh(call, answer);
      return answer;
    });
  }

  /** 4. Join another call's request or lead one (step 5), and fall back on the entry if the origin fails. */
  async #forward(forward: Forward): Promise<Answer> {
    const { transaction, entry } = forward;
    const { call, plan, cacheKey } = transaction;
    let answer: Answer;
    try {
      if (needsSignIn(call)) return await this.#signIn(call);
      const share = () => this.collapser.share(authorizedForward(forward), this.#fetchAndStore);
      answer = await withRetries(call, this.clock, share);
    } catch (error) {
      if (!isOriginError(error) && !(error instanceof SignInError)) throw error;
      const stale = await this.reader.serveIfError(forward, error.code);
      if (stale) return stale;
      const isOutage = isOriginError(error) && call.settings.answersOutages;
      if (!isOutage || !entry || !isOutageUncovered(plan, entry.head)) throw error;
      const reason = because('stale-forbidden', error.code);
      return { ...gatewayTimeout(call, this.clock(), reason, cacheKey.key), forwardedFor: forward.reason };
    }
    const { status } = answer.reply;
    const stale = isFailureStatus(status) && (await this.reader.serveIfError(forward, status));
    if (stale) discard(answer);
    else if (call.request.method === 'HEAD' && plan.rules.cacheControl)
      await this.entries.applyHead(call, answer);
    return stale || answer;
  }

  /** 5. Send the request, and write what comes back. */
  readonly #fetchAndStore = async (attempt: Attempt): Promise<Answer> => {
    const { transaction, entry, reason, shared } = attempt;
    const response = await this.forwarder.send(attempt);
    const { reply } = response;
    const candidate = Object.assign({}, attempt, response);
    const write = async (body: BodySource, admission?: Admission) =>
      this.forwarder.conclude(candidate, await this.writer.write(candidate, body, admission));

    // A 304: the stored body gets a new head.
    if (entry && response.isConfirmation) {
      const result = await write(entry.body);
      const renewed = result.kind === 'stored' ? { ...entry, head: result.head } : entry;
      const answer = await this.reader.serve(transaction, renewed, { cacheStatus: 'revalidated', reply });
      if (answer) return withResult(answer, reason, result);
      return this.collapser.share({ ...attempt, entry: undefined }, this.#fetchAndStore);
    }

    // A whole body is stored before the call resolves.
    const content = await this.forwarder.readBody(transaction.call, response);
    if (content) return withResult(missOf(transaction, response, content), reason, await write(content));

    // Nobody reads a body in the background, so it goes straight to the cache.
    const admission = await this.writer.admit(candidate);
    if (attempt.isBackground) {
      if (contentLengthOf(reply.headers) === undefined) limitWaiting(shared);
      const result = await write(response.chunks(), admission).finally(() => shared.cancel());
      return withResult(missOf(transaction, response, Content.empty), reason, result);
    }

    // A streamed body is stored as it is read.
    if (admission?.kind === 'skip') {
      const result = await write(Content.empty, admission);
      return withResult(missOf(transaction, response, teeBody(response, shared)), reason, result);
    }
    const maxWaitMs = transaction.call.settings.ownTransport && INTERCEPTED_WAIT_MS;
    const sink = (chunks: BodySource) =>
      this.publisher.write(transaction.call.request, transaction.cacheKey.key, write(chunks, admission));
    const body = teeBody(response, shared, sink, maxWaitMs);
    const expiresAt = admission && (admission.lifespan.expiresAt ?? Infinity);
    return { ...missOf(transaction, response, body), reason, forwardedFor: reason, expiresAt };
  };
}
