import { isAscii } from 'node:buffer';
import { invalid } from '../values/check.js';
import { getField, isJsonType, mediaTypeOf, type Fields } from './fields.js';
import { encodings, sniffHtml } from './legacy-encodings.js';
import { decodeUtf32, encodingOfBom, isMostlyUtf8, wideEncodingOf } from './unicode.js';

const CHARSET = /;\s*charset\s*=\s*(?:["']\s*)?([\w.:-]+)/i;
const XML_DECLARATION = /^\s*<\?xml[^>]*?\sencoding\s*=\s*["']([\w.:-]+)["']/;
/** Common labels that the Encoding standard lacks. */
const CODE_PAGES = new Map([
  ['874', 'windows-874'],
  ['932', 'shift_jis'],
  ['936', 'gbk'],
  ['949', 'euc-kr'],
  ['950', 'big5'],
]);

const DECLARATION_BYTES = 1024;

const JSON_START = /[\s{["\dtfn-]/;
const DOCUMENT_START = /[\s{[<]/;

/** The BOM, then the header, then an HTML or XML declaration, then UTF-8 if it mostly is, else windows-1252. */
export function detectEncoding(bytes: Buffer, fields: Fields): string {
  const marked = encodingOfBom(bytes);
  if (marked) return marked;
  const mediaType = mediaTypeOf(fields);
  const isJson = isJsonType(mediaType);
  const named = fromLabel(CHARSET.exec(getField(fields, 'content-type') ?? '')?.[1]);
  // JSON holds no NUL whatever its header says, and `utf-16` names no byte order.
  const mayBeWide = isJson || named === undefined || isWide(named);
  return (
    (mayBeWide ? wideEncodingOf(bytes, isJson ? JSON_START : DOCUMENT_START) : undefined) ??
    named ??
    (isJson ? undefined : fromDeclaration(bytes, mediaType)) ??
    (isMostlyUtf8(bytes) ? 'utf-8' : 'windows-1252')
  );
}

export function parseEncoding(label: unknown): string {
  const encoding = typeof label === 'string' ? fromLabel(label) : undefined;
  if (encoding === undefined)
    throw invalid('encoding', label, "a label of the Encoding standard, such as 'shift_jis'");
  return encoding;
}

function isWide(encoding: string): boolean {
  return encoding.startsWith('utf-16') || encoding.startsWith('utf-32');
}

function fromLabel(label: string | undefined): string | undefined {
  if (!label) return undefined;
  if (/^utf-?8$/i.test(label)) return 'utf-8';
  if (/^utf-32(?:[bl]e)?$/i.test(label)) return /be$/i.test(label) ? 'utf-32be' : 'utf-32le';
  const [, codePage = ''] = /^(?:cp|ms|windows-)(\d+)$/i.exec(label) ?? [];
  label = CODE_PAGES.get(codePage) ?? label;
  const name = encodings().normalizeEncoding(label) ?? encodings().normalizeEncoding(label.replace('_', '-'));
  // The Encoding standard maps some labels to one that turns the whole text into a single U+FFFD.
  return name === null || name === 'replacement' ? undefined : name;
}

function fromDeclaration(bytes: Buffer, mediaType: string): string | undefined {
  const start = bytes.toString('latin1', 0, DECLARATION_BYTES);
  const mayBeHtml = (mediaType === '' || mediaType.includes('html')) && /<meta/i.test(start);
  const declared = fromLabel(XML_DECLARATION.exec(start)?.[1] ?? (mayBeHtml ? fromMeta(start) : undefined));
  // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
  return declared && isWide(declared) ? 'utf-8' : declared;
}

function fromMeta(html: string): string | undefined {
  try {
    return sniffHtml(Buffer.from(html, 'latin1'));
  } catch {
    // The sniffer throws on a `content` that ends where its charset should begin. A later tag still counts.
    const tags = html.replace(/<!--.*?(?:-->|$)/gs, '').split(/(?=<meta)/i);
    return tags.length > 1 ? tags.map(fromMeta).find(Boolean) : undefined;
  }
}

/** The text, without its BOM. */
export function decode(bytes: Buffer, encoding: string): string {
  if (encoding === 'utf-8') {
    if (isAscii(bytes)) return bytes.toString('latin1');
    return bytes.toString('utf8', encodingOfBom(bytes) === 'utf-8' ? 3 : 0);
  }
  if (encoding.startsWith('utf-32')) return decodeUtf32(bytes, encoding === 'utf-32be');
  return new (encodings().TextDecoder)(encoding).decode(bytes);
}
