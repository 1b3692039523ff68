import { Readable } from 'node:stream';
import { LARGE_BODY_BYTES } from '../tiers/tiers.js';
import { ignore } from '../values/queue.js';
import type { Flight } from './flight.js';

const READ_AHEAD_BYTES = 64 * 1024;

/** Takes the chunks of a body as they are delivered. It may stop early; they throw if the body fails. */
export type Sink = (chunks: AsyncIterable<Buffer>) => Promise<void>;

/**
 * Streams a body to its caller, and to `sink`, at the pace of the slower. The stream ends once the sink is done.
 *
 * The start of a body that is being stored is read ahead of the caller, so that calls waiting for the same
 * response don't depend on whether this one reads.
 */
export function relay(source: AsyncIterable<Buffer>, flight: Flight, sink: Sink | undefined): Readable {
  let wake = ignore;
  const output = new Readable({
    highWaterMark: READ_AHEAD_BYTES,
    read: () => wake(),
    destroy(error, done) {
      wake();
      done(error);
    },
  });
  // The caller hears of a failure by reading. One that never reads must not crash the process.
  output.on('error', ignore);

  let failure: Error | undefined;
  async function* deliver(): AsyncGenerator<Buffer> {
    let size = 0;
    try {
      for await (const chunk of source) {
        const isRead = new Promise<void>((resolve) => (wake = resolve));
        // A copy, since the caller may change it while the sink still holds it.
        const wantsMore = output.destroyed || output.push(sink ? Buffer.from(chunk) : chunk);
        if (!sink || (size += chunk.length) > LARGE_BODY_BYTES) {
          flight.land({ kind: 'nothing' });
          if (!wantsMore && !output.destroyed) await isRead;
          if (output.destroyed) throw new Error('The stream was closed early');
        }
        yield chunk;
      }
    } catch (error) {
      throw (failure = error as Error);
    }
  }

  async function pump(): Promise<void> {
    const chunks = deliver();
    try {
      // Without `return`, so that a sink that stops early doesn't end the caller's stream.
      await sink?.({ [Symbol.asyncIterator]: () => ({ next: () => chunks.next() }) });
      while (!(await chunks.next()).done);
    } catch (error) {
      failure ??= error as Error;
      await chunks.return(undefined);
    }
    flight.finish();
    if (failure) output.destroy(failure);
    else output.push(null);
  }

  void pump();
  return output;
}
