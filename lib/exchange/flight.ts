import { Readable } from 'node:stream';
import type { Answer } from '../models/answer.js';
import { TimeoutError } from '../models/errors.js';
import type { Held } from '../tiers/held.js';
import type { Watch } from '../transport/wire-reply.js';
import { onAbort } from '../values/abort.js';
import { MAX_TIMER_MS } from '../values/duration.js';
import type { Call } from './call.js';

/** What a flight leaves for the calls that waited on it. */
export type Landing =
  | { kind: 'entry'; held: Held; isKept: boolean }
  /** The origin answered with a status that `staleIfError` covers. */
  | { kind: 'failure'; status: number }
  | { kind: 'error'; error: unknown }
  | { kind: 'nothing' };

interface Seat {
  timer: NodeJS.Timeout | undefined;
  leave: () => void;
}

/**
 * One trip to the origin, which belongs to no single call. Each call aboard has its own abort and its own
 * timeout, and the trip is cancelled when the last has left.
 */
export class Flight implements Watch {
  /** Whether the request may have left, so that its answer could predate a call that joins now. */
  isSent = false;
  isCancelled = false;

  #controller: AbortController | undefined;
  #cancel: (() => void) | undefined;
  readonly #seats = new Set<Seat>();
  #listeners: ((landing: Landing) => void)[] | undefined = [];
  #isExpecting = false;
  #isFinished = false;
  /** A call has given up on it. If new calls could still join, they would keep a dead connection going for ever. */
  #isSuspect = false;
  #onFinish: (() => void) | undefined;

  /** Made on demand, since few trips wait for anything but the origin. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.isCancelled) this.#controller.abort();
    return this.#controller.signal;
  }

  get isJoinable(): boolean {
    return this.#listeners !== undefined && !this.#isSuspect && !this.isCancelled;
  }

  onCancel(cancel: () => void): void {
    this.#cancel = cancel;
  }

  expect(): void {
    this.#isExpecting = true;
    for (const { timer } of this.#seats) timer?.refresh();
  }

  rest(): void {
    this.#isExpecting = false;
  }

  /** Boards the call that the trip is made for, and starts it. A streamed answer keeps the call aboard. */
  lead(call: Call, fly: () => Promise<Answer>): Promise<Answer> {
    return new Promise((resolve, reject) => {
      let stream: Readable | undefined;
      let hasLeft = false;
      const leave = this.#board(call, (error) => {
        hasLeft = this.#isSuspect = true;
        if (stream) stream.destroy(error as Error);
        else reject(error);
      });
      const onAnswer = (answer: Answer) => {
        if (answer.body instanceof Readable) stream = answer.body;
        if (hasLeft) stream?.destroy();
        else if (stream) stream.once('close', leave);
        else leave();
        resolve(answer);
      };
      fly().then(onAnswer, (error: unknown) => {
        this.finish();
        reject(error);
      });
    });
  }

  /** Boards a call that waits for the landing. */
  follow(call: Call): Promise<Landing> {
    return new Promise((resolve, reject) => {
      const leave = this.#board(call, reject);
      this.onLanding((landing) => {
        resolve(landing);
        // Later, so that a flight that lands and finishes in one step isn't cancelled in between.
        queueMicrotask(leave);
      });
    });
  }

  onLanding(listener: (landing: Landing) => void): void {
    this.#listeners?.push(listener);
  }

  /** Only the first landing counts. */
  land(landing: Landing): void {
    const listeners = this.#listeners ?? [];
    this.#listeners = undefined;
    for (const listener of listeners) listener(landing);
  }

  onFinish(listener: () => void): void {
    this.#onFinish = listener;
  }

  /** Nothing is left to cancel, or to store. */
  finish(): void {
    if (this.#isFinished) return;
    this.#isFinished = true;
    this.#onFinish?.();
    this.land({ kind: 'nothing' });
    for (const { leave } of this.#seats) leave();
  }

  #board({ signal, sending: { timeoutMs }, request }: Call, onFailure: (error: unknown) => void): () => void {
    signal?.throwIfAborted();
    const fail = (error: unknown) => {
      leave();
      onFailure(error);
    };
    const unsubscribe = signal && onAbort(signal, () => fail(signal.reason));
    const onSilence = () => {
      if (!this.#isExpecting) return;
      this.#isSuspect = true;
      fail(new TimeoutError(request, timeoutMs));
    };
    const timer = timeoutMs > MAX_TIMER_MS ? undefined : setTimeout(onSilence, timeoutMs).unref();
    const leave = () => {
      clearTimeout(timer);
      unsubscribe?.();
      if (!this.#seats.delete(seat) || this.#seats.size > 0 || this.#isFinished) return;
      this.isCancelled = true;
      this.#controller?.abort();
      this.#cancel?.();
    };
    const seat: Seat = { timer, leave };
    this.#seats.add(seat);
    return leave;
  }
}
