/** The part of `node:sqlite` that the store uses. The types of Node 20 have none of it. */

export type Value = string | number | Uint8Array | null;

export interface StatementSync {
  get(...parameters: Value[]): unknown;
  all(...parameters: Value[]): unknown[];
  run(...parameters: Value[]): { changes: number; lastInsertRowid: number };
  setReturnArrays(isEnabled: boolean): void;
}

export interface DatabaseSync {
  readonly isTransaction: boolean;
  exec(sql: string): void;
  prepare(sql: string): StatementSync;
  close(): void;
}

export interface Driver {
  DatabaseSync: new (location: string, options?: { readOnly?: boolean; defensive?: boolean }) => DatabaseSync;
  StatementSync: { prototype: Partial<StatementSync> };
}

/** On demand, since some versions of Node warn when it is loaded, and by a call that bundlers leave alone. */
export function loadDriver(): Driver {
  const driver = process.getBuiltinModule('node:sqlite') as Driver | undefined;
  // The latest addition of all that the store needs.
  if (driver?.StatementSync.prototype.setReturnArrays) return driver;
  throw new Error(
    `SqliteStore needs the node:sqlite of Node 22.16, or of Node 24 or later. ` +
      `This is Node ${process.versions.node}${driver ? '' : ', without node:sqlite'}`,
  );
}
