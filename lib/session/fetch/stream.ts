/** The body of a `Response`. */
import type { Readable } from 'node:stream';
import { Content } from '../../models/content.js';
import { SessionError } from '../../models/errors.js';
import { onAbort } from '../../values/abort.js';

/** `fetch` fails with a `TypeError` whose `cause` says what happened. An abort's reason stays as it is. */
export function toFetchError(error: unknown, message = 'fetch failed'): unknown {
  return error instanceof SessionError ? new TypeError(message, { cause: error }) : error;
}

/** A stream that nobody can read any more gives up its socket or its file. */
const abandoned = new FinalizationRegistry<Readable>((source) => source.destroy());

/** What to make a `Response` of. An abort fails it until it has been read. */
export function toBody(
  body: Content | Readable,
  signal: AbortSignal | undefined,
): Uint8Array | ReadableStream<Uint8Array> {
  if (!(body instanceof Content)) return streamOf(body, signal);
  // `Response` copies bytes that it is given.
  return signal ? abortable(body.bytes, signal) : body.bytes;
}

/** It has nothing to free, so it looks at the signal when it is read and needs no listener. */
function abortable(bytes: Uint8Array, signal: AbortSignal): ReadableStream<Uint8Array> {
  return new ReadableStream({
    type: 'bytes',
    pull(controller) {
      if (signal.aborted) return controller.error(signal.reason);
      if (bytes.length > 0) controller.enqueue(new Uint8Array(bytes));
      controller.close();
      controller.byobRequest?.respond(0);
    },
  });
}

function streamOf(source: Readable, signal: AbortSignal | undefined): ReadableStream<Uint8Array> {
  const chunks = source[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
  const stream = new ReadableStream({
    type: 'bytes',
    start: (controller) => passOnFailure(source, signal, new WeakRef(controller)),
    async pull(controller) {
      try {
        const { done, value } = await chunks.next();
        signal?.throwIfAborted();
        // A copy, since a byte stream takes over the whole buffer, which may be a pool.
        if (!done) return controller.enqueue(new Uint8Array(value));
        controller.close();
        controller.byobRequest?.respond(0);
      } catch (error) {
        source.destroy();
        controller.error(toFetchError(error, 'terminated'));
      }
    },
    cancel: () => void source.destroy(),
  });
  abandoned.register(stream, source);
  return stream;
}

/**
 * Fails the stream at once, though nobody is reading it.
 * Its controller is held weakly, or the socket and the signal would keep it from being collected.
 */
function passOnFailure(
  source: Readable,
  signal: AbortSignal | undefined,
  controller: WeakRef<{ error(reason: unknown): void }>,
): void {
  const fail = (error: unknown) => {
    controller.deref()?.error(signal?.aborted ? signal.reason : toFetchError(error, 'terminated'));
    source.destroy();
  };
  source.once('error', fail);
  if (signal?.aborted || source.errored) fail(source.errored);
  else if (signal && !source.destroyed)
    source.once(
      'close',
      onAbort(signal, () => fail(signal.reason)),
    );
}
