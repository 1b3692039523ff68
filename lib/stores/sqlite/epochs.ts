/** The statements on `epochs`. A group without a row has the epoch `''`. */
import { randomBytes } from 'node:crypto';
import type { Connection } from './connection.js';
import { inOrder } from './errors.js';

export const EPOCH_OF = 'SELECT epoch FROM epochs WHERE name = ?';

export function epochOf(connection: Connection, group: string): string {
  return connection.get<[string]>(EPOCH_OF, group)?.[0] ?? '';
}

/** Gives the number of this invalidation, among all that the file has had. */
export function advanceEpoch(connection: Connection, group: string, nowMs: number): number {
  const epoch = randomBytes(8).toString('hex');
  return connection.run('INSERT OR REPLACE INTO epochs VALUES (NULL, ?, ?, ?)', group, epoch, nowMs)
    .lastInsertRowid;
}

export function lastEpochId(connection: Connection): number {
  return connection.get<[number | null]>('SELECT max(id) FROM epochs')![0] ?? 0;
}

export function countEpochs(connection: Connection): number {
  return connection.get<[number]>('SELECT count(*) FROM epochs')![0];
}

/** The next few epochs. */
export function listEpochs(connection: Connection, afterId: number, lastId: number) {
  const sql = 'SELECT id, name, changed_at FROM epochs WHERE id > ? AND id <= ? ORDER BY id LIMIT 32';
  const rows = connection.all<[id: number, group: string, changedAt: number]>(sql, afterId, lastId);
  return inOrder(rows, afterId);
}

export function deleteEpoch(connection: Connection, id: number): void {
  connection.run('DELETE FROM epochs WHERE id = ?', id);
}
