import { ignore } from './queue.js';

export const NO_BYTES = Buffer.alloc(0);

/** A view of the same bytes as a Buffer. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Joins chunks into memory of their own: a small Buffer may be a slice that pins a whole pool. */
export function joinOwned(chunks: readonly Uint8Array[]): Buffer {
  const joined = Buffer.allocUnsafeSlow(chunks.reduce((size, chunk) => size + chunk.byteLength, 0));
  let offset = 0;
  for (const chunk of chunks) {
    joined.set(chunk, offset);
    offset += chunk.byteLength;
  }
  return joined;
}

/** Reads a source to its end, or stops and gives `undefined` once it passes `maxBytes`. */
export async function collect(
  source: AsyncIterable<Uint8Array>,
  maxBytes: number,
): Promise<Buffer | undefined> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of source) {
    size += chunk.byteLength;
    if (size > maxBytes) return undefined;
    chunks.push(chunk);
  }
  return joinOwned(chunks);
}

/** The whole of a source that ends within `maxBytes`. Of a longer one, which is left open, all its chunks in turn. */
export async function readAhead(
  source: AsyncIterable<Buffer>,
  maxBytes: number,
): Promise<Buffer | AsyncIterableIterator<Buffer>> {
  const iterator = source[Symbol.asyncIterator]();
  const start: Buffer[] = [];
  for (let size = 0; size <= maxBytes; size += start.at(-1)!.length) {
    const next = await iterator.next();
    if (next.done) return joinOwned(start);
    start.push(next.value);
  }
  const rest: AsyncIterableIterator<Buffer> = {
    next: async () => (start.length > 0 ? { value: start.shift()! } : iterator.next()),
    [Symbol.asyncIterator]: () => rest,
  };
  return rest;
}

/** A source in pieces of `size` bytes, and then what is left, which it gives even if the source fails. It is left open. */
export async function* inPieces(
  source: AsyncIterable<Buffer> | Buffer[],
  size: number,
): AsyncGenerator<Buffer> {
  const iterator = Array.isArray(source) ? source.values() : source[Symbol.asyncIterator]();
  const chunks: Buffer[] = [];
  let count = 0;
  for (;;) {
    let next: IteratorResult<Buffer>;
    try {
      next = await iterator.next();
    } catch (error) {
      if (count > 0) yield joinOwned(chunks);
      throw error;
    }
    if (next.done) break;
    for (let rest = next.value; rest.length > 0;) {
      // Only once more has come, so that the last piece follows a clean end.
      if (count === size) yield joinOwned(chunks.splice(0));
      count %= size;
      const taken = rest.subarray(0, size - count);
      chunks.push(taken);
      count += taken.length;
      rest = rest.subarray(taken.length);
    }
  }
  if (count > 0) yield joinOwned(chunks);
}

/** The same chunks, of which about `maxBytes` are read from now on, before anyone asks. */
export function prefetch(source: AsyncIterable<Buffer>, maxBytes: number): AsyncIterable<Buffer> {
  const iterator = source[Symbol.asyncIterator]();
  const results: Promise<IteratorResult<Buffer>>[] = [];
  let leftBytes = maxBytes;
  const pull = () => {
    const result = iterator.next();
    results.push(result);
    result.then((next) => !next.done && (leftBytes -= next.value.length) > 0 && pull(), ignore);
  };
  pull();
  const next = () => {
    leftBytes = 0;
    return results.shift() ?? iterator.next();
  };
  return { [Symbol.asyncIterator]: () => ({ next, return: iterator.return?.bind(iterator) }) };
}

export function* slicesOf(bytes: Buffer, size: number): Iterable<Buffer> {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}
