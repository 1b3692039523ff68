import { NetworkError } from '../models/errors.js';
import type { Fields } from '../models/fields.js';
import type { CachedRequest } from '../models/request.js';
import type { Agents } from './agents.js';
import { explained } from './failures.js';
import { sendHttp1, type Prepared } from './http1.js';
import { NEEDS_HTTP1, routeTo } from './route.js';
import type { WireSettings } from './settings.js';
import { uploadOf } from './upload.js';
import { replyOf, type Received, type Watch, type WireReply } from './wire-reply.js';

/** Sends one request with exactly these `fields`, and resolves at the response's headers. */
export async function send(
  request: CachedRequest,
  fields: Fields,
  { settings, agents, watch }: { settings: WireSettings; agents: Agents; watch: Watch },
): Promise<WireReply> {
  const toFailure = (error: unknown) => new NetworkError(request, explained(error, settings));
  const url = new URL(request.url);
  const route = await routeTo(url, settings, agents);
  try {
    const upload = request.payload && (await uploadOf(request));
    const prepared = { request, fields, upload, route, settings, watch };
    const { response, stream } = await (offersHttp2(url, settings)
      ? sendByAlpn(prepared, agents)
      : sendHttp1(prepared));
    return await replyOf(request, response, { stream, watch, toFailure });
  } catch (error) {
    if (!Buffer.isBuffer(request.payload)) request.payload?.destroy();
    throw toFailure(error);
  }
}

function offersHttp2({ protocol }: URL, { http2, tls }: WireSettings): boolean {
  if (!http2 || protocol !== 'https:' || NEEDS_HTTP1 in process) return false;
  return tls.options.alpnProtocols?.includes('h2') ?? true;
}

/** Sends by whichever protocol the origin chooses. */
async function sendByAlpn(prepared: Prepared, agents: Agents): Promise<Received> {
  const { request, fields, upload, route, settings, watch } = prepared;
  const http2 = await agents.http2();
  const result = await http2.send(request, fields, { proxy: route.proxy, upload, settings, watch });
  if (result.kind === 'response') return result;
  watch.rest();
  // The connection on which the origin chose HTTP/1.1 carries the request, which spares it a second handshake.
  const spare = result.socket ? [result.socket] : [];
  const takeSocket = () => spare.splice(0).find((socket) => socket.writable);
  try {
    return await sendHttp1({ ...prepared, takeSocket });
  } finally {
    spare.pop()?.destroy();
  }
}
