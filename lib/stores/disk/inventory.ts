import { Heap } from './heap.js';

/** A sweep's phases, in order. Files are noted before the index is read: see `Claims`. */
export const PHASES = [
  'noteEpochs',
  'noteContent',
  'readIndex',
  'removeContent',
  'removeEpochs',
  'evict',
] as const;
export type Phase = (typeof PHASES)[number];

/** How far a sweep has come. */
export interface Progress {
  /** An index into `PHASES`. */
  phase: number;
  /** In a walk, the last path that was visited. */
  after: string;
  /** Otherwise, how many items the phase has dealt with. */
  position: number;
  /** In use, apart from temporary files: a body on its way in must evict nothing before it is known to fit. */
  bytes: number;
  temporaryBytes: number;
  /** The part of the ledger's count that this sweep's own replaces. The rest was charged since. */
  ledgerBytes: number;
  /** Whether some of the index couldn't be read, so that what seems unused may not be. */
  hasGaps: boolean;
}

/** Of entries that must go, a lower rank goes first, and then the least recently used. */
export const RANKS = { dead: 0, misdated: 1, live: 2 } as const;

/** One thing that a sweep has learned. A `name` is a path within the folder of its kind. */
export type Fact =
  | [type: 'epoch', name: string, mtimeMs: number, bytes: number, isOld: boolean]
  /** Without a time it was first seen after its entry, so this sweep can't remove it. */
  | [type: 'content', name: string, mtimeMs: number | null, bytes: number]
  | [type: 'epochUsed', name: string]
  /** An entry that is never evicted, with indexes into `contents`. */
  | [type: 'foreign', contents: number[]]
  | [
      type: 'entry',
      name: string,
      mtimeMs: number,
      size: number,
      bytes: number,
      rank: number,
      contents: number[],
    ]
  /** What became of the first of the `candidates`. */
  | [type: 'evicted' | 'spared'];

/** A line of the journal: what one step learned. */
export interface Checkpoint {
  progress: Progress;
  facts: Fact[];
}

export interface Epoch {
  mtimeMs: number;
  bytes: number;
  isOld: boolean;
  isUsed: boolean;
}

export interface Content {
  name: string;
  mtimeMs: number | null;
  bytes: number;
  references: number;
}

export interface Candidate {
  name: string;
  mtimeMs: number;
  size: number;
  bytes: number;
  rank: number;
  contents: number[];
}

/** All that a sweep knows of a directory. It is built from facts, so another process can build it again. */
export class Inventory {
  progress: Progress = {
    phase: 0,
    after: '',
    position: 0,
    bytes: 0,
    temporaryBytes: 0,
    ledgerBytes: 0,
    hasGaps: false,
  };
  readonly epochs = new Map<string, Epoch>();
  readonly contents: Content[] = [];
  readonly contentIndexes = new Map<string, number>();
  readonly candidates = new Heap<Candidate>((a, b) => a.rank - b.rank || a.mtimeMs - b.mtimeMs);
  #unsaved: Fact[] = [];

  record(fact: Fact): void {
    this.#unsaved.push(fact);
    this.#apply(fact);
  }

  /** What has been recorded since the last one. */
  checkpoint(): Checkpoint {
    return { progress: this.progress, facts: this.#unsaved.splice(0) };
  }

  restore({ progress, facts }: Checkpoint): void {
    this.progress = progress;
    for (const fact of facts) this.#apply(fact);
  }

  #apply(fact: Fact): void {
    switch (fact[0]) {
      case 'epoch': {
        const [, name, mtimeMs, bytes, isOld] = fact;
        return void this.epochs.set(name, { mtimeMs, bytes, isOld, isUsed: false });
      }
      case 'content': {
        const [, name, mtimeMs, bytes] = fact;
        this.contentIndexes.set(name, this.contents.length);
        return void this.contents.push({ name, mtimeMs, bytes, references: 0 });
      }
      case 'epochUsed':
        return void (this.epochs.get(fact[1])!.isUsed = true);
      case 'foreign':
        return this.#refer(fact[1], 1);
      case 'entry': {
        const [, name, mtimeMs, size, bytes, rank, contents] = fact;
        this.candidates.push({ name, mtimeMs, size, bytes, rank, contents });
        return this.#refer(contents, 1);
      }
      case 'evicted':
        return this.#refer(this.candidates.pop()!.contents, -1);
      case 'spared':
        return void this.candidates.pop();
    }
  }

  #refer(contents: number[], change: 1 | -1): void {
    for (const index of contents) this.contents[index]!.references += change;
  }
}
