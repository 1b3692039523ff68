import type { ClientRequest } from 'node:http';
import { MAX_TIMER_MS } from '../values/duration.js';
import { readPastFailedWrites } from './resets.js';

/** For an upload that goes on after its response, where the call has no timeout. */
const UNATTENDED_TIMEOUT_MS = 30_000;

/** How long an upload that goes on after its response may make no progress. */
export function unattendedTimeoutOf(timeoutMs: number): number {
  return timeoutMs > MAX_TIMER_MS ? UNATTENDED_TIMEOUT_MS : timeoutMs;
}

/** Prepares a request with a body for a response that comes before all of it has gone up. */
export function expectEarlyResponse(outgoing: ClientRequest, timeoutMs: number): void {
  outgoing.once('socket', readPastFailedWrites).once('response', (incoming) => {
    const { socket, statusCode = 0 } = incoming;
    incoming.once('end', () => {
      if (outgoing.writableFinished) return;
      // A refusal ends the upload. After a success it goes on, for as long as it makes progress.
      const giveUp = () => void socket.destroy();
      if (statusCode >= 300) return giveUp();
      socket.setTimeout(unattendedTimeoutOf(timeoutMs), giveUp);
      outgoing.prependOnceListener('finish', () => socket.setTimeout(0, giveUp));
    });
  });
}
