/** A record as the columns of `contents`, and the checksums that tie each part to its key. */
import { crc32, deflateRawSync, inflateRawSync } from 'node:zlib';
import { asBuffer, NO_BYTES } from '../../values/bytes.js';
import { damaged, type RecordHead } from '../record.js';

/** A head is a few kilobytes. zlib's defaults would spend longer on their buffers than on it. */
const INFLATING = { windowBits: 12, chunkSize: 4000 };
const DEFLATING = { ...INFLATING, level: 1, memLevel: 4 };

/** A body in `chunks`. */
export interface ChunkedBody {
  readonly id: string;
  readonly size: number;
}

export type StoredBody = Uint8Array | ChunkedBody;

export type HeadColumns = [
  bodyId: string | null,
  size: number,
  headCrc: number,
  bodyCrc: number,
  head: Uint8Array,
];

export function isChunked(body: StoredBody): body is ChunkedBody {
  return !ArrayBuffer.isView(body);
}

/** The head is compressed because it is often larger than the body. */
export function encodeHead(key: string, head: RecordHead, body: StoredBody): HeadColumns {
  const bytes = deflateRawSync(JSON.stringify(head), DEFLATING);
  const [bodyId, size, bodyCrc] = isChunked(body)
    ? [body.id, body.size, 0]
    : [null, body.byteLength, crc32(body)];
  return [bodyId, size, headCrcOf(key, bodyId, size, bodyCrc, bytes), bodyCrc, bytes];
}

export function isHeadSound(key: string, [bodyId, size, headCrc, bodyCrc, head]: HeadColumns): boolean {
  return ArrayBuffer.isView(head) && headCrc === headCrcOf(key, bodyId, size, bodyCrc, head);
}

export function decodeHead(key: string, columns: HeadColumns): RecordHead {
  if (!isHeadSound(key, columns)) throw damaged('its head fails its checksum');
  return JSON.parse(inflateRawSync(columns[4], INFLATING).toString()) as RecordHead;
}

/** The body that goes with a sound head. Some versions of Node write an empty one as NULL. */
export function decodeBody([bodyId, size, , bodyCrc]: HeadColumns, stored: unknown): StoredBody {
  if (bodyId !== null) return { id: bodyId, size };
  return checked(stored ?? NO_BYTES, size, bodyCrc, 0);
}

export function chunkCrcOf(bodyId: string, position: number, bytes: Uint8Array): number {
  return crc32(bytes, seedOf(bodyId, position));
}

export function decodeChunk(
  bodyId: string,
  position: number,
  size: number,
  crc: number,
  stored: unknown,
): Buffer {
  return checked(stored, size, crc, seedOf(bodyId, position));
}

function checked(stored: unknown, size: number, crc: number, seed: number): Buffer {
  const bytes = stored as Uint8Array;
  if (!ArrayBuffer.isView(stored) || bytes.byteLength !== size || crc32(bytes, seed) !== crc)
    throw damaged('its body fails its checksum');
  return asBuffer(bytes);
}

function seedOf(bodyId: string, position: number): number {
  return crc32(`${bodyId} ${position}`);
}

function headCrcOf(
  key: string,
  bodyId: string | null,
  size: number,
  bodyCrc: number,
  head: Uint8Array,
): number {
  return crc32(head, crc32(`${key} ${bodyId ?? ''} ${size} ${bodyCrc}`));
}
