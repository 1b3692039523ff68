import { NO_BYTES } from '../../values/bytes.js';
import { damaged, isOtherVersion, isRecordHead, type RecordHead, type StoreRecord } from '../record.js';

const NEWLINE = 0x0a;
const COLON = 0x3a;

/** One value: the envelope as a line of JSON, whose `meta` is a count of bytes; then the metadata; then the body. */
export function encodeRecord({ body, ...head }: StoreRecord): Buffer {
  return Buffer.concat([
    Buffer.from(`${JSON.stringify({ ...head, meta: Buffer.byteLength(head.meta) })}\n${head.meta}`),
    body,
  ]);
}

/** The record that a value starts with, whose body may be cut short; `undefined` if even its head isn't there. */
function decodeStart(value: Buffer): StoreRecord | undefined {
  const metaAt = value.indexOf(NEWLINE) + 1;
  let record: unknown;
  try {
    record = JSON.parse(value.toString('utf8', 0, metaAt));
  } catch {
    return undefined;
  }
  if (!isRecordHead(record)) return undefined;
  if (isOtherVersion(record)) return { ...record, body: NO_BYTES };
  const bodyAt = metaAt + Number(record.meta);
  if (!(bodyAt <= value.length)) return undefined;
  record.meta = value.toString('utf8', metaAt, bodyAt);
  (record as StoreRecord).body = value.subarray(bodyAt);
  return record as StoreRecord;
}

export function decodeHead(value: Buffer): RecordHead | undefined {
  const { body, ...head } = decodeStart(value) ?? {};
  return body && (head as RecordHead);
}

export function decodeRecord(value: Buffer): StoreRecord {
  const record = decodeStart(value);
  if (!record) throw damaged('its value in Redis is not from this library');
  if (record.body.length !== record.size && !isOtherVersion(record))
    throw damaged('its body has the wrong size');
  return record;
}

/** The token in an epoch's value. */
export function decodeEpoch(value: unknown): string {
  if (!Buffer.isBuffer(value)) return '';
  const colon = value.indexOf(COLON);
  return value.toString('latin1', 0, colon < 0 ? value.length : colon);
}
