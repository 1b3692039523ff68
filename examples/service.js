// A long-running service in front of an API: it follows the API's headers, never stampedes it, and rides out its outage.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { CachedSession } from 'cached-session';
import { startOrigin } from './origin.js';

const api = await startOrigin(() => ({ EUR: 1, USD: 1.08 }), { headers: { 'cache-control': 'max-age=2' } });

const session = new CachedSession({
  baseUrl: api.url,
  cacheDir: api.cacheDir,
  shared: true,
  cacheControl: true,
  staleIfError: '1h',
  timeout: '5s',
  disk: { maxSize: '500MB' },
});
session.on('cacheError', (error) => console.error(error.message));

const service = createServer(async (request, response) => {
  try {
    const rates = (await session.get('/rates')).raiseForStatus();
    response
      .writeHead(200, { 'content-type': 'application/json', 'x-cache': rates.cacheStatus })
      .end(rates.body);
  } catch {
    response.writeHead(502).end();
  }
});
await once(service.listen(0, '127.0.0.1'), 'listening');
const visit = () => fetch(`http://127.0.0.1:${service.address().port}`);

await Promise.all(Array.from({ length: 50 }, visit));
console.log(`50 visitors at once made ${api.requests} request to the API.`);

api.isDown = true;
await delay(2000);
const duringOutage = await visit();
console.log(
  `With the API down, a visitor gets ${duringOutage.status} (${duringOutage.headers.get('x-cache')}).`,
);
console.log(session.stats);

service.close().closeAllConnections();
await session.close();
api.stop();
