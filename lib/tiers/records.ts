import { buffer } from 'node:stream/consumers';
import { types } from 'node:util';
import { Content } from '../models/content.js';
import { headOf, isEntryHead, type Entry, type EntryHead } from '../models/entry.js';
import { envelopeOf, Serializer } from '../serializers/serializer.js';
import { damaged, isBodyHandle } from '../stores/record.js';
import type { BodyHandle, FoundRecord, RecordHead, StoreRecord } from '../stores/record.js';
import { asBuffer } from '../values/bytes.js';
import type { Awaitable } from '../values/check.js';
import { keyOfSlot } from './slots.js';
import type { StoredEntry } from './stored-entry.js';

/** The record for an entry. Its envelope is the tiers' own, whatever a subclass of the serializer returns. */
export async function toRecord(
  serializer: Serializer,
  head: EntryHead,
  content: Content,
): Promise<StoreRecord> {
  const plainHead = serializer.serializeHead(head);
  if (serializer.isUnchangedFrom(Serializer)) return Object.assign(plainHead!, { body: content.bytes });
  const isBuiltIn = plainHead !== undefined;
  // A subclass gets a copy, since these bytes are also the memory tier's and the caller's.
  const body = isBuiltIn ? content.bytes : Buffer.from(content.bytes);
  const record = await serializer.serialize({ ...head, body });
  if (!(record?.body instanceof Uint8Array) || typeof record.meta !== 'string') {
    throw new TypeError(
      'serialize() must return a record whose `meta` is a string and whose `body` is bytes',
    );
  }
  const envelope = envelopeOf(head, record.body.byteLength);
  return { ...record, ...envelope, ...(isBuiltIn && record.body === body && { verbatim: true }) };
}

type Read = Pick<StoredEntry, 'head' | 'body'>;

/** The entry in a record. A large body that is stored as it came is left where it is. */
export function fromRecord(serializer: Serializer, slot: string, record: FoundRecord): Awaitable<Read> {
  if (isBodyHandle(record.body)) return fromLargeRecord(serializer, slot, record, record.body);
  const entry = serializer.deserialize(record as StoreRecord);
  return types.isPromise(entry)
    ? Promise.resolve(entry).then((ready) => split(ready, slot, record))
    : split(entry, slot, record);
}

async function fromLargeRecord(
  serializer: Serializer,
  slot: string,
  record: RecordHead,
  body: BodyHandle,
): Promise<Read> {
  const head = record.verbatim ? await serializer.deserializeHead(record) : undefined;
  if (head) return { head: checked(head, slot, record), body };
  return fromRecord(serializer, slot, { ...record, body: await buffer(await body.open()) });
}

function split(entry: Entry, slot: string, record: FoundRecord): Read {
  const { body } = entry;
  if (!(body instanceof Uint8Array))
    throw new TypeError('deserialize() must return an entry whose `body` is bytes');
  // A subclass may change a body on purpose, but a store may not.
  if (body === record.body && record.verbatim && body.byteLength !== entry.size)
    throw damaged('its body has the wrong size');
  return { head: checked(entry, slot, record, body.byteLength), body: new Content(asBuffer(body)) };
}

export function checked(head: EntryHead, slot: string, record: RecordHead, size = head.size): EntryHead {
  if (!isEntryHead(head)) throw new Error('The record does not hold an entry');
  if (head.key !== keyOfSlot(slot)) throw new Error("The record holds another key's entry");
  return headOf(head, size, record);
}
