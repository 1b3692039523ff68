import { finished, pipeline } from 'node:stream/promises';
import { expectedSizeOf, isFromCache } from '../models/answer.js';
import { HTTPError, type StreamedResponse } from '../models/response.js';
import { writeToPath } from '../values/write-file.js';
import type { DownloadOptions } from './options.js';

/** Streams a response to a path. A regular file appears only when whole. */
export async function saveToFile(
  response: StreamedResponse,
  path: string,
  onProgress: DownloadOptions['onProgress'],
): Promise<void> {
  const { answer } = response;
  const total = expectedSizeOf(answer);
  // The progress of a resumed download starts where it had stopped.
  const resumedAt = isFromCache(answer) ? 0 : (answer.savedBytes ?? 0);
  const report = (transferred: number) =>
    onProgress?.({ transferred, total, percent: total ? transferred / total : 0 });
  async function* counted(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    let transferred = 0;
    if (resumedAt > 0) report(resumedAt);
    for await (const chunk of chunks) {
      yield chunk;
      transferred += chunk.length;
      if (transferred > resumedAt && transferred !== total) report(transferred);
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
