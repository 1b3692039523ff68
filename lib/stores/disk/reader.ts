import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { open, readFile, rm } from 'node:fs/promises';
import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { NO_BYTES } from '../../values/bytes.js';
import { codeOf } from '../../values/check.js';
import { realDelay, turnIfBusy } from '../../values/event-loop.js';
import { ignore } from '../../values/queue.js';
import { damaged, isBodyHandle, isOtherVersion, isRecordHead, LARGE_BODY_BYTES } from '../record.js';
import type { BodyHandle, FoundRecord, RecordHead } from '../record.js';
import { isAbsence, type Files } from './files.js';
import { ALGORITHM, DIRECT_BYTES, integrityOf, parseBucket } from './layout.js';
import { readContentDirectly, readTextDirectly } from './layout.js';
import type { IndexEntry, Layout, OwnEntry } from './layout.js';
import { LEVELS, walk } from './walk.js';

const NEW_ENTRY_MS = 2000;
const MAX_ATTEMPTS = 8;

/** A large body on disk. */
export class ContentFile implements BodyHandle {
  readonly integrity: string;
  readonly #path: string;

  constructor(path: string, integrity: string) {
    this.integrity = integrity;
    this.#path = path;
  }

  async open(): Promise<Readable> {
    const file = await open(this.#path);
    const stream = Readable.from(this.#checked(file.createReadStream({ autoClose: false })), {
      objectMode: false,
    });
    return stream.once('close', () => void file.close().catch(ignore));
  }

  /** Holds each chunk back until the next, so that a damaged body is never delivered in full. */
  async *#checked(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    const hash = createHash(ALGORITHM);
    let held: Buffer | undefined;
    for await (const chunk of chunks) {
      hash.update(chunk);
      if (held) yield held;
      held = chunk;
    }
    if (`${ALGORITHM}-${hash.digest('base64')}` !== this.integrity) throw damaged('its content was altered');
    if (held) yield held;
  }
}

/** Reads records, with both checksums checked. */
export class Reader {
  readonly #layout: Layout;
  readonly #files: Files;
  #hasJustMissed = false;

  constructor(layout: Layout, files: Files) {
    this.#layout = layout;
    this.#files = files;
  }

  /** With `isForHead`, a body that the head can be read without is left on disk. */
  async find(key: string, isForHead = false): Promise<FoundRecord | undefined> {
    const { isDirect } = this.#files;
    for (let turn; isDirect && (turn = turnIfBusy());) await turn;

    let entry = isDirect ? this.#entryDirectly(key) : await this.#entry(key);
    for (let attempt = 1; entry; attempt++) {
      const { metadata, size, time } = entry;
      if (isOtherVersion(metadata)) return { ...metadata, body: NO_BYTES };
      if (isForHead && metadata.verbatim) {
        return Object.assign(metadata, { body: new ContentFile(this.#pathOf(entry), entry.integrity) });
      }
      try {
        const isSmall = isDirect && size <= DIRECT_BYTES;
        return Object.assign(metadata, {
          body: isSmall ? this.#bodyDirectly(entry) : await this.#body(entry),
        });
      } catch (error) {
        if (!isAbsence(error)) throw asDamage(error);
        // Another process may have just replaced or deleted the entry. Or it is new, a sweep has taken its
        // content, and its writer is about to write that again.
        const mayBeRewritten = Math.abs(Date.now() - time) < NEW_ENTRY_MS && attempt < MAX_ATTEMPTS;
        if (mayBeRewritten) await realDelay(2 ** attempt);
        entry = await this.#entry(key);
        if (entry?.time === time && !mayBeRewritten) throw damaged('its content is missing', error);
      }
    }
    return undefined;
  }

  async epoch(group: string): Promise<string> {
    const path = this.#layout.epochOf(group);
    if (this.#files.isDirect && !existsSync(path)) return '';
    return (await this.#files.read(path)) ?? '';
  }

  /** The head of every record. Another program's entries and unreadable index files are passed over. */
  async *heads(): AsyncIterable<[string, RecordHead]> {
    const options = { files: this.#files, breathe: turnIfBusy };
    for await (const { path, kind } of walk(options, this.#layout.index, LEVELS.index)) {
      const entry = kind === 'file' ? await this.entryAt(path) : undefined;
      if (entry && isRecordHead(entry.metadata)) yield [entry.key, entry.metadata];
    }
  }

  /** What an index file holds, or `undefined` if it holds nothing readable. */
  async entryAt(bucket: string): Promise<IndexEntry | undefined> {
    const text = await this.#files.read(bucket);
    try {
      return parseBucket(text ?? '');
    } catch {
      return undefined;
    }
  }

  /** Removes a record, and its content if that is damaged: cacache never overwrites content. */
  async removeDamaged(key: string): Promise<void> {
    const entry = await this.#entry(key).catch(ignore);
    if (entry && !(await this.#isIntact(entry)))
      await rm(this.#pathOf(entry), { force: true, recursive: true });
    await rm(this.#layout.bucketOf(key), { force: true, recursive: true });
  }

  async #isIntact(entry: OwnEntry): Promise<boolean> {
    try {
      const body = await this.#body(entry);
      if (isBodyHandle(body)) await finished((await body.open()).resume());
      return true;
    } catch {
      return false;
    }
  }

  #entryDirectly(key: string): OwnEntry | undefined {
    try {
      const bucket = this.#layout.bucketOf(key);
      // Misses come in runs, and the error for a missing file costs ten times more than asking first.
      const text = this.#hasJustMissed && !existsSync(bucket) ? undefined : readTextDirectly(bucket);
      this.#hasJustMissed = text === undefined;
      return ownEntry(key, text);
    } catch (error) {
      throw asDamage(error);
    }
  }

  async #entry(key: string): Promise<OwnEntry | undefined> {
    try {
      return ownEntry(key, await this.#files.read(this.#layout.bucketOf(key)));
    } catch (error) {
      throw asDamage(error);
    }
  }

  #bodyDirectly(entry: OwnEntry): Buffer {
    return checked(readContentDirectly(this.#pathOf(entry), entry.size), entry);
  }

  async #body(entry: OwnEntry): Promise<Buffer | ContentFile> {
    const path = this.#pathOf(entry);
    const file = await open(path);
    try {
      if ((await file.stat()).size !== entry.size) throw damaged('its content has the wrong size');
      if (entry.size > LARGE_BODY_BYTES) return new ContentFile(path, entry.integrity);
      return await checkedInSlices(await readFile(file), entry);
    } finally {
      await file.close();
    }
  }

  #pathOf({ integrity }: OwnEntry): string {
    return this.#layout.contentOf(integrity);
  }
}

function ownEntry(key: string, bucketText: string | undefined): OwnEntry | undefined {
  const entry = bucketText === undefined ? undefined : parseBucket(bucketText);
  if (!entry) return undefined;
  const isWellFormed = entry.key === key && isRecordHead(entry.metadata) && entry.size >= 0;
  if (!isWellFormed) throw damaged('its index file is not from this library');
  return entry as OwnEntry;
}

function checked(bytes: Buffer | undefined, { integrity }: OwnEntry): Buffer {
  if (bytes && integrityOf(bytes) === integrity) return bytes;
  throw damaged('its content was cut short or altered');
}

/** Hashing megabytes at once would hold the event loop. */
async function checkedInSlices(bytes: Buffer, entry: OwnEntry): Promise<Buffer> {
  if (bytes.length <= DIRECT_BYTES) return checked(bytes, entry);
  const hash = createHash(ALGORITHM);
  for (let start = 0; start < bytes.length; start += DIRECT_BYTES) {
    await turnIfBusy();
    hash.update(bytes.subarray(start, start + DIRECT_BYTES));
  }
  if (`${ALGORITHM}-${hash.digest('base64')}` === entry.integrity) return bytes;
  throw damaged('its content was cut short or altered');
}

function asDamage(error: unknown): unknown {
  const isDamage = codeOf(error) === 'EISDIR' || error instanceof SyntaxError;
  return isDamage ? damaged('one of its files is not what it should be', error) : error;
}
