import { NO_BYTES } from '../../values/bytes.js';
import { damaged, isOtherVersion, isRecordHead, type RecordHead, type StoreRecord } from '../record.js';

const NEWLINE = 0x0a;

/** One value: the head as a line of JSON, then the body. */
export function encodeRecord({ body, ...head }: StoreRecord): Buffer {
  return Buffer.concat([Buffer.from(`${JSON.stringify(head)}\n`), body]);
}

/** `undefined` if the value doesn't start with a whole head. */
export function decodeHead(value: Buffer): RecordHead | undefined {
  try {
    const head: unknown = JSON.parse(value.toString('utf8', 0, Math.max(0, value.indexOf(NEWLINE))));
    return isRecordHead(head) ? head : undefined;
  } catch {
    return undefined;
  }
}

export function decodeRecord(value: Buffer): StoreRecord {
  const head = decodeHead(value);
  if (!head) throw damaged('its value in Redis is not from this library');
  if (isOtherVersion(head)) return { ...head, body: NO_BYTES };
  const body = value.subarray(value.indexOf(NEWLINE) + 1);
  if (body.length !== head.size) throw damaged('its body has the wrong size');
  return Object.assign(head, { body });
}

/** The token in an epoch's value. */
export function decodeEpoch(value: unknown): string {
  return Buffer.isBuffer(value) ? value.toString('latin1').split(':', 1)[0]! : '';
}
