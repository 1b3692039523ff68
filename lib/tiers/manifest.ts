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
  /** Set from a failed request for the rest until more bytes come. */
  readonly hasFailed?: boolean | undefined;
}

/** A part's key starts with this much of its response's, and so is no longer than a store has had to take. */
const PREFIX_LENGTH = 40;

export function manifestKeyOf(key: string): string {
  return `${prefixOf(key)}parts`;
}

export function segmentKeyOf(
  { head, version }: { head: { key: string }; version: string },
  { start, end }: Extent,
): string {
  return prefixOf(head.key) + shortSha256(`${version} ${start} ${end}`, 22);
}

/** Whether a record is a manifest or a segment. */
export function isPartKey(key: string): boolean {
  return key.includes('.');
}

export function isPartOf(partKey: string, key: string): boolean {
  return partKey.startsWith(prefixOf(key));
}

function prefixOf(key: string): string {
  return `${key.slice(0, PREFIX_LENGTH)}.`;
}

export function encodeManifest({ version, total, segments, reply, hasFailed }: Manifest): Buffer {
  return Buffer.from(JSON.stringify({ version, total, segments, reply, hasFailed }));
}

export function parseManifest(bytes: Buffer | undefined): Manifest | undefined {
  try {
    const { version, total, segments, reply, hasFailed } = JSON.parse(String(bytes)) as Manifest;
    const isInside = ({ start, end }: Extent) =>
      [start, end, total].every(Number.isSafeInteger) && start >= 0 && start < end && end <= total;
    const isSound = typeof version === 'string' && segments.every(isInside) && (!reply || isInside(reply));
    return isSound ? { version, total, segments, reply, hasFailed } : undefined;
  } catch {
    return undefined;
  }
}
