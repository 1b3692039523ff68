import type { Answer } from '../../models/answer.js';

/** What all that takes part in one run has in common. This class is for a run of one thread, which reports nothing. */
export class Run {
  readonly #next = new Map<string, number>();

  /** Numbers the requests for a key of the recording, from 0. */
  take(key: string): number {
    let position = this.#next.get(key) ?? 0;
    while (!this.claim(key, position)) position++;
    this.#next.set(key, position + 1);
    return position;
  }

  /** Resolves once the earlier recording has gone, which is done once, by `clear`. */
  whenCleared(clear: () => Promise<void>): Promise<void> {
    return clear();
  }

  noteAnswer(_answer: Answer): void {}

  noteRefusal(_message: string): void {}

  /** Counts the responses that have begun and are not in the recording. */
  noteUnrecorded(_change: 1 | -1): void {}

  noteUnstored(): void {}

  /** Whether no other thread has the position. */
  protected claim(_key: string, _position: number): boolean {
    return true;
  }
}
