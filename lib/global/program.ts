/** What passes between the interceptor and the hooks on `node:http` and undici. */
import type { AgentOptions } from 'node:https';
import type { Readable } from 'node:stream';
import { spelt, type Fields } from '../models/fields.js';

/** The options of a connection that decide who the client is, and whom it reaches. */
export type Connection = Pick<
  AgentOptions,
  'cert' | 'pfx' | 'secureContext' | 'rejectUnauthorized' | 'checkServerIdentity' | 'servername'
> & {
  readonly socketPath?: string | undefined;
  /** Whether redirects are followed below the hook. */
  readonly followsRedirects?: boolean;
};

export type RequestBody = Buffer | Readable | undefined;

/** A request as the program made it. */
export interface ProgramRequest {
  readonly method: string;
  readonly url: URL;
  /** The path and query as they go on the wire, which `url` may have normalised. */
  readonly path: string;
  /** All of them, in order and as they were spelt. */
  readonly headers: Fields;
  readonly body: RequestBody;
  readonly connection: Connection;
  /** Aborts when the program gives it up. */
  readonly signal: AbortSignal;
  /** Sends it by the program's own agent, with these headers and the same body. */
  send(headers: Fields, body: RequestBody): Sending;
  /** Answers `Expect: 100-continue`, where no origin will. */
  askForBody?(): void;
}

export interface Sending {
  readonly response: Promise<OriginResponse>;
  cancel(): void;
}

/** The part of an `IncomingMessage` that is used. */
export interface OriginResponse extends Readable {
  statusCode?: number | undefined;
  statusMessage?: string | undefined;
  rawHeaders: string[];
  rawTrailers: string[];
  complete: boolean;
}

/** What the program is given. */
export interface ProgramResponse {
  readonly status: number;
  readonly statusText: string;
  readonly headers: Fields;
  /** It fails with the error that the program's own agent gave. */
  readonly body: Buffer | AsyncIterable<Buffer>;
  /** Once the body has ended. */
  trailers?(): Fields;
}

/** Marks a request that has been dealt with, as one agent passes it to the next. A `WeakSet` would slow the collector. */
export const SEEN = Symbol.for('cached-session.seen');

export type Responder = (request: ProgramRequest) => Promise<ProgramResponse>;

/** Why a request can't go through the cache, whatever its URL. */
export type Obstacle = 'protocol' | 'session' | 'dispatcher';

/** Gives a request's responder, or the error to fail it with. With neither, it is left alone. */
export type Intercept = (method: string, url: URL, obstacle?: Obstacle) => Responder | Error | undefined;

/** Names and values in turn, as fields that keep their spelling. */
export function fieldsFrom(raw: readonly string[]): Fields {
  const fields: [string, string][] = [];
  for (let at = 0; at + 1 < raw.length; at += 2) fields.push(spelt(raw[at]!, raw[at + 1]!));
  return fields;
}

/** A field's name as it was written, or else in lower case. */
export function nameOf(field: Fields[number]): string {
  return (field as { spelling?: string }).spelling ?? field[0];
}

/** Fields as names and values in turn. */
export function rawFrom(fields: Fields): string[] {
  return fields.flatMap((field) => [nameOf(field), field[1]]);
}
