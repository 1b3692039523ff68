import { createCipheriv, hash } from 'node:crypto';
import { readFileSync } from 'node:fs';

export const MB = 1024 * 1024;

/** Bytes that look random, so that a part in the wrong place shows, and are the same for a seed. */
export function bytesFrom(seed, size) {
  const key = hash('sha256', String(seed), 'buffer');
  return createCipheriv('aes-256-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(size));
}

export function digestOf(bytesOrPath) {
  return hash('sha1', typeof bytesOrPath === 'string' ? readFileSync(bytesOrPath) : bytesOrPath);
}

/**
 * Makes the world's origin serve `file.body` with ranges. The next response stops after `file.cutAt` bytes, or
 * falls silent after `file.stallAt`. `file.alter` may replace the answer to a range request.
 */
export function serveFile(world, body, headers = { etag: '"v1"' }) {
  const file = { body, headers, obeysIfRange: true, ranges: [] };
  file.part = (start, end = file.body.length) => ({
    status: 206,
    headers: { ...file.headers, 'content-range': `bytes ${start}-${end - 1}/${file.body.length}` },
    body: file.body.subarray(start, end),
  });
  file.whole = () => ({ status: 200, headers: file.headers, body: file.body });

  const answerTo = ({ range, 'if-range': condition, 'if-none-match': tag }) => {
    if (tag && tag === file.headers.etag)
      return { status: 304, headers: file.headers, body: Buffer.alloc(0) };
    const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(range) ?? [];
    const isCurrent = [undefined, file.headers.etag, file.headers['last-modified']].includes(condition);
    if (first === undefined || (file.obeysIfRange && !isCurrent)) return file.whole();
    const size = file.body.length;
    const start = first ? Number(first) : size - Number(last);
    return file.alter?.(start) ?? file.part(start, first && last ? Math.min(size, Number(last) + 1) : size);
  };
  file.handler = (request, response) => {
    file.ranges.push(request.headers.range);
    const { status, headers, body, isChunked } = answerTo(request.headers);
    const { cutAt, stallAt } = file;
    file.cutAt = file.stallAt = undefined;
    response.writeHead(status, {
      date: world.date(),
      ...(!isChunked && { 'content-length': body.length }),
      ...headers,
    });
    if (cutAt !== undefined) response.write(body.subarray(0, cutAt), () => request.socket.end());
    else if (stallAt !== undefined) response.write(body.subarray(0, stallAt));
    else response.end(body);
  };
  /** Where the latest request asked to start. */
  file.resumedAt = () => Number(/\d+/.exec(file.ranges.at(-1) ?? 'bytes=0-')[0]);
  world.serve(file.handler);
  return file;
}
