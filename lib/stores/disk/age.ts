/**
 * The age of a file that a request may still need. The clock can step and the machine's uptime can't, so the
 * file also carries a stamp of the uptime, and is old only if both say so.
 */
import type { Stats } from 'node:fs';
import os from 'node:os';
import { ownerTag } from '../../values/owner.js';

/** A stamp wraps after 18 hours. One that is recent by chance only keeps its file until a later sweep. */
const PERIOD_S = 0x10000;
const STAMP = /u([\da-f]{4})/;

/** A sandbox may refuse to tell. */
function uptime(): number | undefined {
  try {
    return os.uptime();
  } catch {
    return undefined;
  }
}

/** Five characters, to put in a file's name or text; none if the uptime isn't known. */
export function uptimeStamp(): string {
  const now = uptime();
  return now === undefined ? '' : `u${(Math.floor(now) % PERIOD_S).toString(16).padStart(4, '0')}`;
}

/** Starts the name of a temporary file, so that a sweep can tell when it has been abandoned. */
export function temporaryPrefix(): string {
  return `${ownerTag()}-${uptimeStamp()}`;
}

/** `stamped` is the name or text that holds the file's stamp. Without one, the clock decides. */
export function isOlderThan(ms: number, { mtimeMs }: Stats, stamped: string): boolean {
  if (Date.now() - mtimeMs <= ms) return false;
  const [, stamp] = STAMP.exec(stamped) ?? [];
  const now = uptime();
  if (stamp === undefined || now === undefined) return true;
  return ((now + PERIOD_S - parseInt(stamp, 16)) % PERIOD_S) * 1000 > ms;
}
