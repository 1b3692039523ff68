import zlib from 'node:zlib';
import { getTokens, type Fields } from '../../models/fields.js';
import { codeOf, toError } from '../../values/check.js';
import { CANCELLED } from '../failures.js';
import { ByteReader, damaged } from './byte-reader.js';
import { drive, gunzip, inflate, isGzip } from './deflate.js';
import { unzstd } from './zstd.js';

type Decoder = (input: ByteReader) => AsyncIterable<Buffer>;

/** Whoever waits for a body. */
interface Reader {
  readonly isCancelled: boolean;
}

// got's own knows neither `x-gzip` nor stacked codings, and takes some raw deflate for zlib.
const DECODERS = new Map<string, Decoder>([
  ['gzip', gunzip],
  ['x-gzip', gunzip],
  ['deflate', inflate],
  ['br', (input) => drive(zlib.createBrotliDecompress(), input)],
  ['zstd', unzstd],
]);

const MAX_CODINGS = 3;

/** Of input that gives no output, such as junk after the data. `maxBodySize` counts only output. */
const MAX_IDLE_BYTES = 1024 * 1024;

/** Enough for a gzip header and the code tables that come before the first bytes. */
const SNIFF_BYTES = 4096;

/** A response's codings, in the order to undo them. There are none unless all of them can be undone. */
export function codingsOf(fields: Fields, name: 'content-encoding' | 'transfer-encoding'): string[] {
  const codings = getTokens(fields, name).filter((coding) => coding !== 'identity' && coding !== 'chunked');
  return codings.length <= MAX_CODINGS && codings.every((coding) => DECODERS.has(coding))
    ? codings.reverse()
    : [];
}

/** Undoes the `Content-Encoding` of a body that no request is waiting for. */
export function decodeAll(chunks: AsyncIterable<Buffer>, fields: Fields): AsyncIterable<Buffer> {
  const codings = codingsOf(fields, 'content-encoding');
  return codings.reduce((coded, coding) => decode(coded, coding, { isCancelled: false }), chunks);
}

/** Undoes one coding. Bytes after the end of its data are dropped, as browsers drop them. */
export async function* decode(
  chunks: AsyncIterable<Buffer>,
  coding: string,
  reader: Reader,
  decoder = DECODERS.get(coding)!,
): AsyncIterable<Buffer> {
  let failure: unknown;
  let idleBytes = 0;
  async function* counted(): AsyncIterable<Buffer> {
    try {
      for await (const chunk of chunks) {
        idleBytes += chunk.length;
        yield chunk;
        if (idleBytes > MAX_IDLE_BYTES) throw damaged(`over 1 MiB of the ${coding} body holds no data`);
      }
    } catch (error) {
      throw (failure = error);
    }
  }
  const input = new ByteReader(counted(), () => {
    if (reader.isCancelled) throw (failure = new Error(CANCELLED));
  });
  if ((await input.peek(1)).length === 0) return;
  try {
    for await (const chunk of decoder(input)) {
      idleBytes = 0;
      yield chunk;
    }
  } catch (error) {
    if (error === failure) throw error;
    const problem = `the ${coding} body can't be decoded (${toError(error).message})`;
    throw damaged(`${problem}. \`decompress: false\` gives its bytes as they were sent`, codeOf(error));
  }
  // To the end, since the message itself may yet turn out to be cut short.
  while (await input.next());
}

/** Whether a body is gzip once only. A server that compresses all that it sends has put the file inside it. */
export async function isGzipOnce(input: ByteReader): Promise<boolean> {
  const start = await input.peek(SNIFF_BYTES);
  try {
    return isGzip(start) && !isGzip(zlib.gunzipSync(start, { finishFlush: zlib.constants.Z_SYNC_FLUSH }));
  } catch {
    return true;
  }
}

/** A gzip body as it is. It fails unless it is a whole file, trailer included. */
export async function* checkedGzip(chunks: AsyncIterable<Buffer>, reader: Reader): AsyncIterable<Buffer> {
  const seen: Buffer[] = [];
  async function* noted(): AsyncIterable<Buffer> {
    for await (const chunk of chunks) {
      seen.push(chunk);
      yield chunk;
    }
  }
  const decoded = decode(noted(), 'gzip', reader, (input) => gunzip(input, true))[Symbol.asyncIterator]();
  try {
    while (!(await decoded.next()).done) yield* seen.splice(0);
    yield* seen;
  } finally {
    await decoded.return?.();
  }
}
