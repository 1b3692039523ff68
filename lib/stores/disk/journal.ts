import { open } from 'node:fs/promises';
import { sha256 } from '../../values/hash.js';
import { ignore } from '../../values/queue.js';
import type { Files } from './files.js';

const CHECKSUM_LENGTH = 64;
const READ_BYTES = 64 * 1024;

/**
 * An append-only file of JSON lines. Each line's checksum covers the line before it, so a reader gets one
 * unbroken history even if lines were torn or lost, or two processes wrote at once.
 *
 * It only saves work, so what can't be read or written is passed over: a full disk must still be swept.
 */
export class Journal<Line> {
  readonly #path: string;
  readonly #files: Files;
  readonly #seed: string;
  #checksum: string;

  /** A file that was written with another `seed` reads as empty. */
  constructor(path: string, files: Files, seed: string) {
    this.#path = path;
    this.#files = files;
    this.#seed = this.#checksum = seed;
  }

  /** Lines that are appended afterwards follow the last one read. Without a read they replace the file. */
  async *read(): AsyncGenerator<Line> {
    for await (const text of this.#texts()) {
      const json = text.slice(CHECKSUM_LENGTH);
      const checksum = sha256(this.#checksum + json);
      if (!text.startsWith(checksum)) continue;
      this.#checksum = checksum;
      yield JSON.parse(json) as Line;
    }
  }

  async append(line: Line): Promise<void> {
    const json = JSON.stringify(line);
    const flag = this.#checksum === this.#seed ? 'w' : 'a';
    this.#checksum = sha256(this.#checksum + json);
    await this.#files.write(this.#path, `\n${this.#checksum}${json}`, flag).catch(ignore);
  }

  async remove(): Promise<void> {
    await this.#files.remove(this.#path).catch(ignore);
  }

  async *#texts(): AsyncGenerator<string> {
    const file = await open(this.#path).catch(ignore);
    if (!file) return;
    try {
      const buffer = Buffer.allocUnsafe(READ_BYTES);
      const decoder = new TextDecoder();
      let rest = '';
      for (let read; (read = await file.read(buffer).catch(ignore))?.bytesRead;) {
        const texts = decoder.decode(buffer.subarray(0, read.bytesRead), { stream: true }).split('\n');
        texts[0] = rest + texts[0];
        rest = texts.pop()!;
        yield* texts;
      }
      yield rest;
    } finally {
      await file.close();
    }
  }
}
