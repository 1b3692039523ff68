/** The statements on `records` and `contents`. Those that change them belong in a transaction. */
import { damaged, isOtherVersion, type RecordHead } from '../record.js';
import type { Connection } from './connection.js';
import { decodeBody, decodeHead, isChunked, type HeadColumns, type StoredBody } from './encoding.js';
import { EPOCH_OF } from './epochs.js';
import { corrupt, inOrder } from './errors.js';

const HEAD = 'body_id, size, head_sum, body_sum, head';
const RECORDS = 'records LEFT JOIN contents USING (id)';
// With a bare `?` in these three, some builds of SQLite plan the statement again for each value.
const FIND = `SELECT (${EPOCH_OF}), body, ${HEAD} FROM ${RECORDS} WHERE key = +?`;
const READ_BACK = `SELECT head_sum FROM ${RECORDS} WHERE key = +?`;
const LIST = `SELECT id, key, ${HEAD} FROM ${RECORDS} WHERE id > ? ORDER BY id LIMIT +?`;

/** Uses are numbered, not timed, so that no step of a clock disturbs their order. */
const NEXT_USE = '(SELECT coalesce(max(last_use), 0) + 1 FROM records)';
const TOUCH = `UPDATE records SET last_use = ${NEXT_USE} WHERE key = ? AND last_use IS NOT NULL`;
/** A key keeps its id, so a listing that goes by id gives it once. */
const PUT = `INSERT OR REPLACE INTO records VALUES (?, ?, iif(?, ${NEXT_USE}, NULL), ?, ?)`;

export interface Found {
  head: RecordHead;
  body: StoredBody;
  /** Of the group that was asked for. */
  epoch: string;
}

export interface Listed {
  id: number;
  key: string;
  /** `undefined` if it is damaged. */
  head: RecordHead | undefined;
}

export function findRecord(connection: Connection, key: string, group: string): Found | undefined {
  const row = connection.get<[string | null, unknown, ...HeadColumns]>(FIND, group, key);
  if (!row) return undefined;
  const [epoch, body, ...columns] = row;
  const head = decodeHead(key, columns);
  if (!head) throw damaged('its head fails its checksum');
  return { head, body: decodeBody(columns, body), epoch: epoch ?? '' };
}

/** The next few records. */
export function listRecords(connection: Connection, afterId: number, count = 32): Listed[] {
  const rows = connection.all<[number, string, ...HeadColumns]>(LIST, afterId, count);
  return inOrder(rows, afterId).map(([id, key, ...columns]) => ({ id, key, head: decodeHead(key, columns) }));
}

/** Where a key's record is, whatever state it is in. */
export function locate(connection: Connection, key: string) {
  return connection.get<[id: number, bodyId: string | null]>(
    'SELECT id, body_id FROM records WHERE key = ?',
    key,
  );
}

/** True if a body has lost its record by it. */
export function putRecord(
  connection: Connection,
  key: string,
  head: RecordHead,
  [bodyId, ...columns]: HeadColumns,
  body: StoredBody,
): boolean {
  const [oldId = null, oldBodyId = null] = locate(connection, key) ?? [];
  // Without a use or a time of death, it is never evicted.
  const isEvictable = !isOtherVersion(head);
  const deadAt = isEvictable ? (head.deadAt ?? null) : null;
  const id = connection.run(PUT, oldId, key, Number(isEvictable), deadAt, bodyId).lastInsertRowid;
  const bytes = isChunked(body) ? null : body;
  connection.run('INSERT OR REPLACE INTO contents VALUES (?, ?, ?, ?, ?, ?)', id, ...columns, bytes);
  // A page whose rows are out of order takes a write and then hides it, so the key would never hit again.
  if (connection.get(READ_BACK, key)?.[0] !== columns[1])
    throw corrupt("a row that was written can't be found");
  if (bodyId !== null) connection.run('DELETE FROM orphans WHERE body_id = ?', bodyId);
  return oldBodyId !== bodyId && orphan(connection, oldBodyId);
}

/** True if a body has lost its record by it. */
export function deleteRecord(connection: Connection, id: number): boolean {
  const row = connection.get<[string | null]>('DELETE FROM records WHERE id = ? RETURNING body_id', id);
  connection.run('DELETE FROM contents WHERE id = ?', id);
  return orphan(connection, row?.[0] ?? null);
}

export function touchRecord(connection: Connection, key: string): void {
  connection.run(TOUCH, key);
}

/** Marks a chunked body as one that no record has. Its chunks go once no one holds it. */
export function orphan(connection: Connection, bodyId: string | null): boolean {
  if (bodyId !== null) connection.run('INSERT OR IGNORE INTO orphans VALUES (?)', bodyId);
  return bodyId !== null;
}
