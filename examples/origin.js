// A slow local origin for the examples, so that they need no network.
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

/** `answer(url)` gives a JSON value. The origin and a new cache directory last until `stop()`. */
export async function startOrigin(answer, { delayMs = 100, headers = {} } = {}) {
  const origin = { requests: 0, isDown: false };
  const server = createServer(async (request, response) => {
    origin.requests++;
    await delay(delayMs);
    response.writeHead(origin.isDown ? 503 : 200, {
      'content-type': 'application/json',
      ...(!origin.isDown && headers),
    });
    response.end(JSON.stringify(answer(new URL(request.url, origin.url))));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  origin.url = `http://127.0.0.1:${server.address().port}`;
  origin.cacheDir = mkdtempSync(join(tmpdir(), 'cached-session-example-'));
  origin.stop = () => {
    server.close().closeAllConnections();
    rmSync(origin.cacheDir, { recursive: true, force: true });
  };
  return origin;
}
