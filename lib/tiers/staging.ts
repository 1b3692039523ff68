import type { EntryHead } from '../models/entry.js';
import type { Awaitable } from '../values/check.js';

/** A store that does one thing at a time can't answer a commit's reads while it waits for the head. */
const MAX_HEAD_WAIT_MS = 5000;

/** A large body that a store has taken, but keeps only once it is given the head. */
export class StagedBody {
  constructor(
    readonly slot: string,
    readonly size: number,
    /** Gives whether the store kept it. Without a head it is given up. Only the first call counts. */
    readonly finish: (head?: EntryHead) => Promise<boolean>,
  ) {}
}

export type HeadFor = (size: number) => Awaitable<EntryHead | undefined>;

/**
 * Runs `write` up to the point where it asks for the head, or gives `undefined` if it ends before that.
 * `lateHead` answers in place of a commit that doesn't come in time.
 */
export function stage(slot: string, write: (headFor: HeadFor) => Promise<boolean>, lateHead: HeadFor) {
  return new Promise<StagedBody | undefined>((resolve, reject) => {
    let head: Promise<EntryHead | undefined> | undefined;
    const isWritten = write(
      (size) =>
        (head ??= new Promise((give) => {
          const timer = setTimeout(() => give(lateHead(size)), MAX_HEAD_WAIT_MS);
          const finish = (given?: EntryHead) => {
            clearTimeout(timer);
            give(given);
            return isWritten;
          };
          resolve(new StagedBody(slot, size, finish));
        })),
    );
    isWritten.then(() => resolve(undefined), reject);
  });
}
