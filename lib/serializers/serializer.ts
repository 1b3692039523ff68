import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import { headOf, type Entry, type EntryHead } from '../models/entry.js';
import { damaged, FORMAT_VERSION, type RecordHead, type StoreRecord } from '../stores/record.js';
import { NO_BYTES } from '../values/bytes.js';
import { show, type Awaitable } from '../values/check.js';

/**
 * Turns entries into the records that a store keeps, and back. Subclass it to override `serialize` and
 * `deserialize`. Such a subclass sees every body whole, so streams are collected, up to `maxBodySize`.
 */
export class Serializer {
  /** The record for an entry. Don't change `entry.body`: it is shared. */
  serialize(entry: Entry): StoreRecord | Promise<StoreRecord> {
    return Object.assign(plainRecordHead(entry), { body: entry.body });
  }

  /** The entry in a record. If it throws, the call misses and the session reports a `cacheError`. */
  deserialize(record: StoreRecord): Entry | Promise<Entry> {
    const entry = plainEntry(record, record.body);
    // A subclass may undo a compression of its own afterwards.
    if (this.deserialize === Serializer.prototype.deserialize && hasLostCodec(record, entry))
      throw damaged('its body is compressed, but it names no codec');
    if (record.codec !== 'gzip') return entry;
    return promisify(gunzip)(record.body, { maxOutputLength: entry.size }).then((body) => ({
      ...entry,
      body,
    }));
  }

  /** @internal The head for a body that is stored as it is; `undefined` if this serializer must see bodies. */
  serializeHead(head: EntryHead): RecordHead | undefined {
    return this.isUnchangedFrom(Serializer) ? Object.assign(plainRecordHead(head), { verbatim: true }) : undefined;
  }

  /** @internal The entry without its body; `undefined` if this serializer must see the body. */
  deserializeHead(record: RecordHead): Awaitable<EntryHead | undefined> {
    return this.deserialize === Serializer.prototype.deserialize
      ? headOf(plainEntry(record, NO_BYTES))
      : undefined;
  }

  /** @internal Whether no subclass has replaced what this class does. */
  isUnchangedFrom({ prototype }: { prototype: Serializer }): boolean {
    return this.serialize === prototype.serialize && this.deserialize === prototype.deserialize;
  }
}

export function plainRecordHead(head: EntryHead): RecordHead {
  const { namespace, expiresAt, deadAt, group, epoch, body, ...rest } = head as Entry;
  const size = body?.byteLength ?? head.size;
  const meta = JSON.stringify({ ...rest, size });
  return Object.assign(envelopeOf(head, size), { meta });
}

/** What a store may read of an entry. */
export function envelopeOf(head: EntryHead, size: number): Omit<RecordHead, 'meta'> {
  const { namespace, expiresAt, deadAt, group, epoch, revision, path } = head;
  const later = revision !== undefined && { revision, ...(path && { path }) };
  return { version: FORMAT_VERSION, namespace, size, expiresAt, deadAt, group, epoch, ...later };
}

function hasLostCodec({ codec, body }: StoreRecord, { size }: Entry): boolean {
  return codec === undefined && body.byteLength < size && body[0] === 0x1f && body[1] === 0x8b;
}

function plainEntry(record: RecordHead, body: Uint8Array): Entry {
  if (record.codec !== undefined && record.codec !== 'gzip') {
    throw new Error(
      `The record is encoded as ${show(record.codec)}, which needs the serializer that wrote it`,
    );
  }
  // One by one, since spreading would be a tenth of a disk hit.
  const entry = JSON.parse(record.meta) as { -readonly [Name in keyof Entry]: Entry[Name] };
  entry.namespace = record.namespace;
  entry.expiresAt = record.expiresAt;
  entry.deadAt = record.deadAt;
  entry.group = record.group;
  entry.epoch = record.epoch;
  entry.body = body;
  return entry;
}
