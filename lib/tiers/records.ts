import { buffer } from 'node:stream/consumers';
import { Content } from '../models/content.js';
import { isEntryHead, type EntryHead } from '../models/entry.js';
import type { Serializer } from '../serializers/serializer.js';
import { FORMAT_VERSION, isBodyHandle } from '../stores/record.js';
import type { BodyHandle, FoundRecord, RecordHead, StoreRecord } from '../stores/record.js';
import { owned } from '../values/bytes.js';
import { keyOfSlot } from './held.js';

/** The record for an entry. Its envelope is the tiers' own, whatever a subclass of the serializer returns. */
export async function toRecord(
  serializer: Serializer,
  head: EntryHead,
  content: Content,
): Promise<StoreRecord> {
  const isBuiltIn = serializer.serializeHead(head) !== undefined;
  // A subclass gets a copy, since these bytes are also the memory tier's and the caller's.
  const body = isBuiltIn ? content.bytes : Buffer.from(content.bytes);
  const record = await serializer.serialize({ ...head, body });
  if (!(record?.body instanceof Uint8Array) || typeof record.meta !== 'string') {
    throw new TypeError(
      'serialize() must return a record whose `meta` is a string and whose `body` is bytes',
    );
  }
  const { namespace, expiresAt, deadAt, group, epoch } = head;
  const envelope = {
    version: FORMAT_VERSION,
    namespace,
    size: record.body.byteLength,
    expiresAt,
    deadAt,
    group,
    epoch,
  };
  return { ...record, ...envelope, ...(isBuiltIn && record.body === body && { verbatim: true }) };
}

/** The entry in a record. A large body that is stored as it came is left where it is. */
export async function fromRecord(
  serializer: Serializer,
  slot: string,
  record: FoundRecord,
): Promise<{ head: EntryHead; body: Content | BodyHandle }> {
  let stored = record as StoreRecord;
  if (isBodyHandle(record.body)) {
    const head = record.verbatim ? await serializer.deserializeHead(record) : undefined;
    if (head) return { head: checked(head, slot, record), body: record.body };
    stored = { ...record, body: await buffer(await record.body.open()) };
  }
  const { body, ...head } = await serializer.deserialize(stored);
  if (!(body instanceof Uint8Array))
    throw new TypeError('deserialize() must return an entry whose `body` is bytes');
  // A subclass may change a body on purpose, but not the plain serializer.
  if (record.verbatim && stored.body.byteLength !== head.size)
    throw new Error('The stored body has the wrong size');
  Object.assign(head, { size: body.byteLength });
  return { head: checked(head, slot, record), body: new Content(owned(body)) };
}

export function checked(head: EntryHead, slot: string, { group, epoch }: RecordHead): EntryHead {
  if (!isEntryHead(head)) throw new Error('The record does not hold an entry');
  if (head.key !== keyOfSlot(slot)) throw new Error("The record holds another key's entry");
  return head.group === group && head.epoch === epoch ? head : { ...head, group, epoch };
}
