import assert from 'node:assert/strict';

/**
 * Records the calls to a class's own methods and getters. The function that it gives asserts that all were
 * called, apart from those named.
 */
export function watchOverrides(Class: { name: string; prototype: object }): (...except: string[]) => void {
  const uncalled = new Set<string>();
  for (const key of Reflect.ownKeys(Class.prototype)) {
    if (key === 'constructor') continue;
    const descriptor = Object.getOwnPropertyDescriptor(Class.prototype, key)!;
    const kind = descriptor.get ? 'get' : 'value';
    uncalled.add(String(key));
    Object.defineProperty(Class.prototype, key, {
      [kind](...args: unknown[]): unknown {
        uncalled.delete(String(key));
        return Reflect.apply(descriptor[kind], this, args);
      },
    });
  }
  return (...except) => {
    const missed = [...uncalled].filter((name) => !except.includes(name));
    assert.ok(missed.length === 0, `${Class.name}'s overrides were not called: ${missed.join(', ')}`);
  };
}
