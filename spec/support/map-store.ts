import { Store } from '../../lib/index.js';

/** The four methods that make a store. */
export class MapStore extends Store {
  name = 'map';
  records = new Map();

  async get(key) {
    return this.records.get(key);
  }

  async set(key, record) {
    this.records.set(key, record);
  }

  async delete(key) {
    this.records.delete(key);
  }

  async *entries() {
    yield* this.records;
  }
}

export async function listOf(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}
