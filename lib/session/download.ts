import { randomUUID } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { mkdir, rename, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { contentLengthOf } from '../models/fields.js';
import { HTTPError, type StreamedResponse } from '../models/response.js';
import type { DownloadOptions } from './options.js';

/** Streams a response into a file, which appears only when whole. */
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

  const temporary = join(dirname(path), `.${basename(path).slice(0, 40)}.${randomUUID()}.part`);
  try {
    if (!response.ok) throw new HTTPError(response);
    await mkdir(dirname(path), { recursive: true });
    const file = createWriteStream(temporary, { flags: 'wx' });
    const isClosed = new Promise<void>((resolve) => file.once('close', () => resolve()));
    await pipeline(response.body, counted, file).finally(() => isClosed);
    await rename(temporary, path);
  } catch (error) {
    response.body.destroy();
    await rm(temporary, { force: true }).catch(() => undefined);
    throw error;
  }
}
