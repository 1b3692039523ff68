import { readFile, rm } from 'node:fs/promises';
import { HTTPError } from '../../../lib/index.js';
import { STEP_HEADER } from './origin.js';

/** Each way in. It gives the response's status and headers, and its body as chunks. */
const WAYS_IN = {
  async get(session, url, options) {
    const { status, headers, body } = await session.get(url, options);
    return { status, headers, chunks: [body] };
  },

  async stream(session, url, options) {
    const { status, headers, body } = await session.stream(url, options);
    return { status, headers, chunks: body };
  },

  async fetch(session, url, { headers, signal, cacheMode }) {
    const response = await session.fetch(url, { headers, signal, cache: cacheMode });
    return { status: response.status, headers: response.headers, chunks: response.body };
  },

  async download(session, url, options, file) {
    try {
      const { status, headers } = await session.download(url, file, options);
      return { status, headers, chunks: [await readFile(file)] };
    } catch (error) {
      if (!(error instanceof HTTPError)) throw error;
      return { status: error.status, headers: error.response.headers, chunks: [] };
    } finally {
      await rm(file, { force: true });
    }
  },
};

/** The same for every way in, so that they all share one entry. */
export function headersFor({ index }) {
  return { accept: '*/*', [STEP_HEADER]: String(index) };
}

/** Makes a call, and reads its body as the step says. What it finds goes into `call`. */
export async function makeCall(call, { session, url, file, signal, resumed, answerOf, bodyOf }) {
  const options = {
    headers: headersFor(call),
    signal,
    ...(call.mode !== 'default' && { cacheMode: call.mode }),
    ...(call.tag !== 'none' && { tags: [call.tag] }),
  };
  const { status, headers, chunks } = await WAYS_IN[call.via](session, url, options, file);
  Object.assign(call, { status, answer: answerOf(headers) });
  if (call.reader === 'late') await resumed();

  const expected = status === 200 && call.answer ? bodyOf(call.answer.version) : Buffer.alloc(0);
  let offset = 0;
  for await (const chunk of chunks) {
    if (!expected.subarray(offset, offset + chunk.length).equals(chunk)) call.wrongFrom ??= offset;
    offset += chunk.length;
    if (call.reader === 'abandons') return;
  }
  if (offset < expected.length) call.wrongFrom ??= offset;
  call.isRead = true;
}
