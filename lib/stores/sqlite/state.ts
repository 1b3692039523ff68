import type { Connection } from './connection.js';

/** `limit` is the recorded `maxSize`, and `swept` the id of the last epoch that a sweep has looked at. */
type Name = 'limit' | 'swept';

export function readState(connection: Connection, name: Name): number | undefined {
  const value = connection.get('SELECT value FROM state WHERE name = ?', name)?.[0];
  return typeof value === 'number' ? value : undefined;
}

export function writeState(connection: Connection, name: Name, value: number): void {
  connection.run('INSERT OR REPLACE INTO state VALUES (?, ?)', name, value);
}
