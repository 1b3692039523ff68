/** A record as the columns of `contents`, with checksums that tie each part to its key. */
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { asBuffer, NO_BYTES } from '../../values/bytes.js';
import { damaged, isOtherVersion, type RecordHead } from '../record.js';
import { checksumOf } from './checksum.js';

/** Text is the fastest to read. A longer head would keep a page from holding three entries of 1 KB, and is deflated. */
const MAX_TEXT_BYTES = 1670;
/** A lone surrogate has no UTF-8, and some versions of Node end a text at a NUL. */
const UNFIT_FOR_TEXT = /[\0\p{Surrogate}]/u;

/** A head is a few kilobytes. zlib's defaults would spend longer on their buffers than on it. */
const INFLATING = { windowBits: 12, chunkSize: 4000 };
const DEFLATING = { ...INFLATING, level: 1, memLevel: 4 };

/** A body in `chunks`. */
export interface ChunkedBody {
  readonly id: string;
  readonly size: number;
}

export type StoredBody = Uint8Array | ChunkedBody;

type StoredHead = string | Uint8Array;

export type HeadColumns = [
  bodyId: string | null,
  size: number,
  headSum: number,
  bodySum: number,
  head: StoredHead,
];

type Envelope = [number, string, number, number | null, number | null, string, string, Partial<RecordHead>];

export function isChunked(body: StoredBody): body is ChunkedBody {
  return !ArrayBuffer.isView(body);
}

export function encodeHead(key: string, head: RecordHead, body: StoredBody): HeadColumns {
  const stored = toText(head) ?? deflateRawSync(JSON.stringify(head), DEFLATING);
  const [bodyId, size, bodySum] = isChunked(body)
    ? [body.id, body.size, 0]
    : [null, body.byteLength, checksumOf('', body)];
  return [bodyId, size, checksumOf(labelOf(key, bodyId, size, bodySum), stored), bodySum, stored];
}

/** `undefined` if it is damaged. */
export function decodeHead(
  key: string,
  [bodyId, size, headSum, bodySum, head]: HeadColumns,
): RecordHead | undefined {
  if (typeof head !== 'string' && !ArrayBuffer.isView(head)) return undefined;
  if (headSum !== checksumOf(labelOf(key, bodyId, size, bodySum), head)) return undefined;
  if (typeof head === 'string') return fromText(head);
  return JSON.parse(inflateRawSync(head, INFLATING).toString()) as RecordHead;
}

/** The body that goes with a sound head. Some versions of Node write an empty one as NULL. */
export function decodeBody([bodyId, size, , bodySum]: HeadColumns, stored: unknown): StoredBody {
  return bodyId === null ? checked('', size, bodySum, stored ?? NO_BYTES) : { id: bodyId, size };
}

export function chunkSumOf(bodyId: string, position: number, bytes: Uint8Array): number {
  return checksumOf(`${bodyId} ${position}`, bytes);
}

export function decodeChunk(
  bodyId: string,
  position: number,
  size: number,
  sum: number,
  stored: unknown,
): Buffer {
  return checked(`${bodyId} ${position}`, size, sum, stored);
}

function checked(label: string, size: number, sum: number, stored: unknown): Buffer {
  const bytes = stored as Uint8Array;
  if (!ArrayBuffer.isView(stored) || bytes.byteLength !== size || checksumOf(label, bytes) !== sum)
    throw damaged('its body fails its checksum');
  return asBuffer(bytes);
}

function labelOf(key: string, bodyId: string | null, size: number, bodySum: number): string {
  return `${key} ${bodyId ?? ''} ${size} ${bodySum}`;
}

function toText(head: RecordHead): string | undefined {
  const { version, namespace, size, expiresAt, deadAt, group, epoch, meta, ...others } = head;
  // Another version may have other fields.
  if (isOtherVersion(head) || UNFIT_FOR_TEXT.test(meta)) return undefined;
  const envelope: Envelope = [version, namespace, size, expiresAt, deadAt, group, epoch, others];
  const text = `${JSON.stringify(envelope)}\n${meta}`;
  return Buffer.byteLength(text) <= MAX_TEXT_BYTES ? text : undefined;
}

function fromText(text: string): RecordHead {
  const end = text.indexOf('\n');
  const [version, namespace, size, expiresAt, deadAt, group, epoch, others] = JSON.parse(
    text.slice(0, end),
  ) as Envelope;
  const head = { version, namespace, size, expiresAt, deadAt, group, epoch, meta: text.slice(end + 1) };
  return Object.assign(head, others);
}
