import type { ClientHttp2Stream } from 'node:http2';
import { Readable } from 'node:stream';
import { ignore } from '../../values/queue.js';

/**
 * A response's body, which ends only after END_STREAM. Node's own stream also ends after some resets and when its
 * socket is lost, and it drops the unread part of a whole response if either follows.
 */
export class ResponseBody extends Readable {
  /** Whether all of it has arrived, read or not. */
  isComplete = false;

  #failure: Error | undefined;

  constructor(
    private readonly source: ClientHttp2Stream,
    private readonly cancel: () => void,
  ) {
    super();
    // It may fail before anyone reads it.
    this.on('error', ignore);
    source.on('data', (chunk: Buffer) => this.push(chunk) || this.isComplete || source.pause());
    // No event tells END_STREAM from a reset. But only for END_STREAM is the end pushed before the stream is closed.
    const push = source.push.bind(source);
    source.push = (chunk: Buffer | null) => {
      const wantsMore = push(chunk);
      if (chunk !== null || source.destroyed) return wantsMore;
      // Node would keep a closed stream for as long as it has data to read or to write.
      if (source.closed) process.nextTick(() => source.destroy());
      else this.#complete();
      return wantsMore;
    };
    const destroy = source.destroy.bind(source);
    source.destroy = (error) => {
      if (!this.destroyed) this.#drain();
      return destroy(error);
    };
  }

  /** Fails once what came before has been read, so that a download can be resumed from there. */
  cutOff(error: Error): void {
    if (this.readableLength === 0) this.destroy(error);
    else this.#failure = error;
  }

  override read(size?: number): unknown {
    if (this.#failure && this.readableLength === 0) this.destroy(this.#failure);
    return super.read(size);
  }

  override _read(): void {
    this.source.resume();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (!this.isComplete) this.cancel();
    done(error);
  }

  #complete(): void {
    this.isComplete = true;
    this.#drain();
    this.push(null);
    this.source.resume();
  }

  #drain(): void {
    // Each read emits `data`.
    while (this.source.read() !== null);
  }
}
