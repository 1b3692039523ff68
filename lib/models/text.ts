import { isAscii, isUtf8 } from 'node:buffer';
import { invalid } from '../values/check.js';
import { getField, isJsonType, mediaTypeOf, type Fields } from './fields.js';
import { encodings, sniffHtml } from './legacy-encodings.js';

const CHARSET = /;\s*charset\s*=\s*["']?\s*([\w.:-]+)/i;
const XML_DECLARATION = /^\s*<\?xml[^>]*?\sencoding\s*=\s*["']([\w.:-]+)["']/;
const DECLARATION_BYTES = 1024;

/** The BOM, then the header, then an HTML or XML declaration, then UTF-8 if valid, else windows-1252. */
export function detectEncoding(bytes: Buffer, fields: Fields): string {
  return (
    fromBom(bytes) ??
    fromLabel(CHARSET.exec(getField(fields, 'content-type') ?? '')?.[1]) ??
    fromDeclaration(bytes, mediaTypeOf(fields)) ??
    (isUtf8(bytes) ? 'utf-8' : 'windows-1252')
  );
}

export function parseEncoding(label: unknown): string {
  const encoding = typeof label === 'string' ? fromLabel(label) : undefined;
  if (encoding === undefined)
    throw invalid('encoding', label, "a label of the Encoding standard, such as 'shift_jis'");
  return encoding;
}

function fromBom(bytes: Buffer): string | undefined {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return 'utf-8';
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  return bytes[0] === 0xfe && bytes[1] === 0xff ? 'utf-16be' : undefined;
}

function fromLabel(label: string | undefined): string | undefined {
  if (!label) return undefined;
  if (/^utf-?8$/i.test(label)) return 'utf-8';
  const name = encodings().normalizeEncoding(label) ?? encodings().normalizeEncoding(label.replace('_', '-'));
  // The Encoding standard maps some labels to one that turns the whole text into a single U+FFFD.
  return name === null || name === 'replacement' ? undefined : name;
}

function fromDeclaration(bytes: Buffer, mediaType: string): string | undefined {
  if (isJsonType(mediaType)) return undefined;
  const start = bytes.toString('latin1', 0, DECLARATION_BYTES);
  const mayBeHtml = (mediaType === '' || mediaType.includes('html')) && /<meta/i.test(start);
  const declared = fromLabel(XML_DECLARATION.exec(start)?.[1] ?? (mayBeHtml ? sniffHtml(bytes) : undefined));
  // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
  return declared?.startsWith('utf-16') ? 'utf-8' : declared;
}

/** The text, without its BOM. */
export function decode(bytes: Buffer, encoding: string): string {
  if (encoding !== 'utf-8') return new (encodings().TextDecoder)(encoding).decode(bytes);
  if (isAscii(bytes)) return bytes.toString('latin1');
  return bytes.toString('utf8', fromBom(bytes) === 'utf-8' ? 3 : 0);
}
