import type { Answer } from '../models/answer.js';
import { summarize, type EntryHead } from '../models/entry.js';
import { notStored, type Reason } from '../models/reason.js';
import type { CachedRequest } from '../models/request.js';
import type { CacheOperation, EvictEvent } from '../tiers/stored-entry.js';
import type { WriteResult } from '../tiers/tiers.js';
import type { Awaitable } from '../values/check.js';
import { isObserved, publish } from './channel.js';
import type { DiagnosticMessage, InvalidateMessage, SkipMessage, StartMessage } from './messages.js';
import { showError, showReason, showText, showUrl } from './redact.js';
import { responsesOf, writeOf } from './responses.js';

type Fields<Message> = Message extends unknown ? Omit<Message, 'session'> : never;
type Scope = <Result>(work: () => Result) => Result;

/** What is published of a call. */
export interface ObservedCall {
  readonly request: CachedRequest;
  readonly signal: AbortSignal | undefined;
  /** Whether `request` only stands for one that was never made, and so lacks its credentials. */
  readonly isUnmade?: boolean;
}

const scopes = new WeakMap<StartMessage, Scope>();
let lastId = 0;

/** Has the call that is starting run inside `scope`, which a subscriber can't do by itself. */
export function runCallIn(start: StartMessage, scope: Scope): void {
  scopes.set(start, scope);
}

/** Makes one session's messages. Each method but `call` does nothing while no one listens. */
export class Publisher {
  /** The session sets it as it is made. */
  session: object = this;

  constructor(readonly parent: Publisher | undefined) {}

  /** Runs `work` between a `start` and a `call` message. It is to call `onAnswer` when it has one. */
  async call<Result>(
    { request, signal, isUnmade }: ObservedCall,
    work: (onAnswer: (answer: Answer) => void) => Awaitable<Result>,
  ): Promise<Result> {
    const startedAt = performance.now();
    const facts = { id: ++lastId, method: request.method, url: showUrl(request) };
    const start = this.#publish({ type: 'start', ...facts }) as StartMessage;
    let answer: Answer | undefined;
    let failure: { error: unknown } | undefined;
    const run = () => work((given) => (answer = given));
    try {
      const scope = scopes.get(start);
      return await (scope ? scope(run) : run());
    } catch (error) {
      failure = { error };
      throw error;
    } finally {
      this.#publish({
        type: 'call',
        elapsedMs: performance.now() - startedAt,
        error: failure && showError(failure.error, isUnmade ? undefined : request),
        isAborted: failure !== undefined && signal?.aborted === true && failure.error === signal.reason,
        ...facts,
        ...(answer ? responsesOf(answer) : { redirects: [], response: undefined }),
      });
    }
  }

  /** Publishes the result of a write that ends after its call, and gives `writing` back. */
  write(request: CachedRequest, key: string, writing: Promise<WriteResult>): Promise<WriteResult> {
    return this.#whenWritten(request, key, writing, (result) =>
      result.kind === 'stored' ? undefined : notStored(result.reason),
    );
  }

  /** The same for a background refresh, which may fail before it has anything to write. */
  refresh(request: CachedRequest, key: string, answering: Promise<Answer>): Promise<Answer> {
    return this.#whenWritten(request, key, answering, (answer) =>
      writeOf(answer) === 'skipped' ? answer.reason : undefined,
    );
  }

  /** `url` is the request's own, or one that its response named. */
  invalidate(cause: InvalidateMessage['cause'], request: CachedRequest, url?: string): void {
    if (isObserved()) this.#publish({ type: 'invalidate', url: showUrl(request, url), cause });
  }

  usedUp(head: EntryHead): void {
    if (isObserved())
      this.#publish({ type: 'invalidate', url: showText(summarize(head, 0).url), cause: 'used-up' });
  }

  evict({ key, source, reason }: EvictEvent): void {
    if (isObserved()) this.#publish({ type: 'evict', key, source, reason });
  }

  fault(operation: CacheOperation, code: string, message: string): void {
    if (isObserved())
      this.#publish({ type: 'fault', operation, code: showText(code), message: showText(message) });
  }

  skip(cause: SkipMessage['cause'], request: CachedRequest): void {
    if (isObserved()) this.#publish({ type: 'skip', method: request.method, url: showUrl(request), cause });
  }

  #whenWritten<Result>(
    request: CachedRequest,
    key: string,
    work: Promise<Result>,
    refusalOf: (result: Result) => Reason | undefined,
  ): Promise<Result> {
    if (!isObserved()) return work;
    const facts = { type: 'write', method: request.method, url: showUrl(request), key } as const;
    const onResult = (result: Result) => {
      const reason = showReason(refusalOf(result));
      this.#publish({ ...facts, isStored: !reason, reason, error: undefined });
    };
    work.then(onResult, (error: unknown) =>
      this.#publish({ ...facts, isStored: false, reason: undefined, error: showError(error, request) }),
    );
    return work;
  }

  #publish(fields: Fields<DiagnosticMessage>): DiagnosticMessage {
    const message = Object.defineProperty(fields, 'session', { value: this.session }) as DiagnosticMessage;
    publish(message);
    return message;
  }
}
