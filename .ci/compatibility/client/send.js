import { createHash } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import quick from 'cached-session/quick';

/** They say when and how a response was served, so two hits differ in them. */
const CHANGING_HEADERS = ['age', 'cache-status'];

const WAYS = {
  async request({ session, method, url, call }) {
    const response = await session.request(method, url, call);
    return describe(response, response.body);
  },
  async stream({ session, method, url, call }) {
    const response = await session.stream(url, { method, ...call });
    return describe(response, await buffer(response.body));
  },
  async fetch({ session, method, url, call }) {
    const response = await session.fetch(url, { method, ...call });
    const body = Buffer.from(await response.arrayBuffer());
    return { ...describe(response, body), fromCache: /; hit\b/.test(response.headers.get('cache-status')) };
  },
  async quick({ cacheDir, isOffline, method, url, call }) {
    const cacheMode = isOffline ? 'only-if-cached' : 'default';
    const response = await quick.request(method, url, { cacheDir, cacheMode, ...call });
    return describe(response, response.body);
  },
};

/** Makes a call, and gives what came back as JSON data. */
export function send({ via = 'request', method = 'GET', ...rest }) {
  return WAYS[via]({ method, ...rest });
}

function describe(response, body) {
  const { fromCache, cacheStatus, cacheReason, status, statusText, url, headers, history, expiresAt } =
    response;
  return {
    fromCache,
    cacheStatus,
    cacheReason,
    status,
    statusText,
    url,
    serial: headers.get('x-serial'),
    headers: [...headers].filter(([name]) => !CHANGING_HEADERS.includes(name)),
    redirects: history?.map((hop) => [hop.status, hop.url]),
    expiresAt,
    body: `${body.length} bytes, SHA-256 ${createHash('sha256').update(body).digest('hex')}`,
  };
}
