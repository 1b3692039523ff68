export function ignore(): void {}

/** Runs the tasks of each name one after another. */
export class Queues {
  readonly #tails = new Map<string, Promise<void>>();

  run<T>(name: string, task: () => Promise<T>): Promise<T> {
    const result = this.#tails.get(name)?.then(task) ?? task();
    const forget = () => {
      if (this.#tails.get(name) === tail) this.#tails.delete(name);
    };
    const tail = result.then(forget, forget);
    this.#tails.set(name, tail);
    return result;
  }

  /** Resolves when the tasks queued so far have settled. */
  async settled(): Promise<void> {
    await Promise.all(this.#tails.values());
  }
}
