/** gzip (RFC 1952) and zlib (RFC 1950). Node's own readers can't tell a missing trailer from missing data. */
import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import { damaged, type ByteReader } from './byte-reader.js';

const FLAGS = { headerCrc: 2, extra: 4, name: 8, comment: 16 };
const ADLER_MODULUS = 65521;

export function isGzip(start: Buffer): boolean {
  return start[0] === 0x1f && start[1] === 0x8b;
}

function isZlib(start: Buffer): boolean {
  return start.length >= 2 && (start[0]! & 0x8f) === 8 && start.readUInt16BE() % 31 === 0;
}

/** Some servers label zlib as gzip. */
export async function* gunzip(input: ByteReader, needsTrailer = false): AsyncIterable<Buffer> {
  const start = await input.peek(2);
  if (isZlib(start)) return void (yield* inflate(input));
  if (!isGzip(start)) throw damaged('incorrect header check');
  do yield* gunzipMember(input, needsTrailer);
  while (isGzip(await input.peek(2)));
}

/** With the zlib wrapper, as the standard says, or without, as many servers send it. */
export async function* inflate(input: ByteReader): AsyncIterable<Buffer> {
  if (!isZlib(await input.peek(2))) return void (yield* drive(zlib.createInflateRaw(), input));
  await input.read(2);
  let [low, high] = [1, 0];
  for await (const chunk of drive(zlib.createInflateRaw(), input)) {
    for (let at = 0; at < chunk.length; at++) {
      if ((low += chunk[at]!) >= ADLER_MODULUS) low -= ADLER_MODULUS;
      if ((high += low) >= ADLER_MODULUS) high -= ADLER_MODULUS;
    }
    yield chunk;
  }
  await checkTrailer(input, Buffer.of(high >> 8, high, low >> 8, low));
}

async function* gunzipMember(input: ByteReader, needsTrailer: boolean): AsyncIterable<Buffer> {
  const [, , method, flags = 0] = await input.read(10);
  if (method !== 8) throw damaged('unknown compression method');
  if (flags & FLAGS.extra) await input.read((await input.read(2)).readUInt16LE());
  if (flags & FLAGS.name) await skipText(input);
  if (flags & FLAGS.comment) await skipText(input);
  if (flags & FLAGS.headerCrc) await input.read(2);

  let [crc, size] = [0, 0];
  for await (const chunk of drive(zlib.createInflateRaw(), input)) {
    crc = zlib.crc32(chunk, crc);
    size += chunk.length;
    yield chunk;
  }
  const trailer = Buffer.alloc(8);
  trailer.writeUInt32LE(size % 2 ** 32, trailer.writeUInt32LE(crc));
  if (needsTrailer) input.unread(await input.read(trailer.length));
  await checkTrailer(input, trailer);
}

async function skipText(input: ByteReader): Promise<void> {
  for await (const chunk of input) {
    const end = chunk.indexOf(0);
    if (end >= 0) return input.unread(chunk.subarray(end + 1));
  }
}

/** The data has marked its own end, so the trailer may be missing. What there is of it must be right. */
async function checkTrailer(input: ByteReader, expected: Buffer): Promise<void> {
  const trailer = await input.readUpTo(expected.length);
  if (!trailer.equals(expected.subarray(0, trailer.length))) throw damaged('incorrect data check');
}

/** Runs one of Node's decoders to the end of its data, and leaves what follows in `input`. */
export async function* drive(decoder: Transform & zlib.Zlib, input: ByteReader): AsyncIterable<Buffer> {
  let fed = 0;
  let last: Buffer | undefined;
  const feed = async () => {
    while (fed === decoder.bytesWritten && !decoder.destroyed) {
      const chunk = (last = await input.next());
      if (!chunk) return void decoder.end();
      fed += chunk.length;
      await new Promise((resolve) => decoder.write(chunk, resolve));
    }
  };
  feed().catch((error: Error) => decoder.destroy(error));
  yield* decoder as AsyncIterable<Buffer>;
  if (last) input.unread(last.subarray(last.length - (fed - decoder.bytesWritten)));
}
