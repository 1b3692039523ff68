import { hash } from 'node:crypto';

export function sha256(data: string | Uint8Array): string {
  return hash('sha256', data, 'hex');
}

/** The first `length` digits, an even number. A slice of the whole would keep all of it in memory. */
export function shortSha256(data: string, length: number): string {
  return hash('sha256', data, 'buffer').toString('hex', 0, length / 2);
}
