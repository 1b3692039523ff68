/** Tells the Unicode encodings from the bytes alone. */
import { isUtf8 } from 'node:buffer';

const BOMS = Object.entries({
  'utf-8': [0xef, 0xbb, 0xbf],
  'utf-32le': [0xff, 0xfe, 0, 0],
  'utf-32be': [0, 0, 0xfe, 0xff],
  'utf-16le': [0xff, 0xfe],
  'utf-16be': [0xfe, 0xff],
});

const REPLACEMENT = 0xfffd;

export function encodingOfBom(bytes: Buffer): string | undefined {
  const first = bytes[0]!;
  if (first > 0 && first < 0xef) return undefined;
  return BOMS.find(([, bom]) => bom.every((byte, at) => bytes[at] === byte))?.[0];
}

/** UTF-16 or UTF-32, by the zeros around a first character that is ASCII and matches `start` (RFC 4627 §3). */
export function wideEncodingOf(bytes: Buffer, start: RegExp): string | undefined {
  if (bytes.length % 2 !== 0 || (bytes[0] !== 0 && bytes[1] !== 0)) return undefined;
  const isStart = (unit: number) => unit < 0x80 && start.test(String.fromCharCode(unit));
  if (bytes.length % 4 === 0 && isStart(bytes.readUInt32LE())) return 'utf-32le';
  if (bytes.length % 4 === 0 && isStart(bytes.readUInt32BE())) return 'utf-32be';
  if (isStart(bytes.readUInt16LE())) return 'utf-16le';
  return isStart(bytes.readUInt16BE()) ? 'utf-16be' : undefined;
}

/** Whether it has more UTF-8 sequences than runs of stray bytes, since other encodings seldom form one. JSON wins a tie. */
export function isMostlyUtf8(bytes: Buffer): boolean {
  if (isUtf8(bytes)) return true;
  let balance = 0;
  let lastStrayAt = -Infinity;
  for (let at = 0; at < bytes.length; at++) {
    if (bytes[at]! < 0x80) continue;
    const length = sequenceLengthAt(bytes, at);
    if (length > 0) {
      balance++;
      at += length - 1;
    } else {
      if (lastStrayAt !== at - 1) balance--;
      lastStrayAt = at;
    }
  }
  return balance > 0 || (balance === 0 && /^\s*[[{"]/.test(bytes.toString('latin1', 0, 64)));
}

/** 0 if no sequence of several bytes starts there. */
function sequenceLengthAt(bytes: Buffer, at: number): number {
  const lead = bytes[at]!;
  const length = lead < 0xc2 || lead > 0xf4 ? 0 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  for (let next = at + 1; next < at + length; next++) if ((bytes[next] ?? 0) >> 6 !== 0b10) return 0;
  return length;
}

/** The text, without its BOM. JSON comes in UTF-32 now and then, but the Encoding standard leaves it out. */
export function decodeUtf32(bytes: Buffer, isBigEndian: boolean): string {
  let text = '';
  for (let at = 0; at < bytes.length; at += 4) {
    const point =
      at + 4 > bytes.length ? REPLACEMENT : isBigEndian ? bytes.readUInt32BE(at) : bytes.readUInt32LE(at);
    const isCharacter = point < 0xd800 || (point > 0xdfff && point <= 0x10ffff);
    if (at > 0 || point !== 0xfeff) text += String.fromCodePoint(isCharacter ? point : REPLACEMENT);
  }
  return text;
}
