// A miss, a memory hit, a disk hit from a second process, and an expiry.
import { execFile } from 'node:child_process';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { CachedSession } from 'cached-session';
import { startOrigin } from './origin.js';

function report(step, { cacheStatus, source, cacheReason = '', elapsed }) {
  const time = `${elapsed.toFixed(2)} ms`.padStart(10);
  console.log(
    `${step.padEnd(18)}${cacheStatus.padEnd(6)}${source.padEnd(8)}${time}  ${cacheReason}`.trimEnd(),
  );
}

const [url, cacheDir] = process.argv.slice(2);
if (url) {
  report('second process', await new CachedSession({ cacheDir }).get(url));
} else {
  const origin = await startOrigin(() => ({ hello: 'world' }));
  const session = new CachedSession({ ttl: '3s', cacheDir: origin.cacheDir });

  const first = await session.get(origin.url);
  report('first call', first);
  report('second call', await session.get(origin.url));

  const args = [fileURLToPath(import.meta.url), origin.url, origin.cacheDir];
  process.stdout.write((await promisify(execFile)(process.execPath, args)).stdout);

  while (!first.isExpired) await delay(50);
  report('three seconds on', await session.get(origin.url));
  console.log(`\nFour calls, ${origin.requests} requests to the origin.`);

  await session.close();
  origin.stop();
}
