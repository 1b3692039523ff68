// A polite scraper that is killed half-way. Run again, it fetches only the pages that it hadn't reached.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CachedSession } from 'cached-session';
import { startOrigin } from './origin.js';

const PAGES = 10;

async function scrape(baseUrl, cacheDir, crashAfter) {
  const session = new CachedSession({
    baseUrl,
    cacheDir,
    ttl: '7d',
    cookieFile: join(cacheDir, 'cookies.json'),
    rateLimit: { requests: 20, per: '1s' },
    retry: 3,
  });
  for (let page = 1; page !== null;) {
    const response = await session.get('/articles', { params: { page } });
    console.log(`  page ${page}: ${response.cacheStatus}`);
    if (page === crashAfter) process.kill(process.pid, 'SIGKILL');
    page = response.raiseForStatus().json().next;
  }
}

const [baseUrl, cacheDir, crashAfter] = process.argv.slice(2);
if (baseUrl) {
  await scrape(baseUrl, cacheDir, Number(crashAfter));
} else {
  const pageAfter = (page) => (page < PAGES ? page + 1 : null);
  const site = await startOrigin(
    ({ searchParams }) => ({ next: pageAfter(Number(searchParams.get('page'))) }),
    { delayMs: 20 },
  );
  const run = (...args) =>
    once(
      spawn(process.execPath, [fileURLToPath(import.meta.url), site.url, site.cacheDir, ...args], {
        stdio: 'inherit',
      }),
      'exit',
    );

  console.log('First run, killed after page 6:');
  await run('6');
  console.log('Second run:');
  await run();
  console.log(`${PAGES} pages took ${site.requests} requests.`);
  site.stop();
}
