// Writes or reads every kind of cache with one build of the package, and prints what it saw as JSON.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { CachedSession } from 'cached-session';
import { BACKENDS } from './backends.js';
import { CALLS } from './calls.js';
import { send } from './send.js';

/** `mode` is 'write', 'read' or 'offline'. */
const { mode, dir, origin, redisUrl, prefix } = JSON.parse(process.argv[2]);
const isOffline = mode === 'offline';

async function visit(backend) {
  const cacheDir = join(dir, backend);
  const seen = { responses: {}, entries: [], cookies: {}, faults: [] };

  async function withSession(options, work) {
    const session = new CachedSession({
      ...BACKENDS[backend]({ cacheDir, redisUrl, prefix }),
      ...(isOffline && { cacheMode: 'only-if-cached' }),
      ...options,
    });
    session.on('cacheError', ({ message }) => seen.faults.push(message));
    try {
      return await work(session);
    } finally {
      await session.close();
    }
  }

  // The quick functions take no serializer or store.
  const calls = CALLS.filter(({ via }) => via !== 'quick' || backend === 'plain');
  for (const written of calls) {
    const {
      name,
      path,
      user,
      absent,
      session: options,
      ...rest
    } = {
      ...written,
      ...(mode !== 'write' && written.again),
    };
    // Online, a reader would fill the gap that it is to find.
    if (absent && (mode === 'read' || (mode === 'write' && absent === 'never asked'))) continue;
    const url = origin + path;
    const cookieFile = user && join(dir, `${backend}-${user}.json`);
    if (mode === 'write' && user && !existsSync(cookieFile)) {
      await withSession({ cookieFile }, (session) => session.post(`${origin}/login`, { form: { user } }));
    }
    await withSession({ ...options, cookieFile }, async (session) => {
      seen.responses[name] = await send({ ...rest, session, url, cacheDir, isOffline });
      if (mode === 'write' && absent === 'invalidated') await session.post(url);
      if (user) seen.cookies[user] = (await session.cookies.getCookies(origin)).map(String).sort();
    });
  }

  const namespaces = calls.map(({ via, session }) => (via === 'quick' ? via : (session?.namespace ?? '')));
  for (const namespace of new Set(namespaces)) {
    await withSession({ namespace }, async ({ cache }) => {
      for await (const entry of cache.entries()) seen.entries.push({ namespace, ...entry });
    });
  }
  return seen;
}

const results = {};
for (const backend of Object.keys(BACKENDS)) results[backend] = await visit(backend);
console.log(JSON.stringify(results));
