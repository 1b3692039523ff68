import { Readable } from 'node:stream';
import type { Answer } from '../models/answer.js';
import { TimeoutError } from '../models/errors.js';
import type { StoredEntry } from '../tiers/stored-entry.js';
import type { Watch } from '../transport/wire-reply.js';
import { onAbort } from '../values/abort.js';
import { MAX_TIMER_MS } from '../values/duration.js';
import { ignore } from '../values/queue.js';
import type { Call } from './transaction.js';

/**
 * A request only moves down this list, and may skip states.
 * - `queued`: not sent yet, so its response will be newer than any call that joins.
 * - `sent`: on the wire.
 * - `unjoinable`: a call has given up on it, or it has long been silent.
 * - `settled`: the waiters have their outcome.
 * - `written`: the cache has done with the response, though its body may still be streaming to the leader.
 * - `finished`: nothing is left to read.
 */
const STATES = ['queued', 'sent', 'unjoinable', 'settled', 'written', 'finished'] as const;
type State = (typeof STATES)[number];

/** What a waiter is told. */
export type Outcome =
  | { kind: 'entry'; entry: StoredEntry; isStored: boolean }
  /** The origin answered with a status that `staleIfError` covers. */
  | { kind: 'failure'; status: number }
  | { kind: 'error'; error: unknown }
  /** There is nothing to share, so it must send its own request. */
  | { kind: 'nothing' };

interface Caller {
  readonly timer: NodeJS.Timeout | undefined;
  readonly leave: () => void;
  waiter?: { tell: (outcome: Outcome) => void; sendAgain: () => void };
}

/**
 * One request to the origin, which belongs to no single call. Its leader and each waiter have their own abort and
 * timeout, and it is cancelled when the last has left.
 */
export class SharedRequest implements Watch {
  /** Called when a caller's timeout passes while something other than the origin is being waited for. */
  onOverdue = ignore;
  /** The response's body, while it streams to the leader. */
  body: Readable | undefined;

  #state: State = 'queued';
  readonly #callers = new Set<Caller>();
  #listeners: [State, () => void][] = [];
  #silence: NodeJS.Timeout | undefined;
  #isExpecting = false;
  #controller: AbortController | undefined;
  #disconnect = ignore;

  /** `first` is a silent request that this one repeats, for the sake of its waiters. */
  constructor(private readonly first?: SharedRequest) {}

  /** Made on demand, since few requests wait for anything but the origin. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.isCancelled) this.#controller.abort();
    return this.#controller.signal;
  }

  get isCancelled(): boolean {
    return this.#callers.size === 0;
  }

  hasReached(state: State): boolean {
    return STATES.indexOf(this.#state) >= STATES.indexOf(state);
  }

  /** Runs `listener` once this state, or a later one, is reached. */
  when(state: State, listener: () => void): void {
    if (this.hasReached(state)) listener();
    else this.#listeners.push([state, listener]);
  }

  advance(state: State): void {
    if (this.hasReached(state)) return;
    this.#state = state;
    const listeners = this.#listeners;
    this.#listeners = [];
    for (const [awaited, listener] of listeners) this.when(awaited, listener);
  }

  onCancel(disconnect: () => void): void {
    this.#disconnect = disconnect;
  }

  expect(): void {
    this.#isExpecting = true;
    this.#silence?.refresh();
    for (const { timer } of this.#callers) timer?.refresh();
  }

  rest(): void {
    this.#isExpecting = false;
  }

  /** After this long without a byte from the origin, one waiter sends it again; and so on, at twice the interval. */
  limitSilence(ms: number): void {
    const onSilence = () => {
      if (!this.#isExpecting) return;
      this.advance('unjoinable');
      this.limitSilence(Math.min(2 * ms, MAX_TIMER_MS));
      [...this.#callers].find(({ waiter }) => waiter)?.waiter!.sendAgain();
    };
    this.#silence = setTimeout(onSilence, ms).unref();
    this.when('settled', () => (this.#silence = void clearTimeout(this.#silence)));
  }

  /** Sends the request for a call. That call stays for as long as its body streams from the network. */
  lead(call: Call, send: () => Promise<Answer>): Promise<Answer> {
    return new Promise((resolve, reject) => {
      let fail: (error: unknown) => void = reject;
      let hasFailed = false;
      const { leave } = this.#add(call, (error) => {
        hasFailed = true;
        this.advance('unjoinable');
        fail(error);
      });
      // A repeat is sent only for the waiters of the first request.
      this.first?.when('settled', leave);
      const onAnswer = (answer: Answer) => {
        const stream = answer.body instanceof Readable ? answer.body : undefined;
        fail = (error) => stream?.destroy(error as Error);
        if (stream && stream === this.body) stream.once('close', leave);
        else this.finish();
        if (hasFailed) stream?.destroy();
        resolve(answer);
      };
      send().then(onAnswer, (error: unknown) => {
        this.settle({ kind: 'error', error });
        this.cancel();
        this.finish();
        reject(error);
      });
    });
  }

  wait(call: Call, sendAgain: () => void): Promise<Outcome> {
    let caller: Caller | undefined;
    return new Promise<Outcome>((tell, reject) => {
      caller = this.#add(call, reject);
      caller.waiter = { tell, sendAgain };
    }).finally(() => caller?.leave());
  }

  /** Only the first outcome counts. If a repeat fails, the request that it repeats may yet succeed. */
  settle(outcome: Outcome): void {
    if (this.hasReached('settled')) return;
    this.advance('settled');
    for (const { waiter } of this.#callers) waiter?.tell(outcome);
    if (outcome.kind === 'entry' || outcome.kind === 'nothing') this.first?.settle(outcome);
  }

  /** Stops whatever it is waiting for, and closes its connection if that is still in use. */
  cancel(): void {
    this.advance('unjoinable');
    this.#controller?.abort();
    this.#disconnect();
  }

  finish(): void {
    this.settle({ kind: 'nothing' });
    this.advance('finished');
    for (const { leave } of this.#callers) leave();
  }

  #add({ signal, settings: { timeoutMs }, request }: Call, onFailure: (error: unknown) => void): Caller {
    signal?.throwIfAborted();
    const fail = (error: unknown) => {
      leave();
      onFailure(error);
    };
    const onTimeout = () => {
      if (!this.#isExpecting) return this.onOverdue();
      this.advance('unjoinable');
      fail(new TimeoutError(request, timeoutMs));
    };
    const unsubscribe = signal && onAbort(signal, () => fail(signal.reason));
    const timer = timeoutMs > MAX_TIMER_MS ? undefined : setTimeout(onTimeout, timeoutMs).unref();
    const leave = () => {
      clearTimeout(timer);
      unsubscribe?.();
      if (this.#callers.delete(caller) && this.isCancelled && !this.hasReached('finished')) this.cancel();
    };
    const caller: Caller = { timer, leave };
    this.#callers.add(caller);
    return caller;
  }
}
