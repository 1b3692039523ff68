import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';

export type SavedMarks = [id: string, mark: [value: string, mark: string]][];

const MAX_MARKS = 50_000;

/**
 * Some servers keep one session id while users sign in and out. So each id that is sent with a sign-in gets a
 * random mark, which is part of identity for as long as the id keeps that value.
 */
export class SignInMarks {
  readonly #marks = new LRUCache<string, [string, string]>({ maxSize: MAX_MARKS, sizeCalculation: () => 1 });

  get isEmpty(): boolean {
    return this.#marks.size === 0;
  }

  /** `''` if it has none. */
  of(id: string, value: string): string {
    const found = this.isEmpty ? undefined : this.#marks.get(id);
    return found?.[0] === value ? found[1] : '';
  }

  /** Gives the new mark. */
  renew(id: string, value: string, mark = `\0${randomBytes(9).toString('base64url')}`): string {
    this.#marks.set(id, [value, mark]);
    return mark;
  }

  save(): SavedMarks {
    return [...this.#marks.rentries()] as SavedMarks;
  }

  load(saved: SavedMarks): void {
    for (const [id, mark] of saved) this.#marks.set(id, mark);
  }
}
