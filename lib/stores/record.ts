import type { Readable } from 'node:stream';
import { failure } from '../values/check.js';
import type { GroupEpoch } from '../values/envelope.js';

/** The version of the stored format that this release reads and writes. */
export const FORMAT_VERSION = 1;

/** Bodies past this size are streamed to and from a store that can, instead of being held in memory. */
export const LARGE_BODY_BYTES = 8 * 1024 * 1024;

/**
 * A record without its body: a clear envelope that stores may read, and opaque metadata.
 * It is JSON data. A serializer may add fields, so a store keeps all that it is given.
 */
export interface RecordHead {
  /** The stored format's version. Records of another version are left alone. */
  version: number;
  /** The cache that the record belongs to; `''` is the default one. */
  namespace: string;
  /** Bytes in the record's body. */
  size: number;
  /** When the record stops being fresh, in ms since 1970; `null` if never. */
  expiresAt: number | null;
  /** When the record is of no more use, even for revalidation or stale serving; `null` if never. */
  deadAt: number | null;
  /** A hash shared by the records that are invalidated together. */
  group: string;
  /** The group's epoch when the record's request began. Once the two differ, the record is outdated. */
  epoch: string;
  /** Absent if 0.1.0 wrote the record. */
  revision?: number;
  /** A second group and its epoch, which outdate the record in the same way. */
  path?: GroupEpoch;
  /** How a serializer transformed the body, if it did. */
  codec?: string;
  /** True if the body is the response's own bytes, so that it can be streamed past the serializer. */
  verbatim?: boolean;
  /** What the serializer keeps of the entry, apart from the body. */
  meta: string;
}

/** What a `Serializer` makes and a `Store` keeps. */
export interface StoreRecord extends RecordHead {
  body: Uint8Array;
}

/** A large body that stays in its store until it is read. */
export interface BodyHandle {
  /** Rejects if the body is gone. The stream ends with an error if the body turns out to be damaged. */
  open(): Promise<Readable>;
}

/** A record as a lookup finds it. */
export interface FoundRecord extends RecordHead {
  body: Uint8Array | BodyHandle;
}

/** Whether a later (or earlier) release wrote this record. */
export function isOtherVersion(head: RecordHead): boolean {
  return isRecordHead(head) && head.version !== FORMAT_VERSION;
}

export function isBodyHandle(body: FoundRecord['body']): body is BodyHandle {
  return typeof (body as Partial<BodyHandle> | undefined)?.open === 'function';
}

/** Whether this is a head of some version, as opposed to another program's data. */
export function isRecordHead(value: unknown): value is RecordHead {
  return typeof (value as Partial<RecordHead> | null | undefined)?.version === 'number';
}

export function isDead(head: RecordHead, nowMs: number): boolean {
  return head.deadAt !== null && head.deadAt <= nowMs;
}

/** The `code` of the error that a store rejects with when a record is damaged. */
export const DAMAGED = 'EINTEGRITY';

export function damaged(what: string, cause?: unknown): Error {
  return failure(`A stored record is damaged: ${what}`, DAMAGED, cause);
}
