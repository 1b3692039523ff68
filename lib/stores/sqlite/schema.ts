import type { DatabaseSync } from './driver.js';
import { foreign } from './errors.js';

/** `cses` in ASCII. */
const APPLICATION_ID = 0x63736573;
const SCHEMA_VERSION = 1;

/** A page holds three or four entries of 1 KB. Smaller ones waste room, and larger ones slow each write. */
export const PAGE_BYTES = 8192;

/** A larger body is kept in chunks of this size, so that no statement takes long. */
export const CHUNK_BYTES = 256 * 1024;

/** `records` is apart from `contents` so that noting a use rewrites no body. */
const TABLES = `
CREATE TABLE records (id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, last_use INTEGER, dead_at REAL, body_id TEXT);
CREATE INDEX records_by_use ON records (last_use);
CREATE INDEX records_by_death ON records (dead_at);
CREATE TABLE contents (id INTEGER PRIMARY KEY, size INTEGER, head_sum INTEGER, body_sum INTEGER, head BLOB, body BLOB);
CREATE TABLE chunks (body_id TEXT, position INTEGER, sum INTEGER, bytes BLOB, UNIQUE (body_id, position));
CREATE TABLE orphans (body_id TEXT PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE holds (id TEXT PRIMARY KEY, body_id TEXT, renewed_at INTEGER) WITHOUT ROWID;
CREATE TABLE epochs (id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL UNIQUE, epoch TEXT, changed_at REAL);
CREATE TABLE state (name TEXT PRIMARY KEY, value REAL) WITHOUT ROWID;
PRAGMA application_id = ${APPLICATION_ID};
PRAGMA user_version = ${SCHEMA_VERSION};`;

export function pragmaOf<T = number>(database: DatabaseSync, pragma: string): T {
  return Object.values(database.prepare(`PRAGMA ${pragma}`).get() as Record<string, T>)[0]!;
}

/** Throws unless the database is a cache that this release can use. */
export function checkIsOwn(database: DatabaseSync, path: string): void {
  if (pragmaOf(database, 'application_id') !== APPLICATION_ID)
    throw foreign(path, "another program's SQLite database");
  const version = pragmaOf(database, 'user_version');
  if (version !== SCHEMA_VERSION)
    throw foreign(path, `a cache of schema ${version}, and this release knows schema ${SCHEMA_VERSION}`);
}

/** Makes the tables in one transaction, unless another process was first. `onCreate` runs under its lock. */
export function createSchema(database: DatabaseSync, onCreate: () => void): void {
  // `auto_vacuum` writes the first page and takes the lock. After BEGIN IMMEDIATE it would come too late.
  database.exec(`PRAGMA page_size = ${PAGE_BYTES}; BEGIN; PRAGMA auto_vacuum = INCREMENTAL`);
  if (pragmaOf(database, 'schema_version') !== 0) return database.exec('ROLLBACK');
  onCreate();
  database.exec(`${TABLES} COMMIT`);
}
