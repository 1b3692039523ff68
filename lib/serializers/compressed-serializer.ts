import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import type { Entry, EntryHead } from '../models/entry.js';
import type { RecordHead, StoreRecord } from '../stores/record.js';
import { checkCount, invalid } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';
import { plainRecordHead, Serializer } from './serializer.js';

export interface CompressedSerializerOptions {
  /** From 1 (fastest) to 9 (smallest). Default: 6. */
  level?: number;
}

const MIN_COMPRESSED_BYTES = 256;

/**
 * Stores bodies gzipped, where that makes them smaller. A streamed body past 8 MiB is stored as it is.
 * The plain `Serializer` reads these records too.
 */
export class CompressedSerializer extends Serializer {
  readonly #level: number;

  constructor(options: CompressedSerializerOptions = {}) {
    super();
    checkOptionNames('CompressedSerializer', options, ['level']);
    this.#level = checkCount('level', options.level ?? 6, 1);
    if (this.#level > 9) throw invalid('level', this.#level, 'a whole number from 1 to 9', RangeError);
  }

  override async serialize(entry: Entry): Promise<StoreRecord> {
    const record = await super.serialize(entry);
    if (record.size < MIN_COMPRESSED_BYTES) return record;
    const body = await promisify(gzip)(record.body, { level: this.#level });
    return body.length < record.size ? { ...record, codec: 'gzip', size: body.length, body } : record;
  }

  /** @internal */
  override serializeHead(head: EntryHead): RecordHead | undefined {
    return this.isUnchangedFrom(CompressedSerializer)
      ? { ...plainRecordHead(head), verbatim: true }
      : undefined;
  }
}
