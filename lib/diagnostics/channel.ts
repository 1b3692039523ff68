import { channel } from 'node:diagnostics_channel';
import { debuglog } from 'node:util';
import { printable } from '../values/printable.js';
import { linesOf } from './lines.js';
import type { DiagnosticMessage } from './messages.js';

export const CHANNEL_NAME = 'cached-session';

const messages = channel(CHANNEL_NAME);
const debug = debuglog(CHANNEL_NAME);
const isDebugging = debug.enabled;

/** Ask before making a message: this is all that a call pays while no one listens. */
export function isObserved(): boolean {
  return isDebugging || messages.hasSubscribers;
}

export function publish(message: DiagnosticMessage): void {
  // Not as a subscriber, or two copies of the package would each print the other's lines.
  if (isDebugging) for (const line of linesOf(message)) debug('%s', printable(line));
  messages.publish(message);
}
