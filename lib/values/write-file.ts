import { constants, createWriteStream, open, type Stats, type WriteStream } from 'node:fs';
import { chmod, chown, mkdir, readlink, realpath, rename, rm, stat } from 'node:fs/promises';
import { Socket } from 'node:net';
import { dirname, isAbsolute, sep } from 'node:path';
import type { Writable } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { removeAbandonedIn, temporaryPathFor } from './abandoned-files.js';
import { codeOf } from './check.js';
import { ignore } from './queue.js';

/** Writes all of the content to a stream, and ends or destroys it. */
type Fill = (file: Writable) => Promise<void>;

interface WriteOptions {
  /** With it, the file is the writer's own. Default: the mode and owner of the file being replaced. */
  readonly mode?: number;
  /** For the folders that have to be made. */
  readonly folderMode?: number;
  /** Whether the content is on the disk before the file appears. */
  readonly flush?: boolean;
  /** Ends the wait for a FIFO's reader to come, or to read on. */
  readonly signal?: AbortSignal;
}

/** Where `/dev/stdout` and its like lead: files that are open, and must stay the same file. */
const DESCRIPTOR_FOLDER = /^\/(?:dev|proc\/\d+)\/fd$/;

const MAX_LINKS = 40;
const READER_POLL_MS = 10;

/** Writes to whatever a path leads to. A regular file appears only when whole; anything else is written in place. */
export async function writeToPath(path: string, fill: Fill, options: WriteOptions = {}): Promise<void> {
  const found = await stat(path).catch((error: unknown) => {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  });
  if (found?.isFIFO()) return fill(await openFifo(path, options.signal));
  const target = found && !found.isFile() ? undefined : await replaceableTargetOf(path);
  if (target !== undefined) return replace(target, found, fill, options);
  const appends = found?.isFile() && options.mode === undefined;
  return fillAndClose(createWriteStream(path, { flags: appends ? 'a' : 'w' }), fill);
}

/** The end of a chain of symlinks, which need not exist. Paths aren't normalised, since `..` may follow a link. */
async function replaceableTargetOf(start: string): Promise<string | undefined> {
  for (let path = start, links = 0; links <= MAX_LINKS; links++) {
    const folder = await realpath(dirname(path)).catch(() => dirname(path));
    if (DESCRIPTOR_FOLDER.test(folder)) break;
    const link = await readlink(path).catch(() => undefined);
    if (link === undefined) return path;
    path = isAbsolute(link) ? link : folder + sep + link;
  }
  return undefined;
}

async function replace(
  path: string,
  old: Stats | undefined,
  fill: Fill,
  options: WriteOptions,
): Promise<void> {
  // Not set-user-ID, which was granted to other content.
  const { mode = old && old.mode & 0o777, folderMode, flush } = options;
  const temporary = temporaryPathFor(path);
  await mkdir(dirname(path), { recursive: true, mode: folderMode });
  await removeAbandonedIn(dirname(path));
  try {
    // Its group isn't yet the one that the mode is meant for.
    const firstMode = mode === undefined ? undefined : mode & 0o700;
    await fillAndClose(createWriteStream(temporary, { flags: 'wx', mode: firstMode, flush }), fill);
    // Only root may give a file away, and some file systems have no owners or modes.
    if (old && options.mode === undefined)
      await chown(temporary, old.uid, old.gid).catch(() => chown(temporary, -1, old.gid).catch(ignore));
    if (mode !== undefined) await chmod(temporary, mode).catch(ignore);
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true }).catch(ignore);
    throw error;
  }
}

async function fillAndClose(file: WriteStream, fill: Fill): Promise<void> {
  const isClosed = new Promise<void>((resolve) => file.once('close', () => resolve()));
  await fill(file).finally(() => isClosed);
}

/** Never blocks: an open or a write that waits in the thread pool can't be aborted, and keeps the process alive. */
async function openFifo(path: string, signal: AbortSignal | undefined): Promise<Writable> {
  for (; ; await delay(READER_POLL_MS)) {
    signal?.throwIfAborted();
    try {
      const fd = await promisify(open)(path, constants.O_WRONLY | constants.O_NONBLOCK);
      const pipe = new Socket({ fd, readable: false });
      signal?.addEventListener('abort', () => pipe.destroy(signal.reason as Error), { once: true });
      return pipe;
    } catch (error) {
      if (codeOf(error) !== 'ENXIO') throw error;
    }
  }
}
