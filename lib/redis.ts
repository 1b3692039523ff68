export type { RedisClientLike } from './stores/redis/node-redis.js';
export { RedisStore, type RedisStoreOptions } from './stores/redis/redis-store.js';
