import type { ClientRequest, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Got, Method, OptionsInit, PlainResponse, Request } from 'got';
import { isRepeatable } from '../models/call.js';
import { getField, spellingOf, withoutFields, type Fields } from '../models/fields.js';
import type { CachedRequest } from '../models/request.js';
import { failure } from '../values/check.js';
import type { TakeSocket } from './agents.js';
import { expectEarlyResponse } from './early-response.js';
import { CANCELLED, isConnectionLoss, tunnelRefused } from './failures.js';
import { mendHeadFor } from './mend-head.js';
import { failOnReset } from './resets.js';
import type { Route } from './route.js';
import type { WireSettings } from './settings.js';
import { write, type Upload } from './upload.js';
import type { Received, Watch } from './wire-reply.js';

/** Loaded by the first request that needs the network: a hit doesn't. */
let got: Got | undefined;

async function loadGot(): Promise<Got> {
  return (got ??= (await import('got')).default.extend({
    followRedirect: false,
    throwHttpErrors: false,
    allowGetBody: true,
    decompress: false,
    retry: { limit: 0 },
  }));
}

/** All that it takes to send a request once. */
export interface Prepared {
  readonly request: CachedRequest;
  readonly fields: Fields;
  readonly upload: Upload | undefined;
  readonly route: Route;
  readonly settings: WireSettings;
  readonly watch: Watch;
  readonly takeSocket?: TakeSocket;
}

/** Sends a request over HTTP/1.1, and resolves at the response's headers. */
export async function sendHttp1(prepared: Prepared): Promise<Received> {
  const client = got ?? (await loadGot());
  const mayResend = isRepeatable(prepared.request);
  return (
    (await sendOnce(client, prepared, mayResend ? 'may resend' : 'only')) ??
    (await sendOnce(client, prepared, 'resend'))!
  );
}

/** With `may resend`, it gives `undefined` if the server had closed the kept-alive connection (RFC 9112 §9.3.1). */
function sendOnce(client: Got, prepared: Prepared, turn: 'only' | 'may resend' | 'resend') {
  const { request, fields, upload, route, settings, watch } = prepared;
  if (watch.isCancelled) throw new Error(CANCELLED);

  return new Promise<Received | undefined>((resolve, reject) => {
    const fail = (error: Error) => void stream.destroy(error);
    const stream: Request = client.stream(request.url, {
      method: request.method as Method,
      ...(settings.tls.fingerprint && { https: settings.tls.options as OptionsInit['https'] }),
      request(_, options) {
        if (turn === 'resend') route.closeIdle();
        return watched(route.open(options, headersOf(fields, upload), prepared.takeSocket), fail, prepared);
      },
    });
    watch.onCancel(() => {
      fail(new Error(CANCELLED));
      route.cancel();
    });
    stream.on('error', (error) => {
      const wasClosed = stream.reusedSocket && isConnectionLoss(error);
      if (wasClosed && turn === 'may resend') resolve(undefined);
      else reject(error);
    });
    stream.once('request', (outgoing: ClientRequest) => {
      ignoreErrorsAfterResponse(outgoing);
      if (upload) write(upload, outgoing, () => stream.response ?? watch.expect(), fail);
      // got ends a HEAD itself.
      else if (request.method !== 'HEAD') outgoing.end();
    });
    stream.once('response', (response: PlainResponse) => {
      watch.rest();
      resolve({ response, stream });
    });
    watch.expect();
  });
}

function headersOf(fields: Fields, upload: Upload | undefined): Record<string, string> {
  const isChunked = upload !== undefined && upload.length === undefined;
  const own = withoutFields(fields, ['content-length', 'transfer-encoding']);
  const framing: Fields = !upload
    ? []
    : [isChunked ? ['transfer-encoding', 'chunked'] : ['content-length', String(upload.length)]];
  const all = [...own, ...framing];
  const headers = Object.create(null) as Record<string, string>;
  for (const [name] of all) headers[spellingOf(name, fields)] = getField(all, name)!;
  return headers;
}

function watched(
  outgoing: ClientRequest,
  fail: (error: Error) => void,
  { upload, settings }: Prepared,
): ClientRequest {
  // Node would drop those past its limit without a word. `maxHeaderSize` bounds them.
  outgoing.maxHeadersCount = 0;
  if (upload) expectEarlyResponse(outgoing, settings.timeoutMs);
  outgoing.once('response', (incoming) => failOnReset(incoming, fail));
  if (settings.insecureHTTPParser)
    outgoing.once('socket', (socket) => mendHeadFor(outgoing, socket, settings.maxHeaderBytes));
  // Nothing would answer it, or close its socket.
  const refuse = (_: IncomingMessage, socket: Socket) => {
    socket.destroy();
    fail(failure('the origin switched to another protocol', 'ERR_UPGRADE'));
  };
  // How a caller's proxying agent tells of a refusal, which would otherwise pass for the origin's answer.
  const checkTunnel = ({ statusCode = 200 }) => statusCode === 200 || fail(tunnelRefused(statusCode));
  return outgoing.once('upgrade', refuse).once('connect', refuse).once('proxyConnect', checkTunnel);
}

/** Bytes after a whole response (RFC 9112 §6.3), or a reset, close its connection but don't spoil it. */
function ignoreErrorsAfterResponse(outgoing: ClientRequest): void {
  let incoming: IncomingMessage | undefined;
  outgoing.once('response', (response) => (incoming = response));
  const listeners = outgoing.rawListeners('error') as ((error: Error) => void)[];
  outgoing.removeAllListeners('error').on('error', (error) => {
    if (!incoming?.complete) for (const listener of listeners) listener.call(outgoing, error);
  });
}
