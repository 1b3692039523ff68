import type { ClientRequest, IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import type { Got, Method, OptionsInit, PlainResponse, Request } from 'got';
import { NetworkError } from '../models/errors.js';
import { getField, type Fields } from '../models/fields.js';
import type { CachedRequest } from '../models/request.js';
import { codeOf } from '../values/check.js';
import type { Agents } from './agents.js';
import type { Tls } from './tls.js';
import { replyOf, type Watch, type WireReply } from './wire-reply.js';

const UPLOAD_CHUNK_BYTES = 256 * 1024;
const CANCELLED = 'The request was cancelled';

/** Loaded by the first request that needs the network: a hit doesn't. */
let got: Got | undefined;

async function loadGot(): Promise<Got> {
  return (got ??= (await import('got')).default.extend({
    followRedirect: false,
    throwHttpErrors: false,
    allowGetBody: true,
    decompress: false,
    retry: { limit: 0 },
    headers: { 'user-agent': undefined },
  }));
}

/** Sends one request with exactly these `fields`, and resolves at the response's headers. */
export async function send(
  request: CachedRequest,
  fields: Fields,
  { tls, agents, watch }: { tls: Tls; agents: Agents; watch: Watch },
): Promise<WireReply> {
  const client = got ?? (await loadGot());
  const options = gotOptions(request, fields, tls, await agents.for(request.url));
  if (watch.isCancelled) throw new Error(CANCELLED);

  return new Promise((resolve, reject) => {
    const stream = client.stream(request.url, options);
    watch.onCancel(() => stream.destroy(new Error(CANCELLED)));
    stream.on('error', (error) => reject(new NetworkError(request, error)));
    stream.once('request', (outgoing: ClientRequest) => {
      refuseFalseOrigins(outgoing, stream);
      ignoreTrailingBytes(outgoing);
    });
    stream.once('response', (response: PlainResponse) => {
      watch.rest();
      resolve(replyOf(request, response, stream, watch));
    });
    if (options.body !== undefined) stream.on('uploadProgress', () => stream.response ?? watch.expect());
    else if (request.method !== 'HEAD') stream.end();
    watch.expect();
  });
}

function gotOptions(request: CachedRequest, fields: Fields, tls: Tls, agent: OptionsInit['agent']) {
  const { method, payload } = request;
  const headers: Record<string, string> = {};
  for (const [name] of fields) headers[name] = getField(fields, name)!;
  if (Buffer.isBuffer(payload)) {
    delete headers['transfer-encoding'];
    headers['content-length'] = String(payload.length);
  } else if (payload === undefined) {
    delete headers['content-length'];
  } else if (headers['content-length'] === undefined) {
    headers['transfer-encoding'] = 'chunked';
  }
  // In pieces, so that a slow upload shows progress.
  const isLarge = Buffer.isBuffer(payload) && payload.length > UPLOAD_CHUNK_BYTES;
  const body = isLarge ? Readable.from(piecesOf(payload), { objectMode: false }) : payload;
  const https = tls.options as OptionsInit['https'];
  return { method: method as Method, headers, body, agent, ...(tls.fingerprint && { https }) };
}

function* piecesOf(bytes: Buffer): Iterable<Buffer> {
  for (let at = 0; at < bytes.length; at += UPLOAD_CHUNK_BYTES)
    yield bytes.subarray(at, at + UPLOAD_CHUNK_BYTES);
}

/** A proxy's refusal to tunnel would pass for the origin's answer, and an upgrade would never be answered. */
function refuseFalseOrigins(outgoing: ClientRequest, stream: Request): void {
  const fail = (message: string, code: string) => stream.destroy(Object.assign(new Error(message), { code }));
  outgoing.once('proxyConnect', ({ statusCode = 200 }: { statusCode?: number }) => {
    if (statusCode !== 200)
      fail(`the proxy refused the tunnel with status ${statusCode}`, 'ERR_PROXY_TUNNEL');
  });
  outgoing.once('upgrade', (_, socket) => {
    socket.destroy();
    fail('the origin switched to another protocol', 'ERR_UPGRADE');
  });
}

/** Bytes after a whole response close its connection, but don't spoil it (RFC 9112 §6.3). */
function ignoreTrailingBytes(outgoing: ClientRequest): void {
  let incoming: IncomingMessage | undefined;
  outgoing.once('response', (response) => (incoming = response));
  const listeners = outgoing.rawListeners('error') as ((error: Error) => void)[];
  outgoing.removeAllListeners('error').on('error', (error) => {
    if (incoming?.complete && codeOf(error)?.startsWith('HPE_')) return;
    for (const listener of listeners) listener.call(outgoing, error);
  });
}
