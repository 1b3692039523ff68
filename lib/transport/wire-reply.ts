import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { NetworkError } from '../models/errors.js';
import { getTokens, withoutFields, type Fields } from '../models/fields.js';
import type { CachedRequest } from '../models/request.js';
import { collect, joinOwned } from '../values/bytes.js';
import { ignore } from '../values/queue.js';
import { decodersFor, decompress } from './decompress.js';

/** Whoever waits for a request: they can cancel it, and they time the origin's silences. */
export interface Watch {
  readonly isCancelled: boolean;
  /** Sets what ends the request that is under way. */
  onCancel(cancel: () => void): void;
  /** From now, the origin is being waited for. */
  expect(): void;
  /** Until the next `expect`, time doesn't count against the origin. */
  rest(): void;
}

/** One response from the wire, decompressed, without its hop-by-hop fields. */
export interface WireReply {
  status: number;
  statusText: string;
  headers: Fields;
  /** The whole body, or `undefined` once it passes `maxBytes`. Only one of these three may be called. */
  collect: (maxBytes: number) => Promise<Buffer | undefined>;
  /** The body as it is asked for. Stopping early closes the connection. */
  chunks: () => AsyncIterable<Buffer>;
  /** Gives up the body, and keeps the connection if that costs no waiting. */
  discard: () => Promise<void>;
}

/** RFC 9110 §7.6.1. */
const HOP_BY_HOP = ['connection', 'keep-alive', 'proxy-connection', 'te', 'transfer-encoding', 'upgrade'];

export function hasNoBody(method: string, status: number): boolean {
  return method === 'HEAD' || status === 204 || status === 205 || status === 304;
}

export function replyOf(
  request: CachedRequest,
  response: IncomingMessage,
  stream: Readable,
  watch: Watch,
): WireReply {
  const { rawHeaders, statusMessage: statusText = '' } = response;
  const status = response.statusCode!;
  const fields: [string, string][] = [];
  for (let at = 0; at < rawHeaders.length; at += 2)
    fields.push([rawHeaders[at]!.toLowerCase(), rawHeaders[at + 1]!]);
  const decoders = hasNoBody(request.method, status) ? [] : decodersFor(fields);
  const dropped = [...HOP_BY_HOP, ...getTokens(fields, 'connection')];
  if (decoders.length > 0) dropped.push('content-encoding', 'content-length');

  async function* chunks(): AsyncIterable<Buffer> {
    try {
      yield* decoders.reduce(decompress, read(stream, watch));
    } catch (error) {
      throw new NetworkError(request, error);
    } finally {
      if (!stream.readableEnded) stream.destroy();
    }
  }
  const readRaw = (maxBytes: number) => readAll(stream, request, watch, maxBytes);
  return {
    status,
    statusText,
    headers: withoutFields(fields, dropped),
    chunks,
    collect: decoders.length === 0 ? readRaw : (maxBytes) => collect(chunks(), maxBytes),
    // A connection can be reused only once its response has been read.
    discard: async () => void (response.complete ? await readRaw(Infinity).catch(ignore) : stream.destroy()),
  };
}

async function* read(stream: Readable, watch: Watch): AsyncIterable<Buffer> {
  try {
    watch.expect();
    for await (const chunk of stream) {
      watch.rest();
      yield chunk as Buffer;
      watch.expect();
    }
  } finally {
    watch.rest();
  }
}

/** By events, which is quicker than `read` for the commonest response. */
function readAll(
  stream: Readable,
  request: CachedRequest,
  watch: Watch,
  maxBytes: number,
): Promise<Buffer | undefined> {
  return new Promise((resolve, reject) => {
    const fail = (error: Error) => reject(new NetworkError(request, error));
    if (stream.errored) return fail(stream.errored);
    const chunks: Buffer[] = [];
    let size = 0;
    const end = (bytes: Buffer | undefined) => {
      watch.rest();
      resolve(bytes);
    };
    watch.expect();
    stream.on('error', fail).on('end', () => end(joinOwned(chunks)));
    stream.on('data', (chunk: Buffer) => {
      watch.expect();
      chunks.push(chunk);
      if ((size += chunk.length) <= maxBytes) return;
      stream.destroy();
      end(undefined);
    });
  });
}
