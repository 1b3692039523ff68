import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { table } from '../support/figures.js';
import { scratchDir } from '../support/process.js';
import { apiEntries, onNewerNode } from './api-entries.js';
import { bySize, withWorker } from './race.js';
import { columns, labelOf } from './tables.js';
import { atMost, faster } from './targets.js';

/** As `du` counts. */
function bytesOnDisk(dir) {
  const names = readdirSync(dir, { recursive: true });
  return names.reduce((sum, name) => sum + statSync(join(dir, name)).blocks * 512, 0);
}

async function kilobytesPerEntry(track, entry, urlCount) {
  const dir = scratchDir();
  await withWorker(
    (writer) => writer.call('open', track.setupOf({ ...entry, dir, urlCount, isWriter: true })),
    entry,
  );
  return bytesOnDisk(dir) / urlCount / 1000;
}

export async function sqliteSection(track, { isShort }) {
  const entries = apiEntries(onNewerNode(), { work: 'stored hit', options: { memory: false } });
  if (entries.length < 3) return { text: 'SQLite: skipped, since it needs Node 24.', targets: [] };
  const races = await bySize(track, entries);
  const urlCount = isShort ? 100 : 5000;
  const sizes = await Promise.all(entries.map((entry) => kilobytesPerEntry(track, entry, urlCount)));
  const rows = entries.map((entry, index) => [labelOf(entry), `${sizes[index].toPrecision(3)} KB`]);
  return {
    text: `${columns('stored hit, JSON as text', races)}\n\n${table(['space on disk', 'for each entry of 1 KB'], rows)}`,
    targets: [
      ...Object.entries(races).map(([name, [, ours, theirs]]) =>
        faster(`\`SqliteStore\` hit, ${name}, against undici's SQLite`, ours.median, theirs.median, 1),
      ),
      atMost('`SqliteStore`, space for an entry of 1 KB', sizes[1], 3, 'KB'),
    ],
  };
}
