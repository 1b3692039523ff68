import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';
import { CachedSession, DiskStore, MemoryStore, TTL_PERMANENT } from '../../../lib/index.js';
import { gate, until } from '../world.js';
import { headersFor, makeCall } from './callers.js';
import { History } from './history.js';
import { REQUEST_HEADER, startScriptedOrigin, STEP_HEADER, UNFIT } from './origin.js';
import { MEMORY_MAX_AGE_S, STALE_WINDOW_S, TTL_S } from './script.js';

const START_MS = Date.UTC(2030, 0, 1);
const HANG_MS = 20_000;
const IDLE_TURNS = 16;
const MAX_IDLE_WAIT_MS = 1000;

const FILTERS = {
  none: {},
  headers: { filter: ({ headers }) => !headers.get('x-version')?.includes(UNFIT) },
  body: { filter: ({ body }) => !body.subarray(0, 32).includes(UNFIT) },
};
const LIFETIMES = {
  ttl: { ttl: TTL_S },
  'max-age': { cacheControl: true },
  permanent: { ttl: TTL_PERMANENT },
};
/** Both sessions get the same options: with `directory` they are as two processes. */
const STORES = {
  directory: (cacheDir) => ({ cacheDir }),
  DiskStore: (cacheDir) => ({ store: new DiskStore({ cacheDir }) }),
  MemoryStore: () => ({ store: new MemoryStore({ maxSize: '1GB' }) }),
  none: () => ({ disk: false }),
};

class Hang extends Error {}

/** Plays a script on sessions, a store and an origin of its own, and gives its history. It judges nothing. */
export async function play(script) {
  const history = new History(script);
  const root = mkdtempSync(join(tmpdir(), 'cached-session-model-'));
  const origin = await startScriptedOrigin(script.settings, history);
  try {
    await new Player(history, origin, root).play();
  } catch (error) {
    if (!(error instanceof Hang)) throw error;
  } finally {
    await origin.stop();
    rmSync(root, { recursive: true, force: true, maxRetries: 5 });
  }
  return history;
}

class Player {
  #history;
  #origin;
  #root;
  #sessions;
  /** The operations under way, each with the means to abort it or to let its reader go on. */
  #pending = new Map();

  constructor(history, origin, root) {
    this.#history = history;
    this.#origin = origin;
    this.#root = root;
    const { settings } = history;
    const options = {
      clock: () => START_MS + history.seconds * 1000,
      timeout: '10m',
      memory: (settings.memory || settings.store === 'none') && { maxAge: MEMORY_MAX_AGE_S },
      ...STORES[settings.store](join(root, 'cache')),
      ...FILTERS[settings.filter],
      ...LIFETIMES[settings.lifetime],
      ...(settings.staleWhileRevalidate && { staleWhileRevalidate: STALE_WINDOW_S }),
      ...(settings.staleIfError && { staleIfError: STALE_WINDOW_S }),
    };
    this.#sessions = [0, 1].map(() =>
      new CachedSession(options)
        .on('response', (response) => this.#noteResponse(response))
        .on('cacheError', (error) => history.cacheErrors.push(error)),
    );
  }

  async play() {
    for (const [index, step] of this.#history.script.steps.entries()) {
      await this.#take({ ...step, index });
      if (!step.racesNext) await this.#settle();
    }
    this.#origin.holds = false;
    for (const { release } of [...this.#origin.held]) release();
    for (const { resume } of this.#pending.values()) resume?.();
    await this.#settle();
    for (const session of [0, 1])
      this.#start({ kind: 'close', session }, () => this.#sessions[session].close());
    await this.#settle();
  }

  async #take(step) {
    const session = this.#sessions[step.session];
    const url = this.#origin.url + step.path;
    const pick = (items) => items[step.pick % items.length];
    const controls = [...this.#pending.values()];
    switch (step.kind) {
      case 'call':
        return this.#call(step, session, url);
      case 'write':
        return this.#start(step, () => session.put(url, { headers: headersFor(step) }));
      case 'invalidate':
        return this.#start(step, () => session.cache.invalidate(url));
      case 'delete url':
        return this.#start(step, () => session.cache.delete({ url }));
      case 'delete tag':
        return this.#start(step, () => session.cache.delete({ tag: step.tag }));
      case 'close':
        return this.#close(step, session);
      case 'clock':
        return this.#history.stepClock(step.seconds);
      case 'release':
        return pick(this.#origin.held)?.release();
      case 'abort':
        return pick(controls.filter(({ abort }) => abort))?.abort();
      case 'resume':
        return pick(controls.filter(({ isPaused }) => isPaused))?.resume();
    }
  }

  #start(step, run, controls = {}) {
    const operation = this.#history.begin(step);
    const startedMs = performance.now();
    this.#pending.set(operation, controls);
    void run(operation)
      .catch((error) => (operation.error = error))
      .then(() => {
        Object.assign(operation, { endedAt: this.#history.next(), tookMs: performance.now() - startedMs });
        this.#pending.delete(operation);
        const mayChangeTags = operation.tag !== 'none' || operation.cacheStatus === 'revalidated';
        if (operation.isRead && mayChangeTags) this.#list(operation);
      });
  }

  #call(step, session, url) {
    const [controller, reading] = [new AbortController(), gate()];
    let isResumed = false;
    const controls = {
      isPaused: false,
      resume() {
        [isResumed, controls.isPaused] = [true, false];
        reading.open();
      },
      abort() {
        controller.abort(new Error(`Step ${step.index} was aborted`));
        controls.isAborted = true;
        controls.resume();
      },
    };
    const context = {
      session,
      url,
      file: join(this.#root, `download-${step.index}`),
      signal: controller.signal,
      resumed() {
        controls.isPaused = !isResumed;
        return reading.opened;
      },
      answerOf: (headers) => this.#history.requests[headers.get(REQUEST_HEADER) - 1],
      bodyOf: this.#origin.bodyOf,
    };
    if (step.change !== 'none') this.#origin.change(step.path, step.change === 'unfit');
    this.#start({ ...step, signal: controller.signal }, (call) => makeCall(call, context), controls);
  }

  /** The event gives `cacheStatus` alike for every way in. */
  #noteResponse({ request, cacheStatus }) {
    const index = Number(request.headers.get(STEP_HEADER));
    const call = this.#history.ofKind('call').find((candidate) => candidate.index === index);
    if (call) Object.assign(call, { cacheStatus, answeredAt: this.#history.next() });
  }

  /** Looks at the entries that an operation has left. */
  #list({ index, session, path }) {
    this.#start({ kind: 'list', session, path, after: index }, async (listing) => {
      listing.entries = [];
      const entries = this.#sessions[session].cache.entries({ url: this.#origin.url + path });
      for await (const entry of entries) listing.entries.push(entry);
    });
  }

  async #close(step, session) {
    this.#start(step, () => session.close());
    if (step.silentOrigin) return;
    // The origin answers only now, so a `close()` that doesn't wait for the refresh is found out.
    await this.#idle();
    for (const { request, release } of [...this.#origin.held]) {
      if (request.caller.session === step.session && request.caller.cacheStatus === 'stale') release();
    }
  }

  /** Waits until every operation has ended, or may be waiting for a later step. */
  async #settle() {
    const due = () => [...this.#pending.keys()].filter((operation) => !this.#mayWait(operation));
    do {
      await until(() => due().length === 0, HANG_MS).catch(() => {
        this.#history.hung = due();
        throw new Hang();
      });
      await this.#idle();
    } while (due().length > 0);
  }

  #mayWait(operation) {
    if (operation.kind === 'close') {
      return [...this.#pending.keys()].some(
        ({ kind, session }) => kind === 'call' && session === operation.session,
      );
    }
    if (operation.kind !== 'call') return false;
    const { isPaused, isAborted } = this.#pending.get(operation);
    const mayShare = ({ request }) =>
      request.path === operation.path &&
      (operation.mode === 'default' || request.arrivedAt > operation.beganAt);
    return isPaused || (!isAborted && this.#origin.held.some(mayShare));
  }

  /**
   * Lets unseen work, such as a call joining another's request, get as far as it can. If this returns early,
   * the run has another interleaving, which the invariants hold for too.
   */
  async #idle() {
    const deadline = performance.now() + MAX_IDLE_WAIT_MS;
    for (let turns = 0; turns < IDLE_TURNS && performance.now() < deadline;) {
      const progress = this.#origin.progress();
      const isBusy = process.getActiveResourcesInfo().some((name) => /^(FSReq|CloseReq|Connect)/.test(name));
      await (isBusy ? delay(1) : nextTurn());
      turns = isBusy || this.#origin.progress() !== progress ? 0 : turns + 1;
    }
  }
}
