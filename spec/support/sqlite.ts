import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { SqliteStore } from '../../lib/sqlite.js';
import { DIST, startPlain } from './intercepting.js';
import { useWorld } from './world.js';

const driver = process.getBuiltinModule('node:sqlite');

export const HAS_SQLITE = Boolean(driver?.StatementSync.prototype.setReturnArrays);

/** Where Node has no SQLite these specs don't apply, so they are left out rather than skipped. */
export function describeSqlite(title, define) {
  if (HAS_SQLITE) describe(title, () => define(useSqliteWorld()));
}

/** A world with a file in its directory, and stores and sessions on that. */
function useSqliteWorld() {
  const world = useWorld();
  beforeEach(() => (world.path = join(world.dir, 'cache.sqlite')));

  world.store = (options = {}) => {
    const store = new SqliteStore({ path: world.path, ...options });
    world.defer(() => store.close());
    return store;
  };
  world.open = ({ path = world.path, maxSize, ...options } = {}) =>
    world.session({ store: world.store({ path, maxSize }), memory: false, ...options });
  world.files = () => (existsSync(world.dir) ? readdirSync(world.dir).sort() : []);
  /** Only while no store of this process has the file open, since closing it drops their locks. */
  world.bytes = () => readFileSync(world.path);
  world.codes = () => world.faults.splice(0).map(({ code }) => code);

  /** Another program's connection. */
  world.connect = (path = world.path) => {
    const database = new driver.DatabaseSync(path);
    world.defer(() => database.isOpen && database.close());
    return database;
  };
  world.sql = (sql, ...parameters) => {
    const database = world.connect();
    const rows = database.prepare(sql).all(...parameters);
    database.close();
    return rows.map(Object.values);
  };
  world.count = (table) => world.sql(`SELECT count(*) FROM ${table}`)[0][0];

  /** Runs a function in a process of its own, on the built package. It prints what the function returns. */
  world.start = (script, input = {}) => {
    const source = `
      const __name = (value) => value;
      const { CachedSession } = await import('${pathToFileURL(DIST)}index.js');
      const { SqliteStore } = await import('${pathToFileURL(DIST)}sqlite.js');
      const input = ${JSON.stringify({ path: world.path, url: world.url, ...input })};
      const store = new SqliteStore({ path: input.path });
      const faults = [];
      const session = new CachedSession({ store, memory: false, clock: () => ${world.now} });
      session.on('cacheError', ({ code }) => faults.push(code));
      console.log(JSON.stringify(await (${script})({ store, session, faults, ...input })));`;
    return startPlain(['--no-warnings', '--input-type=module', '--eval', source]);
  };
  world.run = async (script, input) => {
    const { status, stdout, stderr } = await world.start(script, input).done;
    if (status !== 0) throw new Error(`The script ended with status ${status}: ${stderr}`);
    return JSON.parse(stdout);
  };
  return world;
}
