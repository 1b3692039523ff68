import { codeOf, failure, toError } from '../../values/check.js';
import { setDeadline } from './deadline.js';
import { CLOSED_MESSAGE, refusalOf } from './faults.js';
import { Link, type LinkOptions } from './link.js';

export interface ReconnectorOptions extends LinkOptions {
  timeoutMs: number;
}

export interface LinkListener {
  onMessage(message: string): void;
  /** There is a link, after a time without one. */
  onUp(): void;
  /** There is none, nor will there be one soon. */
  onDown(error: Error): void;
  /** Whether a server that takes no writes counts as down. */
  needsWrites(): boolean;
}

/** A link that is being opened. */
interface Attempt {
  link: Link;
  ended: Promise<void>;
  end: () => void;
}

/** Not an Error, whose stack would hold on to the store. */
interface Fault {
  message: string;
  code: string;
}

type State =
  | { kind: 'connecting'; attempt: Attempt }
  | { kind: 'up'; link: Link }
  /** The link can't send, but its subscription is whole, and goes on until the next link has its own. */
  | { kind: 'replacing'; link: Link; attempt: Attempt }
  | { kind: 'down'; fault: Fault }
  | { kind: 'retrying'; fault: Fault; attempt: Attempt }
  | { kind: 'closed' };

const HEARTBEAT_MS = 1000;
const FIRST_RETRY_MS = 50;
const LONGEST_RETRY_MS = 1000;
/** A handshake takes several round trips. */
const CONNECT_TIMEOUTS = 3;

/**
 * Keeps a link up until it is closed, or its listener has been collected. Sockets and timers lead here,
 * so nothing here may hold the listener strongly.
 */
export class Reconnector {
  readonly #options: ReconnectorOptions;
  readonly #listener: WeakRef<LinkListener>;
  #state: State;
  #retryMs = FIRST_RETRY_MS;
  /** For the next heartbeat, or the next retry. */
  #timer: NodeJS.Timeout | undefined;

  constructor(options: ReconnectorOptions, listener: LinkListener) {
    this.#options = options;
    this.#listener = new WeakRef(listener);
    this.#state = { kind: 'connecting', attempt: this.#attempt(false) };
  }

  get isUp(): boolean {
    return 'link' in this.#state;
  }

  get isClosed(): boolean {
    return this.#state.kind === 'closed';
  }

  /** The link to send on. In an outage it throws, instead of waiting for the retry. */
  link(): Link | Promise<Link> {
    const state = this.#state;
    switch (state.kind) {
      case 'up':
        return state.link;
      case 'connecting':
      case 'replacing':
        return state.attempt.ended.then(() => this.link());
      case 'down':
      case 'retrying':
        throw errorOf(state.fault);
      case 'closed':
        throw new Error(CLOSED_MESSAGE);
    }
  }

  /** Replaces a link that has lost its command connection, with no gap in the messages. */
  replace(link: Link): void {
    if (this.#state.kind !== 'up' || this.#state.link !== link) return;
    this.#enter({ kind: 'replacing', link, attempt: this.#attempt(true, link) });
  }

  /** Begins an outage. */
  fail(cause: Error): void {
    if (this.isClosed) return;
    const code = codeOf(cause) ?? refusalOf(cause) ?? 'ERR_REDIS_UNAVAILABLE';
    const fault = { message: `Redis is unavailable: ${cause.message || code}`, code };
    this.#enter({ kind: 'down', fault });
    this.#after(this.#retryMs, () => this.#enter({ kind: 'retrying', fault, attempt: this.#attempt(true) }));
    this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
    this.#listener.deref()?.onDown(errorOf(fault));
  }

  close(): void {
    this.#enter({ kind: 'closed' });
    this.#listener.deref()?.onDown(new Error(CLOSED_MESSAGE));
  }

  /** Lets the process exit in spite of the sockets that commands have opened. */
  unref(): void {
    if ('link' in this.#state) this.#state.link.unref();
  }

  /** Frees whatever the last state had and the next has not. */
  #enter(next: State): void {
    const last = this.#state;
    this.#state = next;
    clearTimeout(this.#timer);
    if ('attempt' in last) last.attempt.end();
    for (const link of linksOf(last)) if (!linksOf(next).includes(link)) link.close();
  }

  #after(ms: number, action: () => void): void {
    this.#timer = setTimeout(() => (this.#listener.deref() ? action() : this.close()), ms).unref();
  }

  #onBreak(link: Link, cause: unknown): void {
    if (linksOf(this.#state).includes(link)) this.fail(toError(cause));
  }

  #attempt(isBackground: boolean, previous?: Link): Attempt {
    const onBreak = (cause: unknown) => this.#onBreak(link, cause);
    const link: Link = new Link(this.#options, onBreak);
    const isCurrent = () => 'attempt' in this.#state && this.#state.attempt.link === link;
    let end!: () => void;
    const ended = new Promise<void>((resolve) => (end = resolve));

    const handshake = async () => {
      // The caller has yet to make this attempt the state.
      await Promise.resolve();
      if (!isCurrent()) return;
      void ended.then(setDeadline(CONNECT_TIMEOUTS * this.#options.timeoutMs, onBreak, isBackground));
      await link.open((message) => this.#listener.deref()?.onMessage(message));
      const [writeRefusal] = await Promise.all([link.probe(), previous?.ping()]);
      if (writeRefusal && this.#listener.deref()?.needsWrites()) throw writeRefusal;
      if (!isCurrent()) return;
      link.unref();
      this.#enter({ kind: 'up', link });
      this.#after(HEARTBEAT_MS, () => this.#heartbeat(link));
      if (!previous) this.#listener.deref()?.onUp();
    };
    handshake().catch(onBreak);
    return { link, ended, end };
  }

  #heartbeat(link: Link): void {
    // Only now, so that links that break at once are retried ever more slowly.
    this.#retryMs = FIRST_RETRY_MS;
    if (!link.canSend) return this.replace(link);
    this.#after(HEARTBEAT_MS, () => this.#heartbeat(link));
    const onBreak = (cause: unknown) => this.#onBreak(link, cause);
    const cancelDeadline = setDeadline(this.#options.timeoutMs, onBreak, true);
    link.ping().finally(cancelDeadline).catch(onBreak);
  }
}

function linksOf(state: State): Link[] {
  return [...('link' in state ? [state.link] : []), ...('attempt' in state ? [state.attempt.link] : [])];
}

function errorOf({ message, code }: Fault): Error {
  return failure(message, code);
}
