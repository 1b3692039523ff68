import { AsyncLocalStorage } from 'node:async_hooks';
import { SignInError } from '../models/errors.js';
import type { CachedRequest } from '../models/request.js';
import { toError } from '../values/check.js';
import { TTL_ONE_DAY } from '../values/duration.js';

const FIRST_PAUSE_MS = 60_000;
const MAX_PAUSE_MS = TTL_ONE_DAY * 1000;

/** One successful run of `signIn`. */
export interface Login {
  /** For the credentials that it returned, if any. */
  authorization: string | undefined;
  /** If it replaced a login that the site had refused: where and since when, until the site accepts it. */
  trial: { url: string; sinceMs: number } | undefined;
}

interface Failure {
  readonly problem: string;
  readonly cause: unknown;
  readonly pauseMs: number;
  readonly retryAt: number;
  /** What stayed signed out. Other URLs may be public, so that their success shows nothing. */
  readonly url: string | undefined;
}

/** A run of `signIn`, as the calls that are made from inside it see it. */
interface Run {
  readonly signIn: SignIn;
  readonly outer: Run | undefined;
  isOver: boolean;
}

const runs = new AsyncLocalStorage<Run>();
let runCount = 0;

/** The sign-ins that the running code is inside of. Work that one left behind is inside none. */
export function enclosingSignIns(): SignIn[] | undefined {
  let found: SignIn[] | undefined;
  for (let run = runs.getStore(); run; run = run.outer) if (!run.isOver) (found ??= []).push(run.signIn);
  return found;
}

/** Runs a session's `signIn`: once for all the calls that need it, and never in a loop. */
export class SignIn {
  /** `undefined` before the first sign-in, and once the site has refused or ended the last. */
  login: Login | undefined;

  readonly #origins = new Set<string>();
  #isScopeKnown: boolean;
  #running: Promise<void> | undefined;
  #failure: Failure | undefined;
  #refusedAt: string | undefined;

  /** `run` gives the `Authorization` for what `signIn` returned. `family` is shared by a session and its extensions. */
  constructor(
    private readonly run: () => Promise<string | undefined>,
    private readonly baseOrigin: string | undefined,
    readonly family: object,
    private readonly clock: () => number,
  ) {
    if (baseOrigin !== undefined) this.#origins.add(baseOrigin);
    this.#isScopeKnown = baseOrigin !== undefined;
  }

  /** Whether it applies to a URL. Without `baseUrl`, only a first run can tell. */
  covers(url: string): boolean {
    return !this.#isScopeKnown || this.#origins.has(new URL(url).origin);
  }

  /** Notes a call from inside it. */
  noteCall(url: string): void {
    if (this.baseOrigin === undefined) this.#origins.add(new URL(url).origin);
  }

  /** Resolves once there is a login, or the request turns out to need none. */
  async ensure(request: CachedRequest): Promise<void> {
    while (!this.login && this.covers(request.url)) {
      const paused = this.errorFor(request);
      if (paused) throw paused;
      await (this.#running ??= this.#attempt().finally(() => (this.#running = undefined)));
    }
  }

  /** The error for a request, if there is a pause. */
  errorFor(request: CachedRequest): SignInError | undefined {
    const failure = this.#pause();
    return failure && new SignInError(request, failure.problem, new Date(failure.retryAt), failure.cause);
  }

  /** The site answered this login as signed in. A page may be public, so that proves it only where it had failed. */
  accept(login: Login, url: string, isRepeat: boolean): void {
    if (login !== this.login) return;
    if (isRepeat || login.trial?.url === url) login.trial = undefined;
    if (isRepeat || (this.#failure?.url ?? url) === url) this.#failure = undefined;
  }

  /** The site answered this login as signed out. Where no repeat will test the next one, two in a row are a failure. */
  refuse(login: Login | undefined, url: string, willRepeat: boolean): void {
    if (!login || login !== this.login) return;
    const isSecond = login.trial !== undefined && this.clock() - login.trial.sinceMs < FIRST_PAUSE_MS;
    if (isSecond && !willRepeat) return this.giveUp(url);
    this.login = undefined;
    this.#refusedAt = url;
  }

  /** The program has signed out. */
  end(): void {
    this.login = undefined;
  }

  /** Signing in again didn't help. */
  giveUp(url: string): void {
    this.#fail('still signed out after signing in again', undefined, url);
  }

  async #attempt(): Promise<void> {
    const run = { signIn: this, outer: runs.getStore(), isOver: false };
    runCount++;
    try {
      // After a turn, so that `#running` is set by the time that `signIn` makes a call.
      const authorization = await Promise.resolve().then(() => runs.run(run, this.run));
      if (this.#origins.size === 0) {
        throw new TypeError('it made no call on the session, so set `baseUrl` to say which origin it is for');
      }
      const url = this.#refusedAt;
      this.login = { authorization, trial: url === undefined ? undefined : { url, sinceMs: this.clock() } };
      this.#refusedAt = undefined;
    } catch (error) {
      this.#fail(`signIn failed: ${toError(error).message}`, error, undefined);
    } finally {
      run.isOver = true;
      // While it is on, Node 20 makes every promise in the process slower.
      if (--runCount === 0) runs.disable();
      this.#isScopeKnown = this.#origins.size > 0;
    }
  }

  #pause(): Failure | undefined {
    const failure = this.#failure;
    if (!failure) return undefined;
    const leftMs = failure.retryAt - this.clock();
    // More than the whole pause is left if the clock has stepped back.
    return leftMs > 0 && leftMs <= 2 * failure.pauseMs ? failure : undefined;
  }

  #fail(problem: string, cause: unknown, url: string | undefined): void {
    this.login = undefined;
    this.#refusedAt = undefined;
    if (this.#pause()) return;
    const pauseMs = this.#failure ? Math.min(2 * this.#failure.pauseMs, MAX_PAUSE_MS) : FIRST_PAUSE_MS;
    this.#failure = { problem, cause, pauseMs, retryAt: this.clock() + pauseMs, url };
  }
}
