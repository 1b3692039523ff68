import type { ClientHttp2Stream, IncomingHttpStatusHeader, OutgoingHttpHeaders } from 'node:http2';
import { ignore } from '../../values/queue.js';
import { unattendedTimeoutOf } from '../early-response.js';
import { CANCELLED, failure } from '../failures.js';
import type { WireSettings } from '../settings.js';
import { write, type Upload } from '../upload.js';
import type { Received, Watch } from '../wire-reply.js';
import { ResponseBody } from './body.js';
import { closureOf, type Closure } from './closures.js';
import type { Connection } from './connection.js';
import { responseHeadOf } from './headers.js';

/** A call that is given up after this long a silence, or after half of its timeout, puts its connection in doubt. */
const SUSPICIOUS_SILENCE_MS = 1000;

/** All that it takes to send a request on a stream. */
export interface StreamRequest {
  readonly headers: OutgoingHttpHeaders;
  readonly upload: Upload | undefined;
  readonly settings: WireSettings;
  readonly watch: Watch;
}

export type Answered = Received & { readonly kind: 'response' };

/** Sends a request once. Resolves at the response's headers, or when the stream closes without any. */
export function sendOn(connection: Connection, request: StreamRequest): Promise<Answered | Closure> {
  const { headers, upload, settings, watch } = request;
  return new Promise((resolve, reject) => {
    // Not `stream.close`, which first ends the upload, so that the origin would take a part of it for the whole.
    const controller = new AbortController();
    const cancel = () => controller.abort();
    const stream = connection.request(headers, { endStream: !upload, signal: controller.signal });
    const body = new ResponseBody(stream, cancel);
    let status: number | undefined;
    const fail = (error: Error) => {
      reject(error);
      if (!body.isComplete) body.destroy(error);
      cancel();
    };

    watch.onCancel(() => {
      if (!stream.destroyed && !stream.isPaused())
        connection.checkIfSilentFor(Math.min(settings.timeoutMs / 2, SUSPICIOUS_SILENCE_MS));
      const error = new Error(CANCELLED);
      body.destroy(error);
      fail(error);
    });
    stream.on('data', () => connection.heard());
    stream.once('response', (parsed: IncomingHttpStatusHeader, _flags: number, raw: string[] = []) => {
      connection.heard();
      status = parsed[':status']!;
      const head = responseHeadOf(status, raw, settings.maxHeaderBytes);
      if (!head) return fail(failure('Header overflow', 'HPE_HEADER_OVERFLOW'));
      watch.rest();
      const response = Object.defineProperty(head, 'complete', { get: () => body.isComplete });
      resolve({ kind: 'response', response: response as Received['response'], stream: body });
    });
    stream.on('error', ignore).once('close', () => {
      if (!body.isComplete && !body.destroyed) {
        const closure = closureOf(stream, connection);
        // Another try has a better chance on another connection.
        if (closure.kind === 'refused') connection.retire();
        resolve(closure);
        body.destroy(closure.error);
      }
      connection.release(stream);
    });

    if (!upload) return;
    stream.once('end', () => limitUpload(stream, status, settings.timeoutMs, cancel));
    write(upload, stream, () => status ?? watch.expect(), fail);
  });
}

/** After the response, a refusal ends the upload. After a success it goes on, for as long as it makes progress. */
function limitUpload(stream: ClientHttp2Stream, status = 0, timeoutMs: number, cancel: () => void): void {
  if (stream.closed || stream.writableFinished) return;
  if (status >= 300) cancel();
  else stream.setTimeout(unattendedTimeoutOf(timeoutMs), cancel);
}
