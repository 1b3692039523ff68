import { codeOf } from '../../values/check.js';
import { DAMAGED, type RecordHead } from '../record.js';
import type { Lookup } from '../store.js';
import type { Connection } from './connection.js';
import { isChunked } from './encoding.js';
import { resultOf } from './errors.js';
import { GONE, LargeBody, type BodySources } from './large-body.js';
import { findRecord, listRecords } from './records.js';

/** How often a record is read whose body is replaced each time. After that it is a miss. */
const MAX_READS = 3;

/** Reads records, and checks them. */
export class Reader {
  constructor(private readonly sources: BodySources) {}

  /** A chunked body past `loadBytes` is given as a handle. */
  async lookup(key: string, group: string, loadBytes: number): Promise<Lookup> {
    for (let count = 0; count < MAX_READS; count++) {
      const found = await this.sources.database.read((connection) => findRecord(connection, key, group));
      if (!found) break;
      const { head, body, epoch } = found;
      if (!isChunked(body)) return { record: Object.assign(head, { body }), epoch };
      const large = new LargeBody(this.sources, key, body);
      try {
        return { record: { ...head, body: body.size > loadBytes ? large : await large.bytes() }, epoch };
      } catch (error) {
        if (codeOf(error) !== GONE) throw error;
      }
    }
    return { record: undefined, epoch: '' };
  }

  /** A damaged head is passed over. */
  async *heads(): AsyncIterable<[string, RecordHead]> {
    for (let afterId = 0; ;) {
      const listed = await this.sources.database.read((connection) => listRecords(connection, afterId));
      if (!listed?.length) return;
      for (const { key, head } of listed) if (head) yield [key, head];
      afterId = listed.at(-1)!.id;
    }
  }

  /** If a key's record is damaged, a test of whether it still is: another process may replace it first. */
  async findDamage(key: string): Promise<((connection: Connection) => boolean) | undefined> {
    let large: LargeBody | undefined;
    try {
      const body = (await this.lookup(key, '', 0)).record?.body;
      large = body instanceof LargeBody ? body : undefined;
      for await (const chunk of large?.chunks() ?? []) void chunk;
      return undefined;
    } catch (error) {
      if (codeOf(error) === GONE) return undefined;
      if (codeOf(error) !== DAMAGED) throw error;
      return (connection) => large?.isCurrent(connection) ?? isRowDamaged(connection, key);
    }
  }
}

function isRowDamaged(connection: Connection, key: string): boolean {
  try {
    findRecord(connection, key, '');
    return false;
  } catch (error) {
    if (resultOf(error) !== undefined) throw error;
    return true;
  }
}
