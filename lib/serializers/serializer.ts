import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import type { Entry, EntryHead } from '../models/entry.js';
import { FORMAT_VERSION, type RecordHead, type StoreRecord } from '../stores/record.js';
import { show, type Awaitable } from '../values/check.js';

/**
 * Turns entries into the records that a store keeps, and back. Subclass it to override `serialize` and
 * `deserialize`. Such a subclass sees every body whole, so streams are collected, up to `maxBodySize`.
 */
export class Serializer {
  /** The record for an entry. Don't change `entry.body`: it is shared. */
  serialize(entry: Entry): StoreRecord | Promise<StoreRecord> {
    const { body, ...head } = entry;
    return { ...plainRecordHead(head), body };
  }

  /** The entry in a record. If it throws, the call misses and the session reports a `cacheError`. */
  deserialize(record: StoreRecord): Entry | Promise<Entry> {
    const head = plainEntryHead(record);
    if (record.codec !== 'gzip') return { ...head, body: record.body };
    const unpacking = promisify(gunzip)(record.body, { maxOutputLength: head.size });
    return unpacking.then((body) => ({ ...head, body }));
  }

  /** @internal The head for a body that is stored as it is; `undefined` if this serializer must see bodies. */
  serializeHead(head: EntryHead): RecordHead | undefined {
    return this.isUnchangedFrom(Serializer) ? { ...plainRecordHead(head), verbatim: true } : undefined;
  }

  /** @internal The entry without its body; `undefined` if this serializer must see the body. */
  deserializeHead(record: RecordHead): Awaitable<EntryHead | undefined> {
    return this.deserialize === Serializer.prototype.deserialize ? plainEntryHead(record) : undefined;
  }

  /** @internal Whether no subclass has replaced what this class does. */
  isUnchangedFrom({ prototype }: { prototype: Serializer }): boolean {
    return this.serialize === prototype.serialize && this.deserialize === prototype.deserialize;
  }
}

export function plainRecordHead(head: EntryHead): RecordHead {
  const { namespace, expiresAt, deadAt, group, epoch, ...rest } = head;
  const meta = JSON.stringify(rest);
  return { version: FORMAT_VERSION, namespace, size: head.size, expiresAt, deadAt, group, epoch, meta };
}

function plainEntryHead({ namespace, expiresAt, deadAt, group, epoch, meta, codec }: RecordHead): EntryHead {
  if (codec !== undefined && codec !== 'gzip') {
    throw new Error(`The record is encoded as ${show(codec)}, which needs the serializer that wrote it`);
  }
  return Object.assign(JSON.parse(meta) as EntryHead, { namespace, expiresAt, deadAt, group, epoch });
}
