/**
 * All that this library knows of how cacache lays out its files, and the direct reading and writing of them.
 * Specs pin it against cacache itself.
 */
import { hash } from 'node:crypto';
import { closeSync, openSync, readFileSync, readvSync } from 'node:fs';
import { join, sep } from 'node:path';
import { sha256 } from '../../values/hash.js';
import { damaged } from '../record.js';
import { isAbsence } from './files.js';

export const ALGORITHM = 'sha256';

/** Filled only by a file that is longer than it should be. */
const SPARE_BYTE = Buffer.alloc(1);
const AS_TEXT = { encoding: 'utf8' } as const;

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
