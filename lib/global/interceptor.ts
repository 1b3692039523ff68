import { isObserved } from '../diagnostics/channel.js';
import type { SkipMessage } from '../diagnostics/messages.js';
import { CachedRequest } from '../models/request.js';
import type { Calls } from '../session/calls.js';
import type { Setup } from '../session/setup.js';
import { DiskStore } from '../stores/disk/disk-store.js';
import { SqliteStore } from '../stores/sqlite/sqlite-store.js';
import { NEEDS_HTTP1 } from '../transport/route.js';
import { toError } from '../values/check.js';
import { Caching } from './caching.js';
import { callOf, type Intercepted } from './call.js';
import { authorityOf, ConnectionGuard } from './connections.js';
import type { Coverage } from './coverage.js';
import { deliver, type Outcome } from './delivery.js';
import { CacheMissError } from './errors.js';
import { hookHttp } from './http/hook.js';
import { areSocketsMocked } from './mocks.js';
import type { Mode } from './options.js';
import { Origin } from './origin.js';
import type { Patches } from './patches.js';
import { Player } from './player.js';
import type { Intercept, Obstacle, ProgramRequest, ProgramResponse } from './program.js';
import { Recorder } from './recorder.js';
import { Recording } from './recording.js';
import type { Run } from './run/run.js';
import { hookUndici } from './undici/hook.js';

const OBSTACLES: Record<Obstacle | 'left-out', string> = {
  protocol: 'an upgrade or a tunnel is never cached',
  session: "another CachedSession's request needs the network",
  dispatcher: 'it is not cached, since its undici dispatcher hides how it connects',
  'left-out': 'it is left out of the cache',
};

const NETWORK_IS_OFF = 'the network is off to all but what `exclude` names';

/** Decides what becomes of each request of a program. */
export class Interceptor {
  readonly #answerer: { answer(intercepted: Intercepted): Promise<Outcome> };
  /** Only where the network is off. */
  readonly #guard: ConnectionGuard | undefined;

  constructor(
    private readonly setup: Setup,
    private readonly mode: Mode,
    private readonly coverage: Coverage,
    private readonly run: Run,
  ) {
    if (mode === 'offline' || mode === 'replay')
      this.#guard = new ConnectionGuard(coverage, (url) => this.#refuseConnection(url));
    this.#answerer = this.#answererOf(mode);
  }

  start(patches: Patches): void {
    hookHttp(patches, this.#intercept);
    hookUndici(patches, this.#intercept);
    this.#guard?.start(patches);
    if (this.mode === 'cache' || this.mode === 'refresh') return;
    Reflect.set(process, NEEDS_HTTP1, true);
    patches.onUndo(() => Reflect.deleteProperty(process, NEEDS_HTTP1));
  }

  #answererOf(mode: Mode) {
    const { setup, run } = this;
    if (mode !== 'record' && mode !== 'replay') {
      const cacheModes = { cache: undefined, refresh: 'reload', offline: 'only-if-cached' } as const;
      return new Caching(setup, cacheModes[mode]);
    }
    const recording = new Recording(setup);
    return mode === 'replay' ? new Player(setup, recording, run) : new Recorder(setup, recording, run);
  }

  /** Removes the earlier recording now, if it is recording. Otherwise its first request does. */
  async begin(): Promise<void> {
    if (this.#answerer instanceof Recorder) await this.#answerer.clear();
  }

  readonly #intercept: Intercept = (method, url, given) => {
    if (this.coverage.excludes(url)) {
      this.#noteSkip('left-out', method, url, given);
      return void this.#guard?.permit(url);
    }
    if (areSocketsMocked()) {
      this.#noteSkip('mocks', method, url, given);
      this.setup.monitor.warnOnce(
        'mocks',
        'Nothing is cached, recorded or replayed while nock or msw mocks every socket',
      );
      return undefined;
    }
    // A recording is no second cache, and its replay needs all that went to the network.
    const isRecorded = given === 'session' && (this.mode === 'record' || this.mode === 'replay');
    const obstacle = !this.coverage.includes(url) ? 'left-out' : isRecorded ? undefined : given;
    if (!obstacle) {
      const { calls } = this.setup;
      return (program) => this.#respond(program, calls);
    }
    if (obstacle !== 'session') this.#noteSkip(obstacle, method, url, given);
    if (this.#guard) return this.#refuse(method, url, OBSTACLES[obstacle]);
    if (obstacle === 'dispatcher')
      this.setup.monitor.warnOnce(obstacle, `${method} ${url.origin}: ${OBSTACLES[obstacle]}`);
    return undefined;
  };

  async #respond(program: ProgramRequest, calls: Calls): Promise<ProgramResponse> {
    const startedAt = performance.now();
    const { monitor, clock, shared, keyBuilder } = this.setup;
    const keysAllCookies = keyBuilder.matchCookies !== 'auto' && keyBuilder.matchCookies !== false;
    const intercepted = { program, calls, origin: new Origin(program), keysAllCookies };
    const answer = () => (isObserved() ? this.#observe(intercepted) : this.#answerer.answer(intercepted));
    const store = shared.tiers.lower?.store;
    try {
      const mayConnect = store !== undefined && !(store instanceof DiskStore || store instanceof SqliteStore);
      const outcome = await (this.#guard && mayConnect ? this.#guard.forStore(answer) : answer());
      monitor.report(outcome.answer, clock, startedAt);
      this.run.noteAnswer(outcome.answer);
      return await deliver(intercepted, outcome);
    } catch (error) {
      if (error instanceof CacheMissError) this.run.noteRefusal(error.message);
      throw toError(intercepted.origin.originalOf(error));
    }
  }

  #observe(intercepted: Intercepted): Promise<Outcome> {
    return this.setup.monitor.publisher.call(callOf(intercepted, {}), async (onAnswer) => {
      const outcome = await this.#answerer.answer(intercepted);
      onAnswer(outcome.answer);
      return outcome;
    });
  }

  /** A session's own request is published as its call. */
  #noteSkip(cause: SkipMessage['cause'], method: string, url: URL, given: Obstacle | undefined): void {
    if (isObserved() && given !== 'session')
      this.setup.monitor.publisher.skip(cause, this.#requestOf(method, url));
  }

  #requestOf(method: string, url: URL): CachedRequest {
    const secrets = this.setup.keyBuilder.secrets.ignoring(this.setup.calls.requests.ignoredParams);
    return new CachedRequest({ method, url }).with({ secrets });
  }

  #refuse(method: string, url: URL, why: string): Error {
    const error = new CacheMissError(this.#requestOf(method, url), `${why}, and ${NETWORK_IS_OFF}`);
    this.run.noteRefusal(error.message);
    return error;
  }

  #refuseConnection(url: URL): Error {
    const error = new CacheMissError(new CachedRequest({ method: 'CONNECT', url }), '');
    error.message = `a client that is not cached asked to connect to ${authorityOf(url)}, and ${NETWORK_IS_OFF}`;
    this.run.noteRefusal(error.message);
    return error;
  }
}
