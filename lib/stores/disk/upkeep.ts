import { monotonicMs, realDelay } from '../../values/event-loop.js';
import { Queues } from '../../values/queue.js';
import { DEFAULT_LIMIT_BYTES } from '../limit.js';
import type { Capacity } from '../store.js';
import type { Ledger } from './ledger.js';
import type { Lock } from './lock.js';
import type { Bounds } from './removal.js';
import { SweepTask, type Outcome } from './sweep-task.js';
import type { Sweep } from './sweep.js';
import type { Breathe } from './walk.js';

/** Shares of the limit: a sweep evicts down to the first, and no write takes the directory past the second. */
const LOW_WATER = 0.9;
const CEILING = 1.15;
/** Past this share upkeep has fallen behind, as when programs end too soon for it. Each then gives it a moment. */
const BEHIND = 1.05;
const CATCH_UP_MS = 100;
/** Past this share writes are outrunning the sweep. Each waits for it, the longer the nearer to the ceiling. */
const OUTRUN = 1.1;
const MAX_SLOWDOWN_MS = 500;
/** Garbage is swept once it may outweigh what is in use, and this much more. */
const SLACK_BYTES = 128 * 1024;
/** A caller who has made this much garbage waits this long for it to be swept. */
const RECLAIMED = { share: 0.2, leastBytes: 8 * 1024 * 1024, waitMs: 2000 };
/** Where eviction can't make room, a sweep is tried if it may free this share, or after this long. */
const WORTHWHILE = 0.01;
const RETRY_MS = 10 * 60 * 1000;
const LOCK_POLL_MS = 5;

export interface UpkeepOptions {
  ledger: Ledger;
  lock: Lock;
  /** The limit that was given, if one was. */
  limitBytes: number | undefined;
  evicts: boolean;
  makeSweep: (bounds: Bounds, breathe: Breathe) => Promise<Sweep>;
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
  #isPrepared = false;
  #isInDoubt = false;
  #hasCaughtUp = false;
  /** Whether the last sweep met files that it couldn't read or delete. */
  #wasObstructed = false;
  #task: SweepTask | undefined;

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

  /** Another process may have recorded a limit since it was last read. Garbage counts as free. */
  async capacity(): Promise<Capacity> {
    if (this.#options.limitBytes === undefined) this.#recordedLimit = await this.#ledger.recordedLimit();
    const { limitBytes } = this;
    const liveBytes = ((await this.#ledger.usedBytes()) ?? 0) - (await this.#ledger.garbageBytes());
    return { limitBytes, freeBytes: limitBytes * LOW_WATER - liveBytes };
  }

  /** Counts `bytes` as used, unless they would take the directory past its bound. */
  async reserve(bytes: number, room?: RoomRequest): Promise<boolean> {
    const deadline = monotonicMs() + (room?.waitMs ?? 0);
    let ownTask: SweepTask | undefined;
    let isHopeless = false;
    let mayCollectFirst = (room?.needBytes ?? 0) > bytes;
    while (!(await this.#reservations.run('', () => this.#chargeIfFree(bytes, room)))) {
      if (!room || room.needBytes > this.limitBytes || isHopeless || monotonicMs() >= deadline) return false;
      if (!this.#task && !(await this.#mayFreeRoom(bytes))) return false;
      // A stream evicts for the whole of its body only once garbage can't make room for its next bytes.
      if (mayCollectFirst && !this.#task) {
        mayCollectFirst = false;
        if ((await this.#ledger.garbageBytes()) >= Math.max(bytes, this.limitBytes * WORTHWHILE))
          this.#task ??= this.#start(0);
      }
      const task = this.#task ?? (ownTask = this.#start(room.needBytes));
      const outcome = await task.step();
      if (outcome?.type === 'busy') await realDelay(LOCK_POLL_MS);
      const hasSwept = outcome?.type === 'swept' && task === ownTask && !outcome.sweep.isResumed;
      isHopeless = outcome?.type === 'failed' || (hasSwept && !(await this.#fitsLastSweep(bytes)));
    }
    return true;
  }

  /** Starts a sweep in the background if one is due. Gives the share of the limit that is in use. */
  async startIfDue(): Promise<number> {
    const usedBytes = (await this.#ledger.usedBytes()) ?? 0;
    if (!this.#task && (await this.#isDue(usedBytes))) this.#task ??= this.#start(0);
    return usedBytes / this.#evictionLimit;
  }

  /** For a write that took room: it also waits for a sweep that is behind. */
  async consider(): Promise<void> {
    const share = await this.startIfDue();
    if (!this.#task || share <= BEHIND) return;
    const overrun = Math.min(1, (share - OUTRUN) / (CEILING - OUTRUN));
    const deadline = monotonicMs() + (this.#hasCaughtUp ? overrun * MAX_SLOWDOWN_MS : CATCH_UP_MS);
    this.#hasCaughtUp = true;
    while (this.#task && monotonicMs() < deadline) await this.#task.step();
  }

  async reclaim(): Promise<void> {
    const leastBytes = Math.max(
      RECLAIMED.leastBytes,
      ((await this.#ledger.usedBytes()) ?? 0) * RECLAIMED.share,
    );
    if ((await this.#ledger.garbageBytes()) <= leastBytes) return;
    const deadline = monotonicMs() + RECLAIMED.waitMs;
    // Twice, if the one that is under way has looked too early.
    for (let count = this.#task ? 2 : 1; count > 0 && monotonicMs() < deadline; count--) {
      const task = this.#task ?? this.#start(0);
      while (this.#task === task && monotonicMs() < deadline) await task.step();
    }
  }

  /** A whole sweep that begins after this call. */
  async sweepNow(): Promise<void> {
    for (;;) {
      while (this.#task) await this.#task.finish();
      const outcome = await this.#start(0, true).finish();
      if (outcome.type === 'failed') throw outcome.error;
      if (outcome.type !== 'busy') return;
      await realDelay(LOCK_POLL_MS);
    }
  }

  async close(): Promise<void> {
    await this.#task?.stop();
  }

  get #evictionLimit(): number {
    return this.#options.evicts ? this.limitBytes : Infinity;
  }

  async #isDue(usedBytes: number): Promise<boolean> {
    if (this.#isInDoubt || (await this.#ledger.garbageBytes()) > usedBytes / 2 + SLACK_BYTES) return true;
    if (usedBytes <= this.limitBytes) return false;
    this.#recordedLimit = await this.#ledger.recordedLimit();
    const limit = this.#evictionLimit;
    // What a sweep couldn't free is no reason to sweep again at once.
    const last = await this.#ledger.lastSweep();
    return usedBytes > Math.max(limit, last.bytes + limit * 0.05);
  }

  /** Whether a sweep could help a write that doesn't fit. */
  async #mayFreeRoom(bytes: number): Promise<boolean> {
    if (this.#isInDoubt) return true;
    const last = await this.#ledger.lastSweep();
    const canEvict = this.#options.evicts && (!this.#wasObstructed || (await this.#fitsLastSweep(bytes)));
    if (canEvict || Math.abs(Date.now() - last.endedAt) > RETRY_MS) return true;
    const unmeasuredBytes = ((await this.#ledger.usedBytes()) ?? 0) - last.bytes;
    return unmeasuredBytes + (await this.#ledger.garbageBytes()) >= this.limitBytes * WORTHWHILE;
  }

  async #fitsLastSweep(bytes: number): Promise<boolean> {
    return (await this.#ledger.lastSweep()).bytes + bytes <= this.limitBytes * CEILING;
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
    this.#recordedLimit = await this.#ledger.recordedLimit();
    this.#isInDoubt = await this.#ledger.isInDoubt();
    this.#isPrepared = true;
    return usedBytes ?? 0;
  }

  #start(needBytes: number, isRequested = false): SweepTask {
    const makeSweep = async (breathe: Breathe) => {
      this.#recordedLimit = await this.#ledger.recordedLimit();
      const allowedBytes = this.#evictionLimit - needBytes;
      const targetBytes = Math.min(this.#evictionLimit * LOW_WATER, allowedBytes);
      return this.#options.makeSweep({ allowedBytes, targetBytes }, breathe);
    };
    const onEnd = (outcome: Outcome) => this.#onEnd(outcome, isRequested);
    return (this.#task = new SweepTask({ lock: this.#options.lock, makeSweep, isRequested, onEnd }));
  }

  #onEnd(outcome: Outcome, isRequested: boolean): void {
    this.#task = undefined;
    if (outcome.type === 'failed' && !isRequested) this.#options.onFault(outcome.error);
    if (outcome.type !== 'swept') return;
    const { fault } = outcome.sweep;
    this.#isInDoubt = false;
    this.#wasObstructed = fault !== undefined;
    if (this.#wasObstructed) this.#options.onFault(fault);
  }
}
