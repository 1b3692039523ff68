import { Readable } from 'node:stream';
import { reveal } from '../keys/placeholders.js';
import type { Answer } from '../models/answer.js';
import { Content } from '../models/content.js';
import { withoutFields } from '../models/fields.js';
import { because } from '../models/reason.js';
import type { CachedRequest } from '../models/request.js';
import type { Setup } from '../session/setup.js';
import type { LookupResult } from '../tiers/stored-entry.js';
import { decodeAll } from '../transport/codings/codings.js';
import { hasNoBody } from '../transport/wire-reply.js';
import { sleep } from '../values/abort.js';
import { ignore } from '../values/queue.js';
import { callOf, withBody, type Intercepted } from './call.js';
import { streamOf, type Outcome } from './delivery.js';
import { CacheMissError } from './errors.js';
import { acceptsCodings } from './origin.js';
import { readStart } from './read-start.js';
import { recordedUserOf, type Recording } from './recording.js';
import type { Run } from './run/run.js';
import { clearRealTimeout, setRealTimeout } from './timers.js';
import { fromMarker } from './unanswered.js';

/** How long a program is given to cancel what it cancelled when it was recorded: a request, and a body. */
const CANCEL_WAIT_MS = 10_000;
const BODY_CANCEL_WAIT_MS = 1000;

/** A program that waits for the response before it ends its request was never recorded. */
const MAX_UPLOAD_PAUSE_MS = 10_000;

const NOT_RECORDED = 'not in the recording, at least with this body, user and headers';

/** Answers from a recording: each key's responses in order, and then the last again. */
export class Player {
  /** The last position of each key that has been played to its end; -1 if it has none. */
  readonly #last = new Map<string, number>();

  constructor(
    private readonly setup: Setup,
    private readonly recording: Recording,
    private readonly run: Run,
  ) {}

  async answer(intercepted: Intercepted): Promise<Outcome> {
    const { program } = intercepted;
    const { tiers, maxBodyBytes: maxBytes, lifecycle } = this.setup.shared;
    let call = callOf(intercepted, { user: recordedUserOf(intercepted) });
    if (program.body && !Buffer.isBuffer(program.body)) {
      program.askForBody?.();
      const body = await readStart(program.body, { maxBytes, waitMs: MAX_UPLOAD_PAUSE_MS, waitsOn: Boolean });
      call.signal?.throwIfAborted();
      if (program.body.errored) throw program.body.errored;
      if (!Buffer.isBuffer(body))
        throw new CacheMissError(call.request, 'its body is too large, or did not end');
      call = withBody(call, body);
    }
    call.signal?.throwIfAborted();

    const { request } = call;
    const { entry, reason } = await lifecycle.runCall(this.#next(this.recording.keyOf(call)));
    const stored = entry?.body;
    const body = !stored || stored instanceof Content ? stored : await tiers.lower!.open(entry.slot!, stored);
    if (!entry || !body) {
      const { code, words } = reason ?? because('unreadable');
      throw new CacheMissError(request, code === 'not-cached' ? NOT_RECORDED : words);
    }

    const { head, source } = entry;
    const reply = reveal(head, request);
    const facts = { request, cacheStatus: 'hit', source, key: head.key, expiresAt: Infinity } as const;
    const unanswered = fromMarker(reply);
    if (unanswered?.kind === 'error') throw unanswered.error;
    if (unanswered?.kind === 'cancelled') {
      await sleep(CANCEL_WAIT_MS, call.signal);
      throw new CacheMissError(request, 'it was cancelled when it was recorded');
    }
    if (unanswered) {
      const { reply: cut } = unanswered;
      return { answer: { ...facts, reply: cut, body: this.#missingBody(request) }, headers: cut.headers };
    }

    const answer: Answer = { ...facts, reply, body, savedBytes: head.size };
    const isFit =
      hasNoBody(request.method, reply.status) ||
      acceptsCodings(request.fields, reply.headers) ||
      this.recording.hasSameCodings(call, head);
    return isFit ? { answer, headers: reply.headers } : decoded(answer);
  }

  #missingBody(request: CachedRequest): Readable {
    const body = new Readable({ read: ignore }).on('error', ignore);
    const timer = setRealTimeout(() => {
      const error = new CacheMissError(request, 'its body was cancelled or cut off when it was recorded');
      this.run.noteRefusal(error.message);
      body.destroy(error);
    }, BODY_CANCEL_WAIT_MS);
    return body.once('close', () => clearRealTimeout(timer));
  }

  async #next(key: string): Promise<LookupResult> {
    const { recording } = this;
    const last = this.#last.get(key);
    if (last !== undefined) return recording.read(key, last);

    const position = this.run.take(key);
    const found = await recording.read(key, position);
    // With one after it, this one is lost, as when its process was killed.
    if (!isAbsent(found) || !isAbsent(await recording.read(key, position + 1))) return found;
    for (let at = position - 1; ; at--) {
      const earlier = await recording.read(key, at);
      if (at >= 0 && isAbsent(earlier)) continue;
      this.#last.set(key, at);
      return earlier;
    }
  }
}

function isAbsent({ reason }: LookupResult): boolean {
  return reason?.code === 'not-cached';
}

/** For a client that doesn't know a coding that the recorded one did, as under another version of Node. */
function decoded(answer: Answer): Outcome {
  const { reply, body } = answer;
  const source = body instanceof Content ? Readable.from([body.bytes]) : body;
  const chunks = decodeAll(source, reply.headers);
  const headers = withoutFields(reply.headers, ['content-encoding', 'content-length']);
  return { answer: { ...answer, body: streamOf(chunks, source) }, headers };
}
