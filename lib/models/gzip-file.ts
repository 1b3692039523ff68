import { extname } from 'node:path';
import type { Message } from './entry.js';
import { getField, mediaTypeOf, type Fields } from './fields.js';
import { splitQuery } from './query.js';

const GZIP_NAME = /\.(gz|tgz|svgz|gzip)$/i;
const GZIP_TYPE = /^application\/(x-)?(gzip|gunzip|tgz|gtar-compressed|compressed-tar|tar\+gzip)$/;

/** Whether the file that a download saves is meant to be gzip: by its own name, the origin's, or the type. */
export function isGzipFile(fileName: string, { url, headers }: Pick<Message, 'url' | 'headers'>): boolean {
  const given = /filename\*?\s*=\s*"?([^";]+)/i.exec(getField(headers, 'content-disposition') ?? '')?.[1];
  const names = [splitQuery(url)[0].split('/').at(-1)!, given?.trim() ?? ''].filter((name) =>
    GZIP_NAME.test(name),
  );
  // Whoever saves `data.json.gz` as `out.json` expects the JSON.
  const isInner = (name: string) =>
    name === `${fileName}.gz` || (extname(fileName) !== '' && name.endsWith(`${extname(fileName)}.gz`));
  if (!GZIP_NAME.test(fileName) && names.some(isInner)) return false;
  return GZIP_NAME.test(fileName) || names.length > 0 || GZIP_TYPE.test(mediaTypeOf(headers));
}

export function isGzipEncoded(headers: Fields): boolean {
  return /^(x-)?gzip$/i.test(getField(headers, 'content-encoding') ?? '');
}
