// A session that takes URLs as the same when they differ only in campaign parameters.
import { CachedSession } from 'cached-session';
import { startOrigin } from './origin.js';

class CampaignBlindSession extends CachedSession {
  cacheKey(request) {
    const url = new URL(request.url);
    for (const name of [...url.searchParams.keys()]) {
      if (name.startsWith('utm_')) url.searchParams.delete(name);
    }
    return super.cacheKey(request.copy({ url }));
  }
}

const origin = await startOrigin(({ searchParams }) => ({ article: searchParams.get('id') }));
const session = new CampaignBlindSession({ baseUrl: origin.url, disk: false });

for (const path of ['/?id=1&utm_source=mail', '/?utm_medium=ad&id=1', '/?id=1', '/?id=2']) {
  console.log(`${path}: ${(await session.get(path)).cacheStatus}`);
}
console.log(`Four calls, ${origin.requests} requests.`);

await session.close();
origin.stop();
