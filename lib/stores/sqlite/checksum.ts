import { createCipheriv, createSecretKey } from 'node:crypto';
import { crc32 } from 'node:zlib';

/** Past this size GMAC is worth its set-up: it is twice as fast as the CRC-32 of a system's zlib. */
const MAX_CRC_BYTES = 16 * 1024;

/** It finds damage, not tampering, so its key is no secret. */
const KEY = createSecretKey(Buffer.alloc(16));

/** A checksum of some data, and of a label that says where the data belongs. Text is short, so it always gets a CRC. */
export function checksumOf(label: string, data: string | Uint8Array): number {
  const seed = crc32(label);
  if (typeof data === 'string' || data.byteLength <= MAX_CRC_BYTES) return crc32(data, seed);
  const nonce = Buffer.alloc(12);
  nonce.writeUInt32BE(seed);
  const cipher = createCipheriv('aes-128-gcm', KEY, nonce).setAAD(data);
  cipher.final();
  return cipher.getAuthTag().readUInt32BE();
}
