import * as main from 'cached-session';
import * as redis from 'cached-session/redis';
import { finish, redisJob } from './job.cjs';
import required from './require-redis.cjs';

if (required.RedisStore !== redis.RedisStore) throw new Error('`import` and `require` give two classes');
redisJob(main, redis).then(finish);
