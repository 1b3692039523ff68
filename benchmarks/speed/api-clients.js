// The contenders on the JSON API, each set up as its own docs advise. Each gives what it can of `text(url)`,
// `json(url)`, `post(url, body)` and `put(url, body)`; `close()` to end its background work, and `release()` to
// close its files for good. The peers have room for every URL.
import { join } from 'node:path';
import { bareHttp2, conditionalGot, plainGot, writeEntry, writeLine } from './api-floors.js';

const JSON_TYPE = { 'content-type': 'application/json' };
const sending = (method, body) => ({ method, headers: JSON_TYPE, body: JSON.stringify(body) });

export async function openSession({ dir, method, work, options }, store) {
  const { CachedSession } = await import('../../dist/index.js');
  const session = new CachedSession({
    ...(store ? { store } : options?.disk !== false && { cacheDir: dir }),
    ...(method === 'post' && { methods: ['GET', 'POST'] }),
    ...(work === 'revalidation' && { cacheControl: true }),
    ...options,
  });
  return session.on('cacheError', (error) => {
    console.error(error);
    process.exit(1);
  });
}

/** Counts memory hits in `setup.memoryHits`, for the worker to check. */
function ours({ jsonOptions, openStore } = {}) {
  return async (setup) => {
    const session = await openSession(setup, await openStore?.(setup));
    const counted = (response) => {
      if (response.source === 'memory') setup.memoryHits++;
      return response;
    };
    return {
      text: async (url) => counted(await session.get(url)).text(),
      json: async (url) => counted(await session.get(url)).json(jsonOptions),
      post: async (url, json) => counted(await session.post(url, { json })).json(),
      put: async (url, json) => (await session.put(url, { json })).json(),
      close: () => session.close(),
    };
  };
}

const fetching = (fetch) => ({
  text: async (url) => (await fetch(url)).text(),
  json: async (url) => (await fetch(url)).json(),
  post: async (url, body) => (await fetch(url, sending('POST', body))).json(),
  put: async (url, body) => (await fetch(url, sending('PUT', body))).json(),
});

const axiosCache = (cloneData) => async (setup) => {
  const { default: axios } = await import('axios');
  const { buildMemoryStorage, setupCache } = await import('axios-cache-interceptor');
  const client = setupCache(
    axios.create({ proxy: false, ...(setup.method === 'text' && { responseType: 'text' }) }),
    {
      storage: buildMemoryStorage(cloneData, false, false),
      ...(setup.method === 'post' && { methods: ['get', 'post'] }),
    },
  );
  const get = async (url) => (await client.get(url)).data;
  return { text: get, json: get, post: async (url, body) => (await client.post(url, body)).data };
};

async function openUndici(makeStore, setup) {
  const undici = await import('undici');
  const store = makeStore(undici.cacheStores, setup);
  const { cache, deduplicate } = undici.interceptors;
  // Only the service asks for one URL several times at once. The last interceptor runs first, so a hit skips the other.
  const dispatcher = new undici.Agent().compose(
    ...(setup.work === 'service' ? [deduplicate()] : []),
    cache({ store, type: 'private' }),
  );
  return { undici, store, dispatcher };
}

const undiciMemory = ({ MemoryCacheStore }) => new MemoryCacheStore({ maxCount: 1e6, maxSize: 1e9 });
const undiciSqlite = ({ SqliteCacheStore }, { dir }) =>
  new SqliteCacheStore({ location: join(dir, 'cache.db') });

const undiciRequest = (makeStore) => async (setup) => {
  const { undici, store, dispatcher } = await openUndici(makeStore, setup);
  const options = { dispatcher, blocking: false };
  return {
    text: async (url) => (await undici.request(url, options)).body.text(),
    json: async (url) => (await undici.request(url, options)).body.json(),
    put: async (url, body) =>
      (await undici.request(url, { ...options, ...sending('PUT', body) })).body.json(),
    release: () => store.close?.(),
  };
};

const nodeFetchCache = (makeCache) => async (setup) => {
  const module = await import('node-fetch-cache');
  return fetching(module.default.create({ cache: makeCache(module, setup) }));
};

export const API_CLIENTS = {
  'cached-session': ours(),
  'cached-session, room for all': ours(),
  'cached-session, HTTP/1.1': ours(),
  'cached-session, HTTP/2': ours(),
  'cached-session, frozen': ours({ jsonOptions: { frozen: true } }),
  'cached-session, SQLite': ours({
    async openStore({ dir }) {
      const { SqliteStore } = await import('../../dist/sqlite.js');
      return new SqliteStore({ path: join(dir, 'cache.db') });
    },
  }),

  async 'session.fetch'(setup) {
    const session = await openSession(setup);
    return {
      async json(url) {
        const response = await session.fetch(url);
        if (response.headers.get('cache-status').endsWith('"memory"')) setup.memoryHits++;
        return response.json();
      },
    };
  },

  'axios-cache-interceptor': axiosCache(false),
  'axios-cache-interceptor, cloning': axiosCache(true),

  'undici, memory': undiciRequest(undiciMemory),
  'undici, SQLite': undiciRequest(undiciSqlite),
  async 'undici fetch'(setup) {
    const { undici, dispatcher } = await openUndici(undiciMemory, setup);
    return fetching((url) => undici.fetch(url, { dispatcher }));
  },

  'node-fetch-cache, memory': nodeFetchCache(({ MemoryCache }) => new MemoryCache()),
  'node-fetch-cache, disk': nodeFetchCache(
    ({ FileSystemCache }, { dir }) => new FileSystemCache({ cacheDirectory: dir }),
  ),

  async 'make-fetch-happen'({ dir }) {
    const { default: fetch } = await import('make-fetch-happen');
    // Its default of 15 sockets would queue some of the calls.
    return fetching(fetch.defaults({ cachePath: dir, noProxy: '127.0.0.1', maxSockets: 64 }));
  },

  async 'got, cache'() {
    // Its store prints a listener warning for each call.
    console.warn = () => {};
    const client = (await import('got')).default.extend({ cache: new Map() });
    return {
      text: (url) => client(url).text(),
      json: (url) => client(url).json(),
      post: (url, json) => client.post(url, { json }).json(),
    };
  },

  'floor: got': plainGot(),
  'floor: got, and two files': plainGot(writeEntry),
  'floor: got, conditional': conditionalGot(),
  'floor: got, conditional, and one line': conditionalGot(writeLine),
  'floor: node:http2': bareHttp2(),
  'floor: node:http2, and two files': bareHttp2(writeEntry),
};
