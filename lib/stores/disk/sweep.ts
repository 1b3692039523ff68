import { monotonicMs } from '../../values/event-loop.js';
import { Faults } from './faults.js';
import { Inventory, PHASES, type Checkpoint, type Phase } from './inventory.js';
import { Journal } from './journal.js';
import type { Ledger } from './ledger.js';
import { Removal, type RemovalOptions } from './removal.js';
import { Survey } from './survey.js';

/** About the most work that is lost when a process ends. */
const STEP_MS = 20;

export interface SweepOptions extends Omit<RemovalOptions, 'inventory' | 'faults'> {
  ledger: Ledger;
}

/**
 * One pass over a directory that frees what nothing uses, and then evicts. It is safe beside writers.
 *
 * It goes in steps. Each is written to a journal, from which any process can go on, and gives writers the room
 * that it has freed.
 */
export class Sweep {
  /** Whether it went on from a journal, so that it may have missed what was written since. */
  isResumed = false;

  readonly #options: SweepOptions;
  readonly #inventory = new Inventory();
  readonly #faults = new Faults();

  constructor(options: SweepOptions) {
    this.#options = options;
  }

  /** The first error for a file that it had to pass over. */
  get fault(): unknown {
    return this.#faults.first;
  }

  /** Yields after each step but the last. */
  async *steps(mayResume: boolean): AsyncGenerator<void> {
    const { layout, files, ledger, breathe } = this.#options;
    const inventory = this.#inventory;
    const parts = { ...this.#options, inventory, faults: this.#faults };
    const survey = new Survey(parts);
    const removal = new Removal(parts);
    const phases: Record<Phase, () => AsyncGenerator<void>> = {
      noteEpochs: () => survey.noteEpochs(),
      noteContent: () => survey.noteContent(),
      readIndex: () => survey.readIndex(),
      removeContent: () => removal.removeContent(),
      removeEpochs: () => removal.removeEpochs(),
      evict: () => removal.evict(),
    };

    // A sweep that ends voids the journal, even one by a release that doesn't know of it.
    const journal = new Journal<Checkpoint>(layout.journal, files, JSON.stringify(await ledger.lastSweep()));
    for await (const checkpoint of mayResume ? journal.read() : []) {
      inventory.restore(checkpoint);
      this.isResumed = true;
      await breathe();
    }
    const { progress } = inventory;
    if (!this.isResumed) {
      progress.ledgerBytes = (await ledger.usedBytes()) ?? 0;
      await survey.begin();
    }

    let stepStartedAt = monotonicMs();
    for (; progress.phase < PHASES.length; progress.phase++) {
      const phase = phases[PHASES[progress.phase]!]();
      try {
        while (!(await phase.next()).done) {
          if (monotonicMs() - stepStartedAt < STEP_MS) continue;
          await this.#save(journal);
          yield;
          stepStartedAt = monotonicMs();
        }
      } finally {
        await phase.return(undefined);
      }
      progress.after = '';
      progress.position = 0;
    }
    await ledger.recordSweep(this.#measuredBytes);
    await ledger.correct(progress.ledgerBytes, this.#measuredBytes);
    await journal.remove();
  }

  get #measuredBytes(): number {
    const { bytes, temporaryBytes } = this.#inventory.progress;
    return Math.max(0, bytes + temporaryBytes);
  }

  async #save(journal: Journal<Checkpoint>): Promise<void> {
    const { progress } = this.#inventory;
    const { ledgerBytes } = progress;
    const isMeasured = progress.phase > PHASES.indexOf('readIndex');
    if (isMeasured) progress.ledgerBytes = this.#measuredBytes;
    await journal.append(this.#inventory.checkpoint());
    if (isMeasured) await this.#options.ledger.correct(ledgerBytes, progress.ledgerBytes);
  }
}
