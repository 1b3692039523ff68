import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { getTokens, withoutFields, type Fields } from '../models/fields.js';
import { isGzipEncoded, isGzipFile } from '../models/gzip-file.js';
import { OPTIONS, type CachedRequest } from '../models/request.js';
import { collect, joinOwned } from '../values/bytes.js';
import { ignore } from '../values/queue.js';
import { ByteReader } from './codings/byte-reader.js';
import { checkedGzip, codingsOf, decode, isGzipOnce } from './codings/codings.js';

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
  /** A content coding was taken off, so the origin's byte ranges are not this body's. */
  isDecoded: boolean;
  /** The whole body, or `undefined` once it passes `maxBytes`. Only one of these three may be called. */
  collect: (maxBytes: number) => Promise<Buffer | undefined>;
  /** The body as it is asked for. Stopping early closes the connection. */
  chunks: () => AsyncIterable<Buffer>;
  /** Gives up the body, and keeps the connection if that costs no waiting. */
  discard: () => Promise<void>;
}

/** RFC 9110 §7.6.1. */
export const HOP_BY_HOP = [
  'connection',
  'keep-alive',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
];

export function hasNoBody(method: string, status: number): boolean {
  return method === 'HEAD' || status === 204 || status === 205 || status === 304;
}

/** A response at its headers, by either protocol, with its body still to be read. */
export interface Received {
  readonly response: Pick<IncomingMessage, 'statusCode' | 'statusMessage' | 'rawHeaders' | 'complete'>;
  readonly stream: Readable;
}

/** A response's body as it comes, with who waits for it and how they are told of a failure. */
interface Source {
  readonly stream: Readable;
  readonly watch: Watch;
  readonly toFailure: (error: unknown) => Error;
}

export async function replyOf(
  request: CachedRequest,
  response: Received['response'],
  source: Source,
): Promise<WireReply> {
  const { stream, watch, toFailure } = source;
  const { rawHeaders, statusMessage: statusText = '' } = response;
  const status = response.statusCode!;
  const fields: [string, string][] = [];
  for (let at = 0; at < rawHeaders.length; at += 2)
    fields.push([rawHeaders[at]!.toLowerCase(), rawHeaders[at + 1]!]);
  const decoded = (coded: AsyncIterable<Buffer>, coding: string) => decode(coded, coding, watch);
  const { isUndecoded, fileName } = request[OPTIONS];
  let codings = isUndecoded || hasNoBody(request.method, status) ? [] : codingsOf(fields, 'content-encoding');
  const transferCodings = hasNoBody(request.method, status) ? [] : codingsOf(fields, 'transfer-encoding');
  const received = () => transferCodings.reduce(decoded, read(stream, watch));
  let body = transferCodings.length > 0 ? received() : undefined;
  const mayBeFile = fileName !== undefined && status < 300 && codings.length > 0 && isGzipEncoded(fields);
  // Many servers label a gzip file as a gzip coding of what is in it.
  if (mayBeFile && isGzipFile(fileName, { url: request.url, headers: fields })) {
    const input = (body = new ByteReader(body ?? received()));
    if (await isGzipOnce(input)) [codings, body] = [[], status === 206 ? input : checkedGzip(input, watch)];
  }
  const dropped = [...HOP_BY_HOP, ...getTokens(fields, 'connection')];
  if (codings.length > 0) dropped.push('content-encoding', 'content-length');

  async function* chunks(): AsyncIterable<Buffer> {
    try {
      yield* codings.reduce(decoded, body ?? received());
    } catch (error) {
      throw toFailure(error);
    } finally {
      if (!stream.readableEnded) stream.destroy();
    }
  }
  const isPlain = codings.length === 0 && !body;
  return {
    status,
    statusText,
    headers: withoutFields(fields, dropped),
    isDecoded: codings.length > 0,
    chunks,
    collect: (maxBytes) => (isPlain ? readAll(source, maxBytes) : collect(chunks(), maxBytes)),
    // A connection can be reused only once its response has been read.
    discard: async () =>
      void (response.complete && !body ? await readAll(source, Infinity).catch(ignore) : stream.destroy()),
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
function readAll({ stream, watch, toFailure }: Source, maxBytes: number): Promise<Buffer | undefined> {
  return new Promise((resolve, reject) => {
    const fail = (error: Error) => reject(toFailure(error));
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
