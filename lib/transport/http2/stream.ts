import type { ClientHttp2Stream, OutgoingHttpHeaders } from 'node:http2';
import { failure } from '../../values/check.js';
import { ignore } from '../../values/queue.js';
import { unattendedTimeoutOf } from '../early-response.js';
import { CANCELLED } from '../failures.js';
import type { WireSettings } from '../settings.js';
import { write, type Upload } from '../upload.js';
import type { Received, Watch } from '../wire-reply.js';
import { ResponseBody } from './body.js';
import { closureOf, type Closure } from './closures.js';
import type { Connection } from './connection.js';
import { responseHeadOf } from './headers.js';

/** All that it takes to send a request on a stream. */
export interface StreamRequest {
  readonly headers: OutgoingHttpHeaders;
  readonly upload: Upload | undefined;
  readonly settings: WireSettings;
  readonly watch: Watch;
}

export type Answered = Received & { readonly kind: 'response' };

type ParsedHead = { ':status': number; 'content-length'?: string };

/** Sends a request once. Resolves at the response's headers, or when the stream closes without any. */
export function sendOn(connection: Connection, request: StreamRequest): Promise<Answered | Closure> {
  const { headers, upload, settings, watch } = request;
  return new Promise((resolve, reject) => {
    const controller = new AbortController();
    const cancel = () => {
      if (!stream.closed) connection.noteCancel(body.isComplete ? 0 : Number(length ?? Infinity));
      // Not `stream.close`, which first ends the upload, so that the origin would take a part of it for the whole.
      controller.abort();
    };
    const stream = connection.request(headers, { endStream: !upload, signal: controller.signal });
    const body: ResponseBody = new ResponseBody(stream, cancel);
    let status: number | undefined;
    let length: string | undefined;
    const fail = (error: Error) => {
      reject(error);
      if (!body.isComplete) body.destroy(error);
      cancel();
    };

    watch.onCancel(() => {
      // The connection may be dead, so the next request takes another, as it would over HTTP/1.1.
      if (!stream.closed && !body.isComplete) connection.retire();
      const error = new Error(CANCELLED);
      body.destroy(error);
      fail(error);
    });
    stream.once('response', (parsed: ParsedHead, _flags: number, raw: string[] = []) => {
      status = parsed[':status'];
      length = parsed['content-length'];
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
        body.cutOff(closure.error);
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
