import { pipeline, Readable, type Transform } from 'node:stream';
import zlib from 'node:zlib';
import { getTokens, type Fields } from '../models/fields.js';
import { ignore } from '../values/queue.js';

type MakeDecoder = (start: Buffer) => Transform;

const { createZstdDecompress } = zlib as { createZstdDecompress?: () => Transform };

// got's own knows neither `x-gzip` nor stacked codings, and takes some raw deflate for zlib.
const DECODERS = new Map<string, MakeDecoder | undefined>([
  ['gzip', () => zlib.createUnzip()],
  ['x-gzip', () => zlib.createUnzip()],
  ['deflate', (start) => ((start[0]! & 0x0f) === 8 ? zlib.createInflate() : zlib.createInflateRaw())],
  ['br', () => zlib.createBrotliDecompress()],
  ['zstd', createZstdDecompress && (() => createZstdDecompress())],
]);

const MAX_CODINGS = 3;

/** What undoes a response's codings, in order. It is empty unless all of them can be undone. */
export function decodersFor(fields: Fields): MakeDecoder[] {
  const codings = getTokens(fields, 'content-encoding').filter((coding) => coding !== 'identity');
  const decoders = codings.reverse().flatMap((coding) => DECODERS.get(coding) ?? []);
  return decoders.length === codings.length && codings.length <= MAX_CODINGS ? decoders : [];
}

export async function* decompress(
  chunks: AsyncIterable<Buffer>,
  makeDecoder: MakeDecoder,
): AsyncIterable<Buffer> {
  const source = chunks[Symbol.asyncIterator]();
  const first = await source.next();
  if (first.done) return;
  const decoder = makeDecoder(first.value);
  decoder.write(first.value);
  const rest = Readable.from({ [Symbol.asyncIterator]: () => source }, { objectMode: false });
  // A failure of either ends the decoder with it.
  yield* pipeline(rest, decoder, ignore) as AsyncIterable<Buffer>;
}
