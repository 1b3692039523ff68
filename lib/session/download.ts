import { finished, pipeline } from 'node:stream/promises';
import { contentLengthOf } from '../models/fields.js';
import { HTTPError, type StreamedResponse } from '../models/response.js';
import { writeToPath } from '../values/write-file.js';
import type { DownloadOptions } from './options.js';

/** Streams a response to a path. A regular file appears only when whole. */
export async function saveToFile(
  response: StreamedResponse,
  path: string,
  onProgress: DownloadOptions['onProgress'],
): Promise<void> {
  const total = response.answer.savedBytes ?? contentLengthOf(response.answer.reply.headers);
  async function* counted(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    let transferred = 0;
    for await (const chunk of chunks) {
      yield chunk;
      transferred += chunk.length;
      if (transferred !== total)
        onProgress?.({ transferred, total, percent: total ? transferred / total : 0 });
    }
    onProgress?.({ transferred, total: transferred, percent: 1 });
  }

  const failure = new AbortController();
  finished(response.body).catch((error: unknown) => failure.abort(error));
  try {
    if (!response.ok) throw new HTTPError(response);
    const { signal } = failure;
    await writeToPath(path, (file) => pipeline(response.body, counted, file), { signal });
  } catch (error) {
    response.body.destroy();
    throw error;
  }
}
