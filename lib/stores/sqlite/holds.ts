import { randomBytes } from 'node:crypto';
import { ignore } from '../../values/queue.js';
import { isOwnerGone, ownerTag } from '../../values/owner.js';
import type { Connection } from './connection.js';
import type { Database } from './database.js';

/** A hold whose owner may be alive lasts this long after it was last renewed. */
const ABANDONED_AFTER_MS = 60 * 60 * 1000;

/** Keeps the chunks of the bodies that this store is reading or writing, even while no record has them. */
export class Holds {
  readonly #ids = new Set<string>();

  constructor(private readonly database: Database) {}

  /** A name for a hold, by which others can tell when its process has ended. */
  newId(): string {
    return `${ownerTag()}-${randomBytes(8).toString('hex')}`;
  }

  take(connection: Connection, id: string, bodyId: string): void {
    connection.run('INSERT INTO holds VALUES (?, ?, ?)', id, bodyId, Date.now());
    this.#ids.add(id);
  }

  /** False if the hold has been lost, and so perhaps some of its body. */
  renew(connection: Connection, id: string): boolean {
    return connection.run('UPDATE holds SET renewed_at = ? WHERE id = ?', Date.now(), id).changes > 0;
  }

  /** Renews a reader's hold, if it has one. */
  async keep(id: string): Promise<void> {
    if (this.#ids.has(id)) await this.database.note((connection) => this.renew(connection, id)).catch(ignore);
  }

  /** It never rejects: a hold that stays is abandoned in time. */
  async release(id: string): Promise<void> {
    if (this.#ids.delete(id))
      await this.database.note((connection) => deleteHold(connection, id)).catch(ignore);
  }

  async releaseAll(): Promise<void> {
    for (const id of this.#ids) await this.release(id);
  }
}

/** Deletes one chunk of a body that no record has and no one holds. False if there is no such body. */
export function collectChunk(connection: Connection): boolean {
  const holds = connection.all<[string, number]>('SELECT id, renewed_at FROM holds');
  for (const [id, renewedAt] of holds) {
    if (Date.now() - renewedAt > ABANDONED_AFTER_MS || isOwnerGone(id)) deleteHold(connection, id);
  }
  const unheld = 'SELECT body_id FROM orphans WHERE body_id NOT IN (SELECT body_id FROM holds)';
  const [bodyId] = connection.get<[string]>(unheld) ?? [];
  if (bodyId === undefined) return false;
  // From the first, so that a reader who finds that one after taking a hold knows that the rest is there.
  const first = 'SELECT rowid FROM chunks WHERE body_id = ? ORDER BY position LIMIT 1';
  if (connection.run(`DELETE FROM chunks WHERE rowid = (${first})`, bodyId).changes > 0) return true;
  return connection.run('DELETE FROM orphans WHERE body_id = ?', bodyId).changes > 0;
}

export async function collectOrphans(database: Database): Promise<void> {
  while (await database.change(collectChunk));
}

function deleteHold(connection: Connection, id: string): void {
  connection.run('DELETE FROM holds WHERE id = ?', id);
}
