import { Readable } from 'node:stream';
import { types } from 'node:util';
import { joinOwned } from '../values/bytes.js';
import { invalidSecret, toError, type Awaitable } from '../values/check.js';
import { ignore } from '../values/queue.js';
import type { CallOptions } from './options.js';
import { encodeParams, parseParams } from './params.js';

export interface EncodedBody {
  payload: Buffer | Readable;
  /** What `Content-Type` is unless the call sets it. */
  type?: string | undefined;
  /** Whether the type holds a boundary, and so beats one that the call sets. */
  isMultipart?: boolean;
}

const BODY_NAMES = ['json', 'form', 'body'] as const;
const FORM_TYPE = 'application/x-www-form-urlencoded';

export function hasBody({ json, form, body }: CallOptions): boolean {
  return json !== undefined || form !== undefined || (body !== undefined && body !== null);
}

/** Whether the body is one that has to be read, so that its bytes aren't there yet. */
export function hasLateBody({ body }: CallOptions): boolean {
  return typeof body === 'object' && (isStream(body) || body instanceof Blob || body instanceof FormData);
}

/** The same bytes, for a request that may be kept. */
export function ownedBody({ payload, type }: EncodedBody): EncodedBody {
  return { payload: joinOwned([payload as Buffer]), type };
}

/** The bytes of a call's `json`, `form` or `body`. They are a copy, so a later change alters nothing. */
export function encodeBody(options: CallOptions): Awaitable<EncodedBody> {
  const { json, form, body } = options;
  const given = BODY_NAMES.filter((name) => (name === 'body' ? body != null : options[name] !== undefined));
  if (given.length > 1) throw new TypeError(`A call takes one body, but got \`${given.join('` and `')}\``);

  if (json !== undefined) return { payload: Buffer.from(stringify(json)), type: 'application/json' };
  if (form !== undefined)
    return { payload: Buffer.from(encodeParams(parseParams('form', form))), type: FORM_TYPE };
  if (typeof body === 'string') return { payload: Buffer.from(body) };
  if (body instanceof URLSearchParams) return { payload: Buffer.from(body.toString()), type: FORM_TYPE };
  if (types.isArrayBuffer(body)) return { payload: Buffer.from(body.slice(0)) };
  if (ArrayBuffer.isView(body)) {
    return { payload: Buffer.from(new Uint8Array(body.buffer, body.byteOffset, body.byteLength)) };
  }
  if (isStream(body)) return { payload: toReadable(body) };
  if (body instanceof Blob || body instanceof FormData) return encodeAsFetchDoes(body);
  throw invalidSecret(
    'body',
    body,
    "a string, bytes, Node's own FormData, a Blob or an async iterable stream; use `json` for an object",
  );
}

export function isStream(body: unknown): body is AsyncIterable<Uint8Array | string> {
  return typeof body === 'object' && body !== null && Symbol.asyncIterator in body;
}

export function toReadable(body: AsyncIterable<Uint8Array | string>): Readable {
  const stream = body instanceof Readable ? body : Readable.from(body, { objectMode: false });
  // A file that is missing fails before the request is sent. The upload reports it.
  return stream.on('error', ignore);
}

async function encodeAsFetchDoes(body: Blob | FormData): Promise<EncodedBody> {
  const encoded = new Response(body);
  const type = encoded.headers.get('content-type') ?? undefined;
  return { payload: Buffer.from(await encoded.arrayBuffer()), type, isMultipart: body instanceof FormData };
}

function stringify(json: unknown): string {
  let text: string | undefined;
  try {
    text = JSON.stringify(json, refuseCollections);
  } catch (error) {
    throw new TypeError(`Invalid \`json\`: ${toError(error).message}`, { cause: error });
  }
  if (text === undefined) throw invalidSecret('json', json, 'a value that JSON can hold');
  return text;
}

/** `JSON.stringify` would send each of these as `{}`. */
function refuseCollections(_: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  if (!(Symbol.iterator in value) || ArrayBuffer.isView(value)) return value;
  throw new TypeError(`a ${value.constructor.name} would be sent as {}. Convert it to an object or an array`);
}
