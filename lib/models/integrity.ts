import { createHash, type Hash } from 'node:crypto';

/** What Subresource Integrity asks of a body: one of these digests. */
export interface Integrity {
  readonly algorithm: string;
  readonly digests: readonly Buffer[];
}

const STRONGEST_FIRST = ['sha512', 'sha384', 'sha256'];

/** Only the strongest algorithm that is listed counts. Without a known one, any body will do. */
export function parseIntegrity(metadata: string): Integrity | undefined {
  const listed = [...metadata.matchAll(/\b(sha\d+)-([\w+/-]*)/gi)];
  for (const algorithm of STRONGEST_FIRST) {
    const own = listed.filter(([, name]) => name!.toLowerCase() === algorithm);
    if (own.length > 0) return { algorithm, digests: own.map(([, , text]) => Buffer.from(text!, 'base64')) };
  }
  return undefined;
}

/** Checks one body, whole or as it goes by. */
export class IntegrityCheck {
  readonly #hash: Hash;

  constructor(private readonly integrity: Integrity) {
    this.#hash = createHash(integrity.algorithm);
  }

  add(bytes: Uint8Array): this {
    this.#hash.update(bytes);
    return this;
  }

  async *watch(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    for await (const chunk of chunks) {
      this.add(chunk);
      yield chunk;
    }
  }

  /** Call it once, after the last byte. */
  passes(): boolean {
    const digest = this.#hash.digest();
    return this.integrity.digests.some((expected) => digest.equals(expected));
  }
}
