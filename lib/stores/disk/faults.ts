import { codeOf } from '../../values/check.js';

/** These say nothing about the file, and the next would fail too. */
const PROCESS_FAULTS = new Set<unknown>(['EMFILE', 'ENFILE', 'ENOMEM']);

/** Lets a sweep go on past files that it can't read or delete, and keeps the first error to report. */
export class Faults {
  first: unknown;

  /** The result of `work`, or `undefined` if the file system refused it. */
  async tolerate<T>(work: Promise<T>): Promise<T | undefined> {
    try {
      return await work;
    } catch (error) {
      this.note(error);
      return undefined;
    }
  }

  /** Throws the error again unless it is about one file. */
  note(error: unknown): void {
    const code = codeOf(error);
    if (code === undefined || PROCESS_FAULTS.has(code)) throw error;
    this.first ??= error;
  }
}
