import type { Readable } from 'node:stream';
import { SharedRequest } from '../exchange/shared-request.js';
import { teeBody } from '../exchange/tee-body.js';
import type { Call } from '../exchange/transaction.js';
import type { BodySource } from '../exchange/write.js';
import type { Answer } from '../models/answer.js';
import { Content } from '../models/content.js';
import type { Reply } from '../models/entry.js';
import { NetworkError } from '../models/errors.js';
import type { Setup } from '../session/setup.js';
import { onAbort } from '../values/abort.js';
import { joinOwned } from '../values/bytes.js';
import { toError } from '../values/check.js';
import { UNKEYED_BODY } from './caching.js';
import { callOf, withBody, withCacheOptions, type Intercepted } from './call.js';
import { readBody, streamOf, type Outcome } from './delivery.js';
import type { RequestBody } from './program.js';
import { recordedUserOf, type Recording } from './recording.js';
import type { Run } from './run/run.js';
import { setRealTimeout } from './timers.js';
import { toMarker, type Unanswered } from './unanswered.js';

/** A program often stops reading just before the end, as at a model's last token. The rest is waited for this long. */
const LINGER_MS = 250;

/** A request's place in the recording. */
interface Place {
  readonly call: Call;
  readonly key: string;
  readonly position: number;
}

/** Sends every request, and keeps what came of it. */
export class Recorder {
  #cleared: Promise<void> | undefined;

  constructor(
    private readonly setup: Setup,
    private readonly recording: Recording,
    private readonly run: Run,
  ) {}

  /** Resolves once the earlier recording has gone. */
  clear(): Promise<void> {
    const { shared, monitor } = this.setup;
    return (this.#cleared ??= shared.lifecycle
      .runCall(this.run.whenCleared(() => this.recording.clear()))
      .catch((error) => monitor.fault('delete', error)));
  }

  async answer(intercepted: Intercepted): Promise<Outcome> {
    const { program, origin } = intercepted;
    const { exchange, shared } = this.setup;
    await this.clear();
    const made = callOf(intercepted, { user: recordedUserOf(intercepted) });
    made.signal!.throwIfAborted();
    // Once the head has come, the program's abort reaches the origin by way of the body.
    const untilHead = new AbortController();
    const detach = onAbort(made.signal!, () => untilHead.abort(made.signal!.reason));
    const first = { ...made, signal: untilHead.signal };
    const { body: given, headers } = program;
    const start = !given || Buffer.isBuffer(given) ? given : await readBody(given, headers, UNKEYED_BODY);

    // As soon as the request is whole, which is when a replay takes its position: responses may overtake each other.
    let place: Place | undefined;
    let isTooLate = false;
    const upload = keep(start, shared.maxBodyBytes, (whole) => {
      if (isTooLate) return;
      const call = withBody(first, whole);
      const key = this.recording.keyOf(call);
      place = { call, key, position: this.run.take(key) };
    });
    let sent: Answer;
    try {
      sent = await exchange.answer(withCacheOptions(withBody(first, upload), { cacheMode: 'no-store' }));
    } catch (error) {
      const isFailure = error instanceof NetworkError && !untilHead.signal.aborted;
      if (isFailure)
        this.setup.monitor.warnOnce(
          'recorded failure',
          `A failure was recorded, and will be replayed: ${error.message}`,
        );
      if (place)
        await this.#mark(
          place,
          isFailure ? { kind: 'error', error: toError(error.cause) } : { kind: 'cancelled' },
        );
      throw error;
    } finally {
      isTooLate = true;
      detach();
    }
    if (!place) {
      this.#warn(
        first,
        'its body was larger than maxBodySize, or was still being sent when the response came',
      );
      return { answer: sent, headers: origin.headers };
    }

    const reply = { ...sent.reply, headers: origin.headers.map(([name, value]) => [name, value] as const) };
    const write = (body: BodySource) => shared.lifecycle.runCall(this.#write(place!, reply, body));
    const answer: Answer = { ...sent, cacheStatus: 'miss', reason: undefined };
    const { body } = sent;
    if (body instanceof Content) {
      await write(body);
      return { answer, headers: origin.headers };
    }
    const teed = teeBody({ reply, chunks: () => body }, new SharedRequest(), write);
    teed.once('close', () => body.destroyed || setRealTimeout(() => body.destroy(), LINGER_MS).unref());
    return { answer: { ...answer, body: teed }, headers: origin.headers, isBeingStored: true };
  }

  async #write(place: Place, reply: Reply, body: BodySource): Promise<void> {
    const { call, key, position } = place;
    let why: string | undefined = 'its response was cancelled or cut off';
    this.run.noteUnrecorded(1);
    try {
      const writing = this.recording.write(call, key, position, reply, body);
      const result = await this.setup.monitor.publisher.write(call.request, key, writing);
      why = result.kind === 'stored' ? undefined : result.reason.words;
      if (why !== undefined) this.run.noteUnstored();
    } finally {
      if (why === undefined) this.run.noteUnrecorded(-1);
      else {
        this.#warn(call, why);
        await this.#mark(place, { kind: 'head', reply });
      }
    }
  }

  #mark({ call, key, position }: Place, what: Unanswered): Promise<unknown> {
    const { clock, shared } = this.setup;
    const marker = toMarker(what, call.request.url, clock());
    return shared.lifecycle.runCall(this.recording.write(call, key, position, marker, Content.empty));
  }

  #warn({ request }: Call, why: string): void {
    const message = `${request.method} ${request.showUrl()} was not recorded: ${why}`;
    this.setup.monitor.warnOnce(message, message);
  }
}

/** The body to send. `onWhole` gets its bytes once they have all gone, since they are part of the key. */
function keep(
  body: RequestBody,
  maxBytes: number,
  onWhole: (bytes: Buffer | undefined) => void,
): RequestBody {
  if (!body || Buffer.isBuffer(body)) {
    onWhole(body);
    return body;
  }
  async function* chunks(source: Readable): AsyncIterable<Buffer> {
    let kept: Buffer[] | undefined = [];
    for await (const chunk of source as AsyncIterable<Buffer>) {
      if ((maxBytes -= chunk.length) < 0) kept = undefined;
      kept?.push(chunk);
      yield chunk;
    }
    if (kept) onWhole(joinOwned(kept));
  }
  return streamOf(chunks(body), body);
}
