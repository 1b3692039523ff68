/** How the parts of a response are named and listed in a store. */
import type { Extent } from '../values/extents.js';
import { shortSha256 } from '../values/hash.js';

/** What is held of one version of a body. */
export interface Manifest {
  /** Equal for the parts that may be combined. */
  readonly version: string;
  readonly total: number;
  /** Disjoint, and oldest first. */
  readonly segments: readonly Extent[];
  /** The latest 206, with the `Range` that it answered. A server may send less than it is asked for. */
  readonly reply?: (Extent & { readonly range: string }) | undefined;
}

export function manifestKeyOf(key: string): string {
  return `${key}.parts`;
}

export function segmentKeyOf(
  { head, version }: { head: { key: string }; version: string },
  { start, end }: Extent,
): string {
  return `${head.key}.${shortSha256(`${version} ${start} ${end}`, 24)}`;
}

/** Whether a record is a manifest or a segment. */
export function isPartKey(key: string): boolean {
  return key.includes('.');
}

/** The key of the response that a record is, or is a part of. */
export function wholeKeyOf(key: string): string {
  return key.split('.', 1)[0]!;
}

export function parseManifest(bytes: Buffer | undefined): Manifest | undefined {
  try {
    const { version, total, segments, reply } = JSON.parse(String(bytes)) as Manifest;
    const isInside = ({ start, end }: Extent) =>
      [start, end, total].every(Number.isSafeInteger) && start >= 0 && start < end && end <= total;
    const isSound = typeof version === 'string' && segments.every(isInside) && (!reply || isInside(reply));
    return isSound ? { version, total, segments, reply } : undefined;
  } catch {
    return undefined;
  }
}
