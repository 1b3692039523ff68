// got and node:http2 with no cache: alone, and with the least writing that would put a response on disk in cacache's layout.
// They have no key, lookup, policy, memory tier or size limit.
import { hash } from 'node:crypto';
import { appendFileSync, existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

function placeOf(folder, text) {
  const hex = hash('sha256', text);
  const path = join(folder, hex.slice(0, 2), hex.slice(2, 4), hex.slice(4));
  if (!existsSync(path)) mkdirSync(dirname(path), { recursive: true });
  return path;
}

export function writeLine(dir, url, { headers }) {
  const json = JSON.stringify({ url, headers });
  appendFileSync(placeOf(join(dir, 'index'), url), `\n${hash('sha1', json)}\t${json}`);
}

export function writeEntry(dir, url, response) {
  writeFileSync(join(dir, 'temporary'), response.rawBody);
  renameSync(join(dir, 'temporary'), placeOf(join(dir, 'content'), response.rawBody));
  writeLine(dir, url, response);
}

export const plainGot = (write) => async (setup) => {
  const { default: got } = await import('got');
  return {
    async text(url) {
      const response = await got(url);
      write?.(setup.dir, url, response);
      return response.body;
    },
  };
};

export const conditionalGot = (write) => async (setup) => {
  const { default: got } = await import('got');
  const known = new Map();
  return {
    async text(url) {
      const last = known.get(url);
      const response = await got(url, { headers: { 'if-none-match': last?.etag } });
      write?.(setup.dir, url, response);
      if (response.statusCode === 304) return last.body;
      known.set(url, { etag: response.headers.etag, body: response.body });
      return response.body;
    },
  };
};

/** Like a session, it closes its connection between rounds. */
export const bareHttp2 = (write) => async (setup) => {
  const { connect } = await import('node:http2');
  let session;
  const get = (url) =>
    new Promise((resolve, reject) => {
      session ??= connect(setup.origin, { ca: setup.options.https.certificateAuthority });
      const stream = session.request({ ':path': url.slice(setup.origin.length) }).on('error', reject);
      const chunks = [];
      stream.on('response', (headers) => {
        stream.on('data', (chunk) => chunks.push(chunk));
        stream.on('end', () => resolve({ headers, rawBody: Buffer.concat(chunks) }));
      });
    });
  return {
    async text(url) {
      const response = await get(url);
      write?.(setup.dir, url, response);
      return response.rawBody.toString();
    },
    close() {
      session?.close();
      session = undefined;
    },
  };
};
