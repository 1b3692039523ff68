import { createHash } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import type { Writable } from 'node:stream';
import type Cacache from 'cacache';
import { asBuffer, NO_BYTES } from '../../values/bytes.js';
import { codeOf } from '../../values/check.js';
import { turnIfBusy } from '../../values/event-loop.js';
import { ignore } from '../../values/queue.js';
import type { RecordHead } from '../record.js';
import { temporaryPrefix } from './age.js';
import type { Claims } from './claims.js';
import { BLOCK_BYTES, type Files } from './files.js';
import { ALGORITHM, bucketLine, DIRECT_BYTES, entryOf, integrityOf } from './layout.js';
import { writeContentDirectly, writeLineDirectly, type Layout, type OwnEntry } from './layout.js';

/** Upkeep in another process may remove an empty folder, or unused content, under a write. */
const MAX_ATTEMPTS = 5;

/** Loaded by the first write that isn't direct. */
let cacache: typeof Cacache | undefined;
const loadCacache = async () => (cacache ??= (await import('cacache')).default);

/** Writes records: small ones directly if that is allowed, and the rest through cacache. */
export class Writer {
  readonly #layout: Layout;
  readonly #files: Files;
  readonly #claims: Claims;

  constructor(layout: Layout, files: Files, claims: Claims) {
    this.#layout = layout;
    this.#files = files;
    this.#claims = claims;
  }

  async put(key: string, head: RecordHead, body: Uint8Array): Promise<void> {
    const isDirect = this.#files.isDirect && body.byteLength <= DIRECT_BYTES;
    const write = () => (isDirect ? this.#putDirectly(key, head, body) : this.#putByCacache(key, head, body));
    if (!(await withAttempts(write))) throw new Error('The entry was removed each time that it was written');
  }

  /** Points a key at content that is there already. False if it isn't. */
  async link(entry: OwnEntry, line: string): Promise<boolean> {
    const { key, integrity, size, metadata } = entry;
    for (let turn; this.#files.isDirect && (turn = turnIfBusy());) await turn;
    if (!(await this.#claim(integrity))) return false;
    if (this.#files.isDirect) return withAttempts(() => this.#indexDirectly(entry, line));
    await (await loadCacache()).index.insert(this.#layout.root, key, integrity, { metadata, size });
    return this.#confirm(key, integrity);
  }

  /** Stores chunks as they come. `mayGrow` can stop it, and then, as when `chunks` throws, nothing is kept. */
  async putStream(
    key: string,
    chunks: AsyncIterable<Uint8Array>,
    headFor: (size: number) => Promise<RecordHead>,
    mayGrow: (size: number) => Promise<boolean>,
  ): Promise<boolean> {
    const { put } = await loadCacache();
    // cacache's stream can't be aborted, but it drops its file if this emitter fails.
    const integrityEmitter = new EventEmitter().on('error', ignore);
    const head = {} as RecordHead;
    const sink = put.stream(this.#layout.root, key, {
      ...this.#optionsFor(head),
      integrityEmitter,
    } as Cacache.put.Options) as unknown as Writable & { promise(): Promise<void> };
    const stored = sink.promise();
    const failure = new AbortController();
    stored.catch((error: unknown) => failure.abort(error));
    // It listens to the emitter only once it has been written to and has made its folder.
    const isListening = Promise.race([listened(integrityEmitter), stored]).catch(ignore);
    sink.write(NO_BYTES);

    const hash = createHash(ALGORITHM);
    let size = 0;
    /** With an integrity cacache stores the body, and without one it drops it. */
    const end = async (integrity?: string) => {
      sink.end();
      await isListening;
      if (integrity === undefined) integrityEmitter.emit('error', new Error('The body was given up'));
      else integrityEmitter.emit('integrity', integrity);
      integrityEmitter.emit('size', size);
      await stored.catch(ignore);
    };
    let whole: { integrity: string; release: () => Promise<unknown> } | undefined;
    try {
      for await (const chunk of chunks) {
        if (!(await mayGrow((size += chunk.byteLength)))) return false;
        hash.update(chunk);
        failure.signal.throwIfAborted();
        if (!sink.write(chunk)) await once(sink, 'drain', { signal: failure.signal });
      }
      Object.assign(head, await headFor(size));
      const integrity = `${ALGORITHM}-${hash.digest('base64')}`;
      whole = { integrity, release: await this.#claims.hold(this.#layout.contentOf(integrity)) };
    } finally {
      await end(whole?.integrity);
    }
    try {
      await stored;
      return await this.#confirm(key, whole.integrity);
    } finally {
      await whole.release();
    }
  }

  async #putDirectly(key: string, head: RecordHead, body: Uint8Array): Promise<boolean> {
    for (let turn; (turn = turnIfBusy());) await turn;
    const integrity = integrityOf(body);
    await writeContentDirectly(this.#layout, integrity, body);
    const entry = entryOf(key, head, integrity, body.byteLength);
    return this.#indexDirectly(entry, bucketLine(entry));
  }

  async #indexDirectly({ key, integrity }: OwnEntry, line: string): Promise<boolean> {
    const bucket = this.#layout.bucketOf(key);
    for (let turn; (turn = turnIfBusy());) await turn;
    writeLineDirectly(this.#layout, bucket, line);
    return (await this.#files.has(bucket)) && this.#claim(integrity);
  }

  async #putByCacache(key: string, head: RecordHead, body: Uint8Array): Promise<boolean> {
    const { put } = await loadCacache();
    const integrity = await put(this.#layout.root, key, asBuffer(body), this.#optionsFor(head));
    return this.#confirm(key, String(integrity));
  }

  #optionsFor(metadata: RecordHead): Cacache.put.Options {
    return { metadata, algorithms: [ALGORITHM], tmpPrefix: temporaryPrefix() };
  }

  /** A sweep spares content that was claimed after it looked, so a write claims its content once it is indexed. */
  #claim(integrity: string): Promise<boolean> {
    return this.#claims.claim(this.#layout.contentOf(integrity));
  }

  /** Checks that a write has landed, and keeps its index file to one block. */
  async #confirm(key: string, integrity: string): Promise<boolean> {
    const bucket = await this.#files.stat(this.#layout.bucketOf(key));
    if (!bucket) return false;
    if (bucket.size > BLOCK_BYTES) {
      // A racing write that this loses is one that this write, still under way, would have replaced.
      const options = { tmpPrefix: temporaryPrefix() } as Cacache.index.CompactOptions;
      await (await loadCacache()).index.compact(this.#layout.root, key, () => true, options);
    }
    return this.#claim(integrity);
  }
}

/** Repeats a write until it says that it has landed. */
async function withAttempts(write: () => Promise<boolean>): Promise<boolean> {
  for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
    try {
      if (await write()) return true;
    } catch (error) {
      // cacache reports a failed move as EEXIST, whatever the cause.
      const mayBeRace = codeOf(error) === 'ENOENT' || codeOf(error) === 'EEXIST';
      if (!mayBeRace || attempt === MAX_ATTEMPTS) throw error;
    }
  }
  return false;
}

function listened(emitter: EventEmitter): Promise<void> {
  return new Promise((resolve) => emitter.on('newListener', (event) => event === 'size' && resolve()));
}
