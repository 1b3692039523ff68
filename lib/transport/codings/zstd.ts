/** Zstandard (RFC 8878). The frames are walked here, since neither decoder notices every one that is cut short. */
import { pipeline, Readable, type Transform } from 'node:stream';
import zlib from 'node:zlib';
import { turnIfBusy } from '../../values/event-loop.js';
import { ignore } from '../../values/queue.js';
import { damaged, type ByteReader } from './byte-reader.js';

const MAGIC = 0xfd2fb528;
const SKIPPABLE_MAGIC = 0x184d2a5;
const MAX_BLOCK_BYTES = 128 * 1024;
const RLE_BLOCK = 1;

/** The most that HTTP allows (RFC 9659). The fallback moves its whole window for each block. */
const MAX_FALLBACK_WINDOW_BYTES = 8 * 1024 * 1024;

/** From Node 22.15. */
const { createZstdDecompress } = zlib as { createZstdDecompress?: () => Transform };

export async function* unzstd(input: ByteReader): AsyncIterable<Buffer> {
  for (let isFirst = true; ; isFirst = false) {
    const start = await input.peek(4);
    const magic = start.length === 4 ? start.readUInt32LE() : 0;
    if (magic === MAGIC) yield* decodeFrame(input);
    else if (magic >>> 4 === SKIPPABLE_MAGIC) await skipFrame(input);
    else if (isFirst) throw damaged('incorrect header check');
    else return;
  }
}

async function skipFrame(input: ByteReader): Promise<void> {
  let left = (await input.read(8)).readUInt32LE(4);
  while (left > 0) left -= (await input.read(Math.min(left, MAX_BLOCK_BYTES))).length;
}

async function* decodeFrame(input: ByteReader): AsyncIterable<Buffer> {
  const { header, windowBytes, hasChecksum } = await readHeader(input);
  const blocks = blocksOf(input, header, hasChecksum);
  if (createZstdDecompress) {
    // A failure of either ends the decoder with it.
    return void (yield* pipeline(
      Readable.from(blocks),
      createZstdDecompress(),
      ignore,
    ) as AsyncIterable<Buffer>);
  }
  if (windowBytes > MAX_FALLBACK_WINDOW_BYTES)
    throw damaged('its window is larger than the 8 MiB that HTTP allows');
  const output: Buffer[] = [];
  const decoder = new (await import('fzstd')).Decompress((bytes) => output.push(Buffer.from(bytes)));
  const push = (bytes: Uint8Array, isLast: boolean) => {
    try {
      decoder.push(bytes, isLast);
    } catch (error) {
      throw damaged((error as Error).message);
    }
    return output.splice(0).filter(({ length }) => length > 0);
  };
  for await (const block of blocks) {
    yield* push(block, false);
    await turnIfBusy();
  }
  yield* push(new Uint8Array(), true);
}

async function readHeader(input: ByteReader) {
  const start = await input.read(5);
  const descriptor = start[4]!;
  const isSingleSegment = (descriptor & 0x20) !== 0;
  const sizeBytes = [isSingleSegment ? 1 : 0, 2, 4, 8][descriptor >> 6]!;
  const rest = await input.read((isSingleSegment ? 0 : 1) + [0, 1, 2, 4][descriptor & 3]! + sizeBytes);
  const windowBytes = isSingleSegment
    ? rest.subarray(-sizeBytes).reduceRight((size, byte) => size * 256 + byte, 0)
    : 2 ** (10 + (rest[0]! >> 3)) * (1 + (rest[0]! & 7) / 8);
  return { header: Buffer.concat([start, rest]), windowBytes, hasChecksum: (descriptor & 4) !== 0 };
}

/** A frame, one block at a time, so that no piece of it decodes to more than a block. */
async function* blocksOf(input: ByteReader, header: Buffer, hasChecksum: boolean): AsyncIterable<Buffer> {
  for (let before = [header], isLast = false; !isLast; before = []) {
    const head = await input.read(3);
    const fields = head.readUIntLE(0, 3);
    const [type, size] = [(fields >> 1) & 3, fields >> 3];
    if (size > MAX_BLOCK_BYTES) throw damaged('a block is too large');
    isLast = (fields & 1) === 1;
    const content = await input.read((type === RLE_BLOCK ? 1 : size) + (isLast && hasChecksum ? 4 : 0));
    yield Buffer.concat([...before, head, content]);
  }
}
