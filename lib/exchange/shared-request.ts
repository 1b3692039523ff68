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
 * - `settled`: the waiters have their outcome. The body may still be streaming to the leader.
 * - `finished`: nothing is left to read or store.
 */
const STATES = ['queued', 'sent', 'unjoinable', 'settled', 'finished'] as const;
type State = (typeof STATES)[number];

/** What a waiter is told. */
export type Outcome =
  | { kind: 'entry'; entry: StoredEntry; isStored: boolean }
  /** The origin answered with a status that `staleIfError` covers. */
  | { kind: 'failure'; status: number }
  | { kind: 'error'; error: unknown }
  /** There is nothing to share, so it must send its own request. */
  | { kind: 'nothing' }
  /** The origin is silent, so this waiter makes a second attempt for the others. */
  | { kind: 'take-over' };

interface Caller {
  readonly timer: NodeJS.Timeout | undefined;
  readonly leave: () => void;
  /** Only a waiter has it, and only until it is told. */
  tell?: ((outcome: Outcome) => void) | undefined;
}

/**
 * One request to the origin, which belongs to no single call. Its leader and each waiter have their own abort and
 * timeout, and it is cancelled when the last has left.
 */
export class SharedRequest implements Watch {
  /** Called when a caller's timeout passes while something other than the origin is being waited for. */
  onOverdue = ignore;

  #state: State = 'queued';
  readonly #callers = new Set<Caller>();
  #listeners: [State, () => void][] = [];
  #silence: NodeJS.Timeout | undefined;
  #isExpecting = false;
  #controller: AbortController | undefined;
  #disconnect = ignore;

  /** `predecessor` is a silent request, whose waiters this one also answers. */
  constructor(private predecessor?: SharedRequest) {}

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

  /** After this long without a byte from the origin, one waiter takes over. */
  limitSilence(ms: number): void {
    this.#silence = setTimeout(() => this.#isExpecting && this.#handOver(), ms).unref();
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
      const onAnswer = (answer: Answer) => {
        const stream = answer.body instanceof Readable ? answer.body : undefined;
        fail = (error) => stream?.destroy(error as Error);
        if (stream && answer.source === 'network') stream.once('close', leave);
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

  wait(call: Call): Promise<Outcome> {
    let caller: Caller | undefined;
    return new Promise<Outcome>((resolve, reject) => {
      caller = this.#add(call, reject);
      caller.tell = resolve;
    }).finally(() => caller?.leave());
  }

  /** Only the first outcome counts. */
  settle(outcome: Outcome): void {
    this.advance('settled');
    for (const caller of this.#callers) caller.tell?.(outcome);
    if (this.isCancelled && this.predecessor) this.predecessor.#handOver();
    else this.predecessor?.settle(outcome);
    this.predecessor = undefined;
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

  #handOver(): void {
    this.advance('unjoinable');
    const next = [...this.#callers].find(({ tell }) => tell);
    next?.tell!({ kind: 'take-over' });
    if (next) next.tell = undefined;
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
