import { createRequire } from 'node:module';
import type * as Encodings from '@exodus/bytes/encoding.js';

// Loaded on demand, since nearly every body is UTF-8. Node 20's own TextDecoder gets windows-1252 wrong.
const require = createRequire(import.meta.url);
export const encodings = () => require('@exodus/bytes/encoding.js') as typeof Encodings;
export const sniffHtml = (bytes: Uint8Array) =>
  (require('html-encoding-sniffer') as (bytes: Uint8Array, options: object) => string)(bytes, {
    defaultEncoding: '',
  });
