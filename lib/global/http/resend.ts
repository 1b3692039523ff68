import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import https, { type RequestOptions } from 'node:https';
import type { Socket } from 'node:net';
import { getAllFields, type Fields } from '../../models/fields.js';
import { NO_BYTES } from '../../values/bytes.js';
import { failure } from '../../values/check.js';
import { nameOf, rawFrom, type RequestBody, type Sending } from '../program.js';

/** Marks the options of a request that stands for an intercepted one. */
export const RESENT = Symbol.for('cached-session.resent');

/** Taken now, so that a library which wraps them later doesn't see a request twice. */
const REQUEST = { 'http:': http.request, 'https:': https.request };

/** Node adds these unless it is told not to. */
const IMPLICIT_HEADERS = ['connection', 'content-length', 'transfer-encoding'];

/** Makes a request like `original`, with the same agent and options. */
export function openLike(original: ClientRequest, options: RequestOptions, fields: Fields): ClientRequest {
  const headers = Array.isArray(options.headers) ? rawFrom(fields) : recordOf(fields);
  const { agent, protocol, maxHeadersCount } = original as ClientRequest & Pick<RequestOptions, 'agent'>;
  // The headers have all that these would add.
  const same = { agent, headers, auth: undefined, setHost: false, signal: undefined, [RESENT]: true };
  const outgoing = REQUEST[protocol as keyof typeof REQUEST]({ ...options, ...same });
  outgoing.maxHeadersCount = maxHeadersCount;
  for (const name of outgoing.headersSent ? [] : IMPLICIT_HEADERS)
    if (!outgoing.hasHeader(name)) outgoing.removeHeader(name);
  return outgoing;
}

/** Not an array, unless the program gave one: a proxying agent can't add to that. */
function recordOf(fields: Fields): Record<string, string | string[]> {
  const headers = Object.create(null) as Record<string, string | string[]>;
  for (const field of fields.filter(([name], at) => fields.findIndex(([other]) => other === name) === at)) {
    const values = getAllFields(fields, field[0]);
    headers[nameOf(field)] = values.length === 1 ? field[1] : values;
  }
  return headers;
}

/** Writes the body, and waits for the response. `trailers` are read once the body has ended. */
export function sendBody(outgoing: ClientRequest, body: RequestBody, trailers: Fields): Sending {
  const response = new Promise<IncomingMessage>((resolve, reject) => {
    let incoming: IncomingMessage | undefined;
    outgoing.once('response', (message) => resolve((incoming = message)));
    outgoing.on('error', (error) =>
      incoming ? incoming.complete || incoming.destroy(error) : reject(error),
    );
    outgoing.once('upgrade', (_, socket: Socket) => {
      socket.destroy();
      reject(
        failure('the origin switched to another protocol, which was not asked for at once', 'ERR_UPGRADE'),
      );
    });
  });
  const end = () => {
    if (trailers.length > 0)
      outgoing.addTrailers(trailers.map((field): [string, string] => [nameOf(field), field[1]]));
    outgoing.end();
  };
  if (body && !Buffer.isBuffer(body)) {
    // Not `flushHeaders`, which would send the head as UTF-8.
    outgoing.write(NO_BYTES);
    body.pipe(outgoing, { end: false });
    body.once('end', end).once('close', () => body.readableEnded || outgoing.destroy());
    outgoing.once('close', () => body.destroy());
  } else {
    if (body?.length) outgoing.write(body);
    end();
  }
  return { response, cancel: () => void outgoing.destroy() };
}
