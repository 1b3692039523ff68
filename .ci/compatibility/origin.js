import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';

const LARGE_BYTES = 8 * 2 ** 20 + 4096;
/** Enough for `CompressedSerializer` to compress. */
const PADDING = 'é'.repeat(300);

/** By first path segment, how a response differs from a 200 that describes its request. */
const ROUTES = {
  login: ({ body }) => ({
    status: 303,
    headers: {
      location: '/welcome',
      'set-cookie': [
        `sid=${randomUUID()}; Path=/; HttpOnly; SameSite=Lax`,
        `user=${new URLSearchParams(body).get('user')}; Path=/; Max-Age=86400`,
      ],
    },
  }),
  track: () => ({ headers: { 'set-cookie': `visit=${randomUUID()}; Path=/` } }),
  vary: (_, query) => ({ headers: { vary: query.get('by') } }),
  redirect: (_, query) => ({
    status: Number(query.get('status') ?? 302),
    headers: { location: query.get('to'), 'cache-control': 'max-age=3600' },
  }),
  loop: () => ({ status: 302, headers: { location: '/loop' } }),
  status: (_, query) => ({ status: Number(query.get('code')) }),
  fresh: () => ({ headers: { 'cache-control': 'max-age=3600' } }),
  etag: ({ headers }) => ({
    status: headers['if-none-match'] === '"1"' ? 304 : 200,
    headers: { etag: '"1"' },
  }),
  links: () => ({ headers: { link: '</links?page=2>; rel="next"' } }),
  gzip: (echo) => ({ headers: { 'content-encoding': 'gzip' }, body: gzipSync(JSON.stringify(echo)) }),
  part: () => ({ status: 206, headers: { etag: '"1"', 'content-range': 'bytes 0-3/10' }, body: 'abcd' }),
  empty: () => ({ body: '' }),
  large: () => ({ headers: { 'content-type': 'application/octet-stream' }, body: randomBytes(LARGE_BYTES) }),
};

/** Each response has its own serial number, so an answer from the wrong entry never looks right. */
export async function startOrigin() {
  let requests = 0;
  const server = createServer(async (request, response) => {
    const serial = ++requests;
    const { method, url, headers } = request;
    const { pathname, searchParams } = new URL(url, 'http://127.0.0.1');
    if (pathname === '/silent') return;
    if (pathname === '/reset') return void request.socket.destroy();

    const echo = { serial, method, url, headers, body: await text(request), padding: PADDING };
    const reply = ROUTES[pathname.split('/')[1]]?.(echo, searchParams) ?? {};
    const body = reply.body ?? JSON.stringify(echo);
    response.writeHead(reply.status ?? 200, {
      'content-type': 'application/json',
      'content-length': Buffer.byteLength(body),
      'x-serial': serial,
      ...reply.headers,
    });
    response.end(body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    get requests() {
      return requests;
    },
    stop() {
      server.close().closeAllConnections();
    },
  };
}
