import { once } from 'node:events';
import { StringDecoder } from 'node:string_decoder';
import { HTTPError } from '../models/response.js';
import { expectedSizeOf } from '../models/answer.js';
import type { StreamedResponse } from '../models/response.js';
import type { DownloadProgress } from '../session/options.js';
import { printable } from '../values/printable.js';
import type { Command, Context } from './context.js';
import { formatExpiry, printError, type Progress } from './output.js';
import { callOptionsOf } from './request.js';

export const get: Command = async (context) => {
  const response = await fetchBody(context);
  context.progress.clear();
  const { status, statusText, cacheStatus, source, cacheReason, expiresAt, expiresIn, request } = response;
  if (context.flags.json) {
    printError(
      JSON.stringify({
        url: request.showUrl(response.url),
        status,
        cacheStatus,
        source,
        cacheReason,
        expiresAt,
      }),
    );
  } else {
    const outcome = response.fromCache ? `${cacheStatus} from ${source}` : cacheStatus;
    const expiry =
      expiresIn === null ? '' : `, expires ${formatExpiry(expiresAt?.getTime() ?? null, Date.now())}`;
    printError(`${status} ${statusText}: ${outcome}${cacheReason ? ` (${cacheReason})` : ''}${expiry}`);
  }
  return response.ok ? 0 : 1;
};

async function fetchBody({ operand, flags, session, progress }: Context): Promise<StreamedResponse> {
  const options = await callOptionsOf(flags);
  if (flags.output === undefined || flags.output === '-') {
    const response = await session.stream(operand!, options);
    await printBody(response, progress);
    return response;
  }
  const onProgress = ({ transferred, total }: DownloadProgress) => progress.bytes(transferred, total);
  return session.download(operand!, flags.output, { ...options, onProgress }).catch((error: unknown) => {
    if (error instanceof HTTPError) return (error as HTTPError<StreamedResponse>).response;
    throw error;
  });
}

/** A pipe or a file gets the bytes as they are. A terminal gets text that it can't mistake for commands. */
async function printBody({ body, answer }: StreamedResponse, progress: Progress): Promise<void> {
  const { stdout } = process;
  const total = expectedSizeOf(answer);
  const decoder = new StringDecoder();
  let transferred = 0;
  let endsLine = true;
  for await (const chunk of body as AsyncIterable<Buffer>) {
    if (!stdout.isTTY) progress.bytes((transferred += chunk.length), total);
    const output = stdout.isTTY
      ? decoder
          .write(chunk)
          .replace(/\r(?=\n|$)/g, '')
          .replace(/[^\n\t]+/g, printable)
      : chunk;
    endsLine = chunk.at(-1) === 0x0a;
    if (!stdout.write(output)) await once(stdout, 'drain');
  }
  if (stdout.isTTY && !endsLine) stdout.write('\n');
}
