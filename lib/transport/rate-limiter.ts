import { onAbort } from '../values/abort.js';
import { checkCount } from '../values/check.js';
import { MAX_TIMER_MS, parseDurationWords } from '../values/duration.js';
import { checkOptionNames } from '../values/option-names.js';

/** At most `requests` to each origin in any span of `per`. Hits are free. */
export interface RateLimitOptions {
  /** How many may be sent. */
  requests: number;
  /** Words with a unit, such as `'1s'` or `'1 minute'`. */
  per: string;
}

const MAX_PAUSE_MS = 60 * 60 * 1000;

interface Lane {
  /** When the latest requests were let through, oldest first. */
  readonly sentAt: number[];
  readonly waiting: Set<() => void>;
  pausedUntil: number;
  timer?: NodeJS.Timeout;
}

/** Lets each origin's requests through in order, within a sliding window. */
export class RateLimiter {
  readonly #requests: number;
  readonly #perMs: number;
  readonly #lanes = new Map<string, Lane>();

  constructor(options: RateLimitOptions) {
    checkOptionNames('rateLimit', options, ['requests', 'per']);
    this.#requests = checkCount('rateLimit.requests', options.requests, 1);
    this.#perMs = parseDurationWords('rateLimit.per', options.per);
  }

  /** Resolves when a request may go. One that is aborted first uses up no turn. */
  wait(origin: string, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const lane = this.#laneOf(origin);
    return new Promise((resolve, reject) => {
      const unsubscribe = onAbort(signal, () => {
        lane.waiting.delete(go);
        this.#advance(origin, lane);
        reject(signal.reason);
      });
      const go = () => {
        unsubscribe();
        resolve();
      };
      lane.waiting.add(go);
      this.#advance(origin, lane);
    });
  }

  pause(origin: string, forMs: number): void {
    const lane = this.#laneOf(origin);
    lane.pausedUntil = Math.max(lane.pausedUntil, performance.now() + Math.min(forMs, MAX_PAUSE_MS));
    this.#advance(origin, lane);
  }

  #laneOf(origin: string): Lane {
    if (!this.#lanes.has(origin)) this.#lanes.set(origin, { sentAt: [], waiting: new Set(), pausedUntil: 0 });
    return this.#lanes.get(origin)!;
  }

  #advance(origin: string, lane: Lane): void {
    clearTimeout(lane.timer);
    const { sentAt, waiting, pausedUntil } = lane;
    const nowMs = performance.now();
    while (sentAt.length > 0 && sentAt[0]! + this.#perMs <= nowMs) sentAt.shift();
    for (const go of waiting) {
      if (nowMs < pausedUntil || sentAt.length >= this.#requests) break;
      sentAt.push(nowMs);
      waiting.delete(go);
      go();
    }
    // With nobody waiting, the timer only forgets the lane once it no longer limits anything.
    const isFull = sentAt.length >= this.#requests;
    const limiting = waiting.size === 0 ? sentAt.at(-1) : isFull ? sentAt[0] : undefined;
    const waitMs = Math.max(pausedUntil, (limiting ?? -Infinity) + this.#perMs) - nowMs;
    if (waitMs <= 0) return void this.#lanes.delete(origin);
    lane.timer = setTimeout(() => this.#advance(origin, lane), Math.min(Math.ceil(waitMs), MAX_TIMER_MS));
    if (waiting.size === 0) lane.timer.unref();
  }
}
