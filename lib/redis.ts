export type { RedisClientLike } from './stores/redis/link.js';
export { RedisStore, type RedisStoreOptions } from './stores/redis/redis-store.js';
