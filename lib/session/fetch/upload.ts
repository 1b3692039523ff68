import { Readable } from 'node:stream';
import { isUint8Array } from 'node:util/types';
import { invalidSecret } from '../../values/check.js';
import { ignore } from '../../values/queue.js';
import { toReadable } from '../body.js';

type Source = AsyncIterable<Uint8Array | string> & Partial<Pick<ReadableStream, 'locked' | 'getReader'>>;

/** What is left of a stream that was read would go out as if it were the whole body. */
export function checkUnread(source: Source): void {
  if (source.locked === true || Readable.isDisturbed(source as Readable)) {
    throw new TypeError('Invalid `body`: the stream has already been read, or is locked');
  }
}

/** A stream to send. Destroying it cancels its source, even during a read, and with the reason of an abort. */
export function toUpload(source: Source, signal: AbortSignal | undefined): Readable {
  if (!source.getReader) return toReadable(source);
  const reader = (source as ReadableStream<unknown>).getReader();
  const upload = new Readable({
    read() {
      const pass = ({ done, value }: { done: boolean; value?: unknown }) => {
        if (done) this.push(null);
        else if (isUint8Array(value) || typeof value === 'string') this.push(value);
        else throw invalidSecret('body', value, 'a stream of bytes');
      };
      reader
        .read()
        .then(pass)
        .catch((error: unknown) => this.destroy(error as Error));
    },
    destroy(error, done) {
      reader.cancel(signal?.aborted ? signal.reason : error).catch(ignore);
      done(error);
    },
  });
  return upload.on('error', ignore);
}

/** Only the standard's own check tells: it refuses a body made from a stream in `no-cors` mode. */
export function hasStreamBody(request: Request): boolean {
  if (!request.body || request.bodyUsed) return false;
  const copy = request.clone();
  try {
    const probe = new Request(copy, {
      mode: 'no-cors',
      method: 'POST',
      signal: null,
      cache: 'default',
    } as RequestInit);
    void probe.body?.cancel().catch(ignore);
    return false;
  } catch {
    void copy.body?.cancel().catch(ignore);
    return true;
  }
}
