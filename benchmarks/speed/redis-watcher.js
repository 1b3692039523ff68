// Holds an entry in its memory tier, and says when it hears of its invalidation.
import { CachedSession } from '../../dist/index.js';
import { RedisStore } from '../../dist/redis.js';
import { serve } from '../support/process.js';

let session, onInvalidated, heardAt;

class WatchedStore extends RedisStore {
  announce(event, except) {
    super.announce(event, except);
    if (event.type === 'invalidated') onInvalidated(String(process.hrtime.bigint()));
  }
}

serve({
  async remember(redis, url) {
    heardAt = new Promise((resolve) => (onInvalidated = resolve));
    session ??= new CachedSession({ store: new WatchedStore({ url: redis }) });
    const sources = [(await session.get(url)).source, (await session.get(url)).source];
    if (String(sources) !== 'network,memory')
      throw new Error(`After an invalidation, the sources were ${sources}`);
  },
  whenInvalidated: () => heardAt,
});
