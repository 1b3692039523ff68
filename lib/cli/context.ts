import { stat } from 'node:fs/promises';
import { Catalog } from '../cache/catalog.js';
import type { Selector } from '../cache/selector.js';
import type { SessionCache } from '../session/cache.js';
import { CachedSession } from '../session/cached-session.js';
import { DiskStore } from '../stores/disk/disk-store.js';
import { EVICTS, resolveFile } from '../stores/sqlite/options.js';
import { SqliteStore } from '../stores/sqlite/sqlite-store.js';
import type { Store } from '../stores/store.js';
import { show } from '../values/check.js';
import { ignore } from '../values/queue.js';
import type { Flags, Invocation } from './arguments.js';
import { countOf, printError, Progress } from './output.js';

/** What a command works with. */
export interface Context {
  operand: string | undefined;
  flags: Flags;
  session: CachedSession;
  /** The chosen namespace, or all of them. */
  cache: SessionCache;
  /** Where the cache is, without any password. */
  location: string;
  progress: Progress;
}

/** It gives the exit status. */
export type Command = (context: Context) => Promise<number>;

const LOOKING_COMMANDS = ['ls', 'show', 'info', 'export'];

export async function openContext({ command, operand, flags }: Invocation): Promise<Context> {
  const { namespace, offline, user } = flags;
  const { store, location } = await openStore(flags);
  const session = new CachedSession({
    store,
    namespace,
    user,
    memory: false,
    readOnly: offline === true || LOOKING_COMMANDS.includes(command!),
    cacheMode: offline ? 'only-if-cached' : 'default',
    proxy: 'env',
  });
  const faults = new Set<string>();
  session.on('cacheError', ({ message, code }) => {
    if (!faults.has(code)) printError(`cached-session: warning: ${message}`);
    faults.add(code);
  });

  const progress = new Progress();
  let count = 0;
  const onRecord = () => {
    count++;
    progress.show(() => `${command}: ${countOf(count)} so far`);
  };
  const cache = session.cache.through((tiers) => new Catalog(tiers, namespace, onRecord));
  return { operand, flags, session, cache, location, progress };
}

async function openStore(flags: Flags): Promise<{ store: Store; location: string }> {
  const { dir, redis, prefix } = flags;
  const { sqlite = (dir === undefined && process.env.CACHED_SESSION_SQLITE) || undefined } = flags;
  if (redis !== undefined) {
    const { RedisStore } = await import('../stores/redis/redis-store.js');
    const store = new RedisStore({ url: redis, prefix, timeout: '5s' });
    return { store, location: `redis://${new URL(redis).host}` };
  }
  if (sqlite !== undefined) {
    const store = new SqliteStore({ path: resolveFile('sqlite', sqlite), [EVICTS]: false });
    return { store, location: store.path };
  }
  const store = new DiskStore({ cacheDir: dir, evict: false });
  if ((await stat(store.cacheDir).catch(ignore))?.isFile())
    printError(`cached-session: note: ${show(store.cacheDir)} is a file. For a SQLite cache, use --sqlite`);
  return { store, location: store.cacheDir };
}

export function selectorOf(flags: Flags): Selector {
  const { url, pattern, key, tag, expired } = flags;
  return { url, pattern, key, tag, expired, olderThan: flags['older-than'] };
}
