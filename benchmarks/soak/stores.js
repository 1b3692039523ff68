// What differs between the stores that each trial runs on.
import { execFile } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';

const node24 = parseInt(process.versions.node) >= 24 ? process.execPath : process.env.NODE_24;

const fileIn = (dir) => join(dir, 'cache.sqlite');

/** Chunks that no record has, and whatever SQLite's own check finds. */
const COUNT_LEFTOVERS = `
  const database = new (require('node:sqlite').DatabaseSync)(process.argv[1], { readOnly: true });
  const rows = (sql) => database.prepare(sql).all().length;
  rows('SELECT 1 FROM chunks WHERE body_id NOT IN (SELECT body_id FROM records WHERE body_id IS NOT NULL)') +
    rows("SELECT 1 FROM pragma_integrity_check WHERE integrity_check != 'ok'")`;

export const STORES = {
  disk: {
    titlePrefix: '',
    source: 'disk',
    execPath: process.execPath,
    shortScale: 0.05,
    fullFormOnly: [],
    optionsFor: (dir, options) => ({ cacheDir: dir, ...options }),
    leftovers: 'temporary files',
    countLeftovers: (dir) => readdirSync(join(dir, 'tmp')).length,
  },
  sqlite: {
    titlePrefix: 'SQLite: ',
    source: 'sqlite',
    execPath: node24,
    shortScale: 0.025,
    fullFormOnly: ['refresh', 'listing', 'signal'],
    optionsFor: (dir, { disk, ...options }) => ({ sqlite: { path: fileIn(dir), ...disk }, ...options }),
    leftovers: 'stray files, chunks or pages',
    async countLeftovers(dir) {
      const files = readdirSync(dir).length - 1;
      const { stdout } = await promisify(execFile)(node24, ['--print', COUNT_LEFTOVERS, fileIn(dir)]);
      return files + parseInt(stdout);
    },
  },
};
