import zlib from 'node:zlib';
import { getTokens, type Fields } from '../../models/fields.js';
import { codeOf, toError } from '../../values/check.js';
import { ByteReader, damaged } from './byte-reader.js';
import { drive, gunzip, inflate, isGzip } from './deflate.js';
import { unzstd } from './zstd.js';

// got's own knows neither `x-gzip` nor stacked codings, and takes some raw deflate for zlib.
const DECODERS = new Map<string, (input: ByteReader) => AsyncIterable<Buffer>>([
  ['gzip', gunzip],
  ['x-gzip', gunzip],
  ['deflate', inflate],
  ['br', (input) => drive(zlib.createBrotliDecompress(), input)],
  ['zstd', unzstd],
]);

const MAX_CODINGS = 3;

/** Enough for a gzip header and the code tables that come before the first bytes. */
const SNIFF_BYTES = 4096;

/** A response's codings, in the order to undo them. There are none unless all of them can be undone. */
export function codingsOf(fields: Fields): string[] {
  const codings = getTokens(fields, 'content-encoding').filter((coding) => coding !== 'identity');
  return codings.length <= MAX_CODINGS && codings.every((coding) => DECODERS.has(coding))
    ? codings.reverse()
    : [];
}

/** Undoes one coding. Bytes after the end of its data are dropped, as browsers drop them. */
export async function* decode(chunks: AsyncIterable<Buffer>, coding: string): AsyncIterable<Buffer> {
  let failure: unknown;
  const input = new ByteReader(
    (async function* () {
      try {
        yield* chunks;
      } catch (error) {
        throw (failure = error);
      }
    })(),
  );
  if ((await input.peek(1)).length === 0) return;
  try {
    yield* DECODERS.get(coding)!(input);
  } catch (error) {
    if (error === failure) throw error;
    const problem = `the ${coding} body can't be decoded (${toError(error).message})`;
    throw damaged(`${problem}. \`decompress: false\` gives its bytes as they were sent`, codeOf(error));
  }
  // To the end, since the message itself may yet turn out to be cut short.
  while (await input.next());
}

/** Whether a gzip body holds a gzip file in turn, as when a server compresses all that it sends. */
export async function holdsGzip(input: ByteReader): Promise<boolean> {
  const start = await input.peek(SNIFF_BYTES);
  try {
    return isGzip(zlib.gunzipSync(start, { finishFlush: zlib.constants.Z_SYNC_FLUSH }));
  } catch {
    return false;
  }
}

/** A gzip body as it is. It fails where decoding it would. */
export async function* checkedGzip(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  const seen: Buffer[] = [];
  async function* noted(): AsyncIterable<Buffer> {
    for await (const chunk of chunks) {
      seen.push(chunk);
      yield chunk;
    }
  }
  const decoded = decode(noted(), 'gzip')[Symbol.asyncIterator]();
  try {
    while (!(await decoded.next()).done) yield* seen.splice(0);
    yield* seen;
  } finally {
    await decoded.return?.();
  }
}
