import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';

const NIHON_IN_SHIFT_JIS = Buffer.from('93fa967b', 'hex');
/** One raw block that holds "zstd". */
const ZSTD_FRAME = Buffer.from('28b52ffd20042100007a737464', 'hex');
const FRESH = { 'cache-control': 'max-age=3600' };

const ROUTES = {
  '/json': () => [{ ...FRESH, 'content-encoding': 'gzip' }, gzipSync('{"items":[1]}')],
  '/zstd': () => [{ 'content-encoding': 'zstd' }, ZSTD_FRAME],
  '/repetitive': () => [FRESH, 'x'.repeat(1000)],
  '/large': () => [FRESH, Buffer.alloc(9 * 2 ** 20, 'x')],
  '/shift-jis': () => [{ 'content-type': 'text/plain; charset=Shift_JIS' }, NIHON_IN_SHIFT_JIS],
  '/meta': () => [{ 'content-type': 'text/html' }, Buffer.from('<meta charset="koi8-r">\xc4\xc1', 'latin1')],
  '/set-cookie': () => [{ 'set-cookie': 'theme=dark; Max-Age=3600' }, ''],
  '/cookie': (request) => [{}, request.headers.cookie],
  '/echo': (_, body) => [{}, body],
};

export async function startOrigin() {
  const server = createServer(async (request, response) => {
    const { pathname } = new URL(request.url, 'http://origin');
    if (pathname === '/hang-up') return request.socket.destroy();
    if (pathname === '/silent') return;
    const [headers, body] = ROUTES[pathname]?.(request, await buffer(request)) ?? [];
    response.writeHead(headers ? 200 : 404, headers).end(body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    stop: () => server.close().closeAllConnections(),
  };
}
