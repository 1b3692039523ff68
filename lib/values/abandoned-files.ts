/** Names temporary files so that those of a killed process can be told from those in use, and removes them. */
import { randomBytes } from 'node:crypto';
import { opendir, rm, stat } from 'node:fs/promises';
import { basename, dirname, sep } from 'node:path';
import { LRUCache } from 'lru-cache';
import { isOwnerGone, ownerTag } from './owner.js';
import { ignore } from './queue.js';

const TEMPORARY_NAME = /^\..+\.([\da-f]{8}p\d+)-[\da-f]{16}\.part$/s;

/** For a process on another host or in another container, which can't be asked. */
const MAX_IDLE_MS = 24 * 60 * 60 * 1000;

/** A folder may hold a great many files, and be written to as often. */
const lately = new LRUCache<string, true>({ maxSize: 1000, sizeCalculation: () => 1, ttl: 60_000 });

export function temporaryPathFor(path: string): string {
  const id = `${ownerTag()}-${randomBytes(8).toString('hex')}`;
  return `${dirname(path)}${sep}.${basename(path).slice(0, 40)}.${id}.part`;
}

export async function removeAbandonedIn(folder: string): Promise<void> {
  if (lately.has(folder)) return;
  lately.set(folder, true);
  const removeAll = async () => {
    for await (const { name } of await opendir(folder)) {
      const owner = TEMPORARY_NAME.exec(name)?.[1];
      if (owner !== undefined) await removeIfAbandoned(folder + sep + name, owner).catch(ignore);
    }
  };
  await removeAll().catch(ignore);
}

async function removeIfAbandoned(path: string, owner: string): Promise<void> {
  if (isOwnerGone(owner) || Date.now() - (await stat(path)).mtimeMs > MAX_IDLE_MS) await rm(path);
}
