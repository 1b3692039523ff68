/**
 * All that this library knows of how cacache lays out its files, and the direct reading and writing of them.
 * Specs pin it against cacache itself.
 */
import { hash, randomUUID } from 'node:crypto';
import fs, { closeSync, openSync, readFileSync, readvSync } from 'node:fs';
import pooled from 'node:fs/promises';
import { dirname, join, sep } from 'node:path';
import { turnIfBusy } from '../../values/event-loop.js';
import { sha256 } from '../../values/hash.js';
import { OWNER_ONLY } from '../../values/owner.js';
import { damaged, type RecordHead } from '../record.js';
import { temporaryPrefix } from './age.js';
import { BLOCK_BYTES, isAbsence } from './files.js';

export const ALGORITHM = 'sha256';

/** Larger content is read through the thread pool, and written by cacache, even with `directRead`. */
export const DIRECT_BYTES = 512 * 1024;

/** Filled only by a file that is longer than it should be. */
const SPARE_BYTE = Buffer.alloc(1);
const AS_TEXT = { encoding: 'utf8' } as const;
// The modes are cacache's. The folders above these are what keeps others out.
const NEW_FILE = { flag: 'wx' };
const APPENDED = { flag: 'a' };
const FOLDERS = { recursive: true };

/** One line of an index file. */
export interface IndexEntry {
  key: string;
  /** `null` marks a deletion. */
  integrity: string | null;
  /** When it was written. */
  time: number;
  size: number;
  metadata: unknown;
}

/** The line for one of this library's records. */
export type OwnEntry = IndexEntry & { integrity: string; metadata: RecordHead };

export function entryOf(key: string, metadata: RecordHead, integrity: string, size: number): OwnEntry {
  return { key, integrity, time: Date.now(), size, metadata };
}

export class Layout {
  readonly root: string;
  readonly index: string;
  readonly content: string;
  readonly temporary: string;
  /** This library's own files, which cacache ignores. */
  readonly side: string;
  readonly epochs: string;
  readonly lock: string;
  /** The steps of a sweep that has yet to end. */
  readonly journal: string;

  constructor(root: string) {
    this.root = root;
    this.index = join(root, 'index-v5');
    this.content = join(root, 'content-v2');
    this.temporary = join(root, 'tmp');
    this.side = join(root, 'session-v1');
    this.epochs = join(this.side, 'epochs');
    this.lock = join(this.side, 'lock');
    this.journal = join(this.side, 'sweep');
  }

  bucketOf(key: string): string {
    return this.index + fanOut(sha256(key));
  }

  contentOf(integrity: string): string {
    const [, algorithm = ALGORITHM, digest = ''] = /^(\w+)-([^\s?]*)/.exec(integrity) ?? [];
    return this.content + sep + algorithm + fanOut(Buffer.from(digest, 'base64').toString('hex'));
  }

  /** A new name each time. */
  temporaryPath(): string {
    return `${this.temporary}${sep}${temporaryPrefix()}-${randomUUID()}`;
  }

  epochOf(group: string): string {
    return this.epochs + sep + (/^[\da-f]{1,64}$/.test(group) ? group : sha256(group));
  }
}

function fanOut(hex: string): string {
  return sep + hex.slice(0, 2) + sep + hex.slice(2, 4) + sep + hex.slice(4);
}

export function integrityOf(bytes: Uint8Array): string {
  return `${ALGORITHM}-${hash(ALGORITHM, bytes, 'base64')}`;
}

/** The text that, appended to an index file, makes this its entry. */
export function bucketLine(entry: IndexEntry): string {
  const json = JSON.stringify(entry);
  return `\n${hash('sha1', json, 'hex')}\t${json}`;
}

/** The newest line of an index file whose checksum holds. Throws if there is text but no such line. */
export function parseBucket(text: string): IndexEntry | undefined {
  for (let end = text.length; end > 0;) {
    const start = text.lastIndexOf('\n', end - 1) + 1;
    const json = text.slice(start + 41, end);
    if (json.startsWith('{') && hash('sha1', json, 'hex') === text.slice(start, start + 40)) {
      const entry = JSON.parse(json) as IndexEntry;
      return typeof entry.integrity === 'string' ? entry : undefined;
    }
    end = start - 1;
  }
  // A writer creates the file a moment before it appends to it.
  if (text === '') return undefined;
  throw damaged('its index file has no valid line');
}

export function readTextDirectly(path: string): string | undefined {
  try {
    return readFileSync(path, AS_TEXT);
  } catch (error) {
    if (isAbsence(error)) return undefined;
    throw error;
  }
}

/** Content of a known size; `undefined` if the file has another. The caller checks its digest. */
export function readContentDirectly(path: string, size: number): Buffer | undefined {
  const bytes = Buffer.allocUnsafeSlow(size);
  const descriptor = openSync(path, 'r');
  try {
    return readvSync(descriptor, [bytes, SPARE_BYTE], 0) === size ? bytes : undefined;
  } finally {
    closeSync(descriptor);
  }
}

/** How many bodies are on their way through the thread pool, which the whole process shares. */
let pooledWrites = 0;

/**
 * A busy disk can hold up a write, so an occasional body goes through the thread pool. In a run of them, the handovers
 * would take the main thread longer than the writes do.
 */
async function writeBody(path: string, bytes: Uint8Array): Promise<void> {
  if (pooledWrites > 0) return fs.writeFileSync(path, bytes, NEW_FILE);
  pooledWrites++;
  await pooled.writeFile(path, bytes, NEW_FILE).finally(() => pooledWrites--);
}

/** Content appears whole or not at all, and is never replaced. */
export async function writeContentDirectly(
  layout: Layout,
  integrity: string,
  bytes: Uint8Array,
): Promise<void> {
  const path = layout.contentOf(integrity);
  if (fs.existsSync(path)) return;
  const temporary = layout.temporaryPath();
  try {
    await writeBody(temporary, bytes);
    for (let turn; (turn = turnIfBusy());) await turn;
    fs.mkdirSync(dirname(path), FOLDERS);
    fs.renameSync(temporary, path);
  } catch (error) {
    throw cleanedUp(temporary, error);
  }
}

/** Appends a line to an index file, or replaces the file if that would take it past one block. */
export function writeLineDirectly(layout: Layout, bucket: string, line: string): void {
  const size = fs.lstatSync(bucket, { throwIfNoEntry: false })?.size;
  if (size === undefined) fs.mkdirSync(dirname(bucket), FOLDERS);
  if (!size || size + Buffer.byteLength(line) <= BLOCK_BYTES) return fs.writeFileSync(bucket, line, APPENDED);
  const temporary = layout.temporaryPath();
  try {
    fs.writeFileSync(temporary, line, NEW_FILE);
    fs.renameSync(temporary, bucket);
  } catch (error) {
    throw cleanedUp(temporary, error);
  }
}

/** Leaves no part of a failed write, and makes the temporary folder for the next attempt if that was missing. */
function cleanedUp(temporary: string, error: unknown): unknown {
  try {
    if (isAbsence(error)) fs.mkdirSync(dirname(temporary), { ...FOLDERS, mode: OWNER_ONLY.directory });
    fs.rmSync(temporary, { force: true });
  } catch {
    // The first error names the cause.
  }
  return error;
}
