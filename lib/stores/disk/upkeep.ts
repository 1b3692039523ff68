import { setTimeout as delay } from 'node:timers/promises';
import { ignore, Queues } from '../../values/queue.js';
import type { Ledger } from './ledger.js';
import { Pacer } from './pacing.js';
import type { SweepOptions } from './sweep.js';

const DEFAULT_LIMIT_BYTES = 2e9;

/** Shares of the limit: a sweep evicts down to the first, and no write takes the directory past the second. */
const LOW_WATER = 0.9;
const CEILING = 1.15;
/** Garbage is swept once it may outweigh what is in use, and this much more. */
const SLACK_BYTES = 128 * 1024;
const LOCK_POLL_MS = 5;
const LOCK_RENEWAL_MS = 5000;

export interface UpkeepOptions {
  ledger: Ledger;
  /** The limit that was given, if one was. */
  limitBytes: number | undefined;
  evicts: boolean;
  sweep: (options: Pick<SweepOptions, 'breathe' | 'targetBytes' | 'allowedBytes'>) => Promise<number>;
  onFault: (error: unknown) => void;
}

/** How a write that finds the directory full may get room. */
export interface RoomRequest {
  /** Evict until this much is free. */
  needBytes: number;
  waitMs: number;
}

/** Decides when a directory is swept, and whether a write fits. Only writes set it going. */
export class Upkeep {
  readonly #options: UpkeepOptions;
  readonly #ledger: Ledger;
  readonly #reservations = new Queues();
  #recordedLimit: number | undefined;
  #sweptBytes = 0;
  #isPrepared = false;
  #isInDoubt = false;
  #running: { pacer: Pacer; done: Promise<boolean> } | undefined;

  constructor(options: UpkeepOptions) {
    this.#options = options;
    this.#ledger = options.ledger;
  }

  get limitBytes(): number {
    return this.#options.limitBytes ?? this.#recordedLimit ?? DEFAULT_LIMIT_BYTES;
  }

  get isDefaultLimit(): boolean {
    return (this.#options.limitBytes ?? this.#recordedLimit) === undefined;
  }

  /** Counts `bytes` as used, unless they would take the directory past its bound. */
  async reserve(bytes: number, room?: RoomRequest): Promise<boolean> {
    const deadline = performance.now() + (room?.waitMs ?? 0);
    for (let hasSwept = false; !(await this.#reservations.run('', () => this.#chargeIfFree(bytes, room)));) {
      const leftMs = deadline - performance.now();
      const isHopeless = hasSwept && this.#sweptBytes + bytes > this.limitBytes * CEILING;
      if (!room || room.needBytes > this.limitBytes || leftMs <= 0 || isHopeless) return false;
      hasSwept = await this.#sweepWithin(leftMs, room.needBytes);
    }
    return true;
  }

  /** Starts a sweep in the background if one is due. */
  async consider(): Promise<void> {
    if (this.#running) return;
    const usedBytes = (await this.#ledger.usedBytes()) ?? 0;
    if (usedBytes > this.limitBytes) await this.#readShared();
    const limit = this.#options.evicts ? this.limitBytes : Infinity;
    // What a sweep couldn't free is no reason to sweep again at once.
    const isOverLimit = usedBytes > Math.max(limit, this.#sweptBytes + limit * 0.05);
    const isWasteful = (await this.#ledger.garbageBytes()) > usedBytes / 2 + SLACK_BYTES;
    if (isOverLimit || isWasteful || this.#isInDoubt) this.#start(0).done.catch(this.#options.onFault);
  }

  /** A whole sweep that begins after this call. */
  async sweepNow(): Promise<void> {
    await this.settled();
    for (;;) {
      const { pacer, done } = this.#start(0);
      pacer.hurry();
      if (await done) return;
      await delay(LOCK_POLL_MS);
    }
  }

  async settled(): Promise<void> {
    this.#running?.pacer.hurry();
    await this.#running?.done.catch(ignore);
  }

  async #chargeIfFree(bytes: number, room: RoomRequest | undefined): Promise<boolean> {
    const usedBytes = await this.#prepare();
    const isFree =
      (room?.needBytes ?? bytes) <= this.limitBytes && usedBytes + bytes <= this.limitBytes * CEILING;
    if (isFree) await this.#ledger.charge(bytes);
    return isFree;
  }

  /** Creates the directory if it is missing, and gives the bytes in use. */
  async #prepare(): Promise<number> {
    const usedBytes = await this.#ledger.usedBytes();
    if (this.#isPrepared && usedBytes !== undefined) return usedBytes;
    await this.#ledger.create();
    if (this.#options.limitBytes !== undefined) await this.#ledger.recordLimit(this.#options.limitBytes);
    await this.#readShared();
    this.#isInDoubt = await this.#ledger.isInDoubt();
    this.#isPrepared = true;
    return usedBytes ?? 0;
  }

  async #readShared(): Promise<void> {
    this.#recordedLimit = await this.#ledger.recordedLimit();
    this.#sweptBytes = await this.#ledger.sweptBytes();
  }

  /** Whether a sweep for this need ended in time. One that doesn't goes on, and holds the process until it has. */
  async #sweepWithin(waitMs: number, needBytes: number): Promise<boolean> {
    const isOwn = this.#running === undefined;
    const { pacer, done } = this.#start(needBytes);
    pacer.hurry();
    const timeout = new AbortController();
    const ranOut = delay(waitMs, false, { signal: timeout.signal }).catch(() => false);
    const hasSwept = await Promise.race([done, ranOut]).finally(() => timeout.abort());
    if (!hasSwept) await delay(LOCK_POLL_MS);
    return hasSwept && isOwn;
  }

  #start(needBytes: number): { pacer: Pacer; done: Promise<boolean> } {
    if (this.#running) return this.#running;
    const pacer = new Pacer();
    const done = this.#sweep(pacer, needBytes).finally(() => (this.#running = undefined));
    return (this.#running = { pacer, done });
  }

  /** False if another process is sweeping. */
  async #sweep(pacer: Pacer, needBytes: number): Promise<boolean> {
    // Off the path of the write that set it going, and later by the clock than all that came before.
    await pacer.wait(3);
    const lock = await this.#ledger.lock();
    if (lock !== 'taken') return lock === 'absent';
    const renewal = setInterval(() => void this.#ledger.renewLock().catch(ignore), LOCK_RENEWAL_MS).unref();
    try {
      await this.#readShared();
      const usedAtStart = (await this.#ledger.usedBytes()) ?? 0;
      const limit = this.#options.evicts ? this.limitBytes : Infinity;
      const allowedBytes = limit - needBytes;
      const targetBytes = Math.min(limit * LOW_WATER, allowedBytes);
      this.#sweptBytes = await this.#options.sweep({ breathe: pacer.breathe, targetBytes, allowedBytes });
      await this.#ledger.settle(this.#sweptBytes, usedAtStart);
      this.#isInDoubt = false;
      return true;
    } finally {
      clearInterval(renewal);
      await this.#ledger.unlock();
    }
  }
}
