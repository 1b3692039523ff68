import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isFromCache, type Answer } from '../../models/answer.js';
import { codeOf } from '../../values/check.js';
import { realDelay } from '../../values/event-loop.js';
import { Run } from './run.js';

/** Names the folder of the run that a process belongs to. */
export const STATE_VARIABLE = 'CACHED_SESSION_STATE';

export interface Tally {
  hits: number;
  misses: number;
  bypassed: number;
  bytesSaved: number;
  refused: number;
  unrecorded: number;
  /** Those of them that came whole, and that the store refused or failed to take. */
  unstored: number;
  /** The first few different messages. */
  refusals: string[];
}

const MAX_REFUSALS = 10;
const POLL_MS = 10;
const MAX_CLEAR_WAIT_MS = 120_000;
const COUNTS = ['hits', 'misses', 'bypassed', 'bytesSaved', 'refused', 'unrecorded', 'unstored'] as const;

/** Taken now, since a program's tests may replace them. */
const { closeSync, existsSync, openSync, readFileSync, rmSync, writeFileSync, writeSync } = fs;

function emptyTally(): Tally {
  return {
    hits: 0,
    misses: 0,
    bypassed: 0,
    bytesSaved: 0,
    refused: 0,
    unrecorded: 0,
    unstored: 0,
    refusals: [],
  };
}

/**
 * What the processes and workers of one run share, in a temporary folder. Each writes at once, since it may be killed.
 * A process may outlive the folder, and then goes on alone.
 */
export class RunState extends Run {
  readonly #tally = emptyTally();
  #tallyFile: number | undefined;
  #savedLength = 0;
  #isClearer = false;

  constructor(readonly dir: string) {
    super();
  }

  static create(): RunState {
    return new RunState(fs.mkdtempSync(join(tmpdir(), 'cached-session-run-')));
  }

  /** Gives whether it is for this thread to remove the earlier recording: that goes to the first to ask. */
  claimClearing(): boolean {
    try {
      if (!this.#isClearer) writeFileSync(join(this.dir, 'clearer'), String(process.pid), { flag: 'wx' });
      this.#isClearer = true;
    } catch {
      // Another has.
    }
    return this.#isClearer;
  }

  override async whenCleared(clear: () => Promise<void>): Promise<void> {
    const mark = join(this.dir, 'cleared');
    if (this.claimClearing()) return clear().finally(() => writeFileSync(mark, ''));
    for (let waitedMs = 0; !existsSync(mark) && this.#isClearerAlive(); waitedMs += POLL_MS) {
      if (waitedMs > MAX_CLEAR_WAIT_MS)
        throw new Error('the process that removes the earlier recording is blocked');
      await realDelay(POLL_MS);
    }
  }

  override noteAnswer(answer: Answer): void {
    this.#tally[isFromCache(answer) ? 'hits' : answer.cacheStatus === 'miss' ? 'misses' : 'bypassed']++;
    this.#tally.bytesSaved += answer.savedBytes ?? 0;
    this.#save();
  }

  override noteRefusal(message: string): void {
    const { refusals } = this.#tally;
    this.#tally.refused++;
    if (refusals.length < MAX_REFUSALS && !refusals.includes(message)) refusals.push(message);
    this.#save();
  }

  override noteUnrecorded(change: 1 | -1): void {
    this.#tally.unrecorded += change;
    this.#save();
  }

  override noteUnstored(): void {
    this.#tally.unstored++;
    this.#save();
  }

  /** Of all the processes. */
  total(): Tally {
    const total = emptyTally();
    for (const name of fs.readdirSync(this.dir).filter((any) => any.endsWith('.json'))) {
      let tally: Tally;
      try {
        tally = JSON.parse(readFileSync(join(this.dir, name), 'utf8')) as Tally;
      } catch {
        // Its process is still running, and is writing it.
        continue;
      }
      for (const count of COUNTS) total[count] += tally[count];
      total.refusals = [...new Set([...total.refusals, ...tally.refusals])].slice(0, MAX_REFUSALS);
    }
    return total;
  }

  remove(): void {
    rmSync(this.dir, { recursive: true, force: true, maxRetries: 3 });
  }

  /** A position belongs to whoever makes its file. */
  protected override claim(key: string, position: number): boolean {
    try {
      closeSync(openSync(join(this.dir, `${key}.${position}`), 'wx'));
      return true;
    } catch (error) {
      return codeOf(error) !== 'EEXIST';
    }
  }

  #isClearerAlive(): boolean {
    try {
      const pid = Number(readFileSync(join(this.dir, 'clearer'), 'utf8'));
      return pid === 0 || process.kill(pid, 0);
    } catch (error) {
      return codeOf(error) === 'EPERM';
    }
  }

  /** Over the last, in one write. */
  #save(): void {
    try {
      this.#tallyFile ??= openSync(join(this.dir, `${randomUUID()}.json`), 'w');
      const text = JSON.stringify(this.#tally).padEnd(this.#savedLength);
      this.#savedLength = text.length;
      writeSync(this.#tallyFile, text, 0);
    } catch {
      // Counting must not fail a request.
    }
  }
}
