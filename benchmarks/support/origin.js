// The origin of the benchmarks and the soak, in a process of its own.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createSecureServer } from 'node:http2';
import { createServer as createHttpsServer } from 'node:https';
import { Readable } from 'node:stream';
import { answerApi } from './api.js';
import { bodyFor, chunksFor } from './bodies.js';
import { serve } from './process.js';

const STREAMED_BYTES = 50e6;
/** `afterWrite` counts reads of documents that have been written to, which `full` leaves out. */
const counts = { full: 0, notModified: 0, writes: 0, afterWrite: 0 };

const KEEP_ALIVE = { keepAliveTimeout: 600_000 };

function answer(request, response) {
  if (request.url.startsWith('/api/')) return answerApi(request, response, counts);
  const [, kind, size, id] = request.url.split(/[/?]/);
  const headers = {
    'content-type': 'application/json; charset=utf-8',
    'cache-control': kind === 'revalidate' ? 'public, no-cache' : 'public, max-age=86400',
    etag: `"${id}"`,
  };
  request.resume();
  if (kind === 'revalidate' && request.headers['if-none-match'] === headers.etag) {
    counts.notModified++;
    return response.writeHead(304, headers).end();
  }
  counts.full++;
  response.writeHead(200, { ...headers, 'content-length': size });
  if (size > STREAMED_BYTES) return Readable.from(chunksFor(id, Number(size))).pipe(response);
  response.end(bodyFor(kind === 'changing' ? `${id}-${counts.full}` : id, Number(size)), 'latin1');
}

async function listen(scheme, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `${scheme}://127.0.0.1:${server.address().port}`;
}

const url = await listen('http', createServer(KEEP_ALIVE, answer));

serve({
  url: () => url,
  counts: () => counts,
  /** Each speaks one protocol only, so that a contender that uses the other fails. */
  listenOverTls: async (certificate) => ({
    http1: await listen('https', createHttpsServer({ ...KEEP_ALIVE, ...certificate }, answer)),
    http2: await listen('https', createSecureServer(certificate, answer)),
  }),
});
