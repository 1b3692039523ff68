import { CompressedSerializer, EncryptedSerializer } from 'cached-session';
import { RedisStore } from 'cached-session/redis';

const key = Buffer.alloc(32, 7);

/** The session options for each kind of cache. */
export const BACKENDS = {
  plain: ({ cacheDir }) => ({ cacheDir }),
  compressed: ({ cacheDir }) => ({ cacheDir, serializer: new CompressedSerializer() }),
  encrypted: ({ cacheDir }) => ({ cacheDir, serializer: new EncryptedSerializer({ key }) }),
  'compressed and encrypted': ({ cacheDir }) => ({
    cacheDir,
    serializer: new EncryptedSerializer({ key: key.toString('hex'), inner: new CompressedSerializer() }),
  }),
  redis: ({ redisUrl, prefix }) => ({
    store: new RedisStore({ url: redisUrl, prefix, maxEntrySize: '16MiB', timeout: '20s' }),
  }),
};
