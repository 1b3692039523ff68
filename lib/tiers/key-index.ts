/** The keys of each group. Most groups have one, which takes no `Set`. */
export class KeyIndex {
  readonly #keys = new Map<string, string | Set<string>>();

  add(group: string, key: string): void {
    const keys = this.#keys.get(group);
    if (typeof keys === 'object') keys.add(key);
    else this.#keys.set(group, keys === undefined || keys === key ? key : new Set([keys, key]));
  }

  delete(group: string, key: string): void {
    const keys = this.#keys.get(group);
    if (typeof keys === 'object' ? keys.delete(key) && keys.size === 0 : keys === key) this.#keys.delete(group);
  }

  groups(): string[] {
    return [...this.#keys.keys()];
  }

  keysOf(group: string): string[] {
    const keys = this.#keys.get(group) ?? [];
    return typeof keys === 'string' ? [keys] : [...keys];
  }

  clear(): void {
    this.#keys.clear();
  }
}
