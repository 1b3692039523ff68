// The origin's JSON API. GET reads a document, POST searches for one, and PUT gives it a new version.
import { randomUUID } from 'node:crypto';
import { json } from 'node:stream/consumers';
import { documentFor } from './documents.js';

const CACHE_CONTROL = { fresh: 'public, max-age=86400', revalidate: 'public, no-cache' };
const versions = new Map();

/** Node adds `date`, `connection` and `keep-alive`. */
function headersFor(etag, cacheControl, served) {
  return {
    'cache-control': cacheControl,
    etag,
    vary: 'Accept, Accept-Encoding',
    server: 'nginx',
    'strict-transport-security': 'max-age=31536000; includeSubDomains',
    'x-content-type-options': 'nosniff',
    'x-request-id': randomUUID(),
    'x-ratelimit-limit': 5000,
    'x-ratelimit-remaining': 4999 - (served % 4000),
    'x-ratelimit-reset': Math.ceil(Date.now() / 3_600_000) * 3600,
  };
}

export async function answerApi(request, response, counts) {
  const { method, url } = request;
  const [, , kind, size, idInPath] = url.split(/[/?]/);
  const sent = method === 'GET' ? undefined : await json(request);
  const id = method === 'POST' ? sent.filter.category : Number(idInPath);
  if (method === 'PUT') versions.set(url, (versions.get(url) ?? 0) + 1);
  const version = versions.get(url) ?? 0;
  const etag = `"${String(id).padStart(16, '0')}-${version}"`;
  const cacheControl = method === 'PUT' ? 'no-store' : CACHE_CONTROL[kind];
  const headers = headersFor(etag, cacheControl, counts.full + counts.notModified);
  if (request.headers['if-none-match'] === etag) {
    counts.notModified++;
    // undici drops its entry on a 304 that has this, and fetches it whole the next time.
    delete headers['cache-control'];
    return response.writeHead(304, headers).end();
  }
  if (method === 'PUT') counts.writes++;
  else if (version > 0) counts.afterWrite++;
  else counts.full++;
  response
    .writeHead(200, { 'content-type': 'application/json; charset=utf-8', 'content-length': size, ...headers })
    .end(documentFor(id, Number(size), version), 'latin1');
}
