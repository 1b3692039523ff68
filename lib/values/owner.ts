import { readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { codeOf } from './check.js';
import { sha256 } from './hash.js';

/** The modes of what may hold responses or cookies. */
export const OWNER_ONLY = { file: 0o600, directory: 0o700 };

let host: string | undefined;

/** Equal for processes that can see each other's ids. */
function hostTag(): string {
  if (host !== undefined) return host;
  let container = '';
  try {
    container = readlinkSync('/proc/self/ns/pid');
  } catch {
    // Only Linux has it.
  }
  return (host = sha256(hostname() + container).slice(0, 8));
}

/** Names this process in the files that it would leave behind if it were killed. */
export function ownerTag(): string {
  return `${hostTag()}p${process.pid}`;
}

/** Whether a text starts with the tag of a process that is known to have ended. */
export function isOwnerGone(tagged: string): boolean {
  const [, tag, pid] = /^([\da-f]{8})p(\d+)/.exec(tagged) ?? [];
  if (tag !== hostTag()) return false;
  try {
    process.kill(Number(pid), 0);
    return false;
  } catch (error) {
    return codeOf(error) === 'ESRCH';
  }
}
