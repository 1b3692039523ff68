export type { SqliteStoreOptions } from './stores/sqlite/options.js';
export { SqliteStore } from './stores/sqlite/sqlite-store.js';
