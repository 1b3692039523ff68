import { codeOf, toError } from '../../values/check.js';
import { ignore } from '../../values/queue.js';
import { Link, loadRedis, type Argument, type RedisClientLike } from './link.js';

export interface ConnectionOptions {
  target: string | RedisClientLike;
  channel: string;
  timeoutMs: number;
  onMessage: (message: string) => void;
  /** Called when a link breaks and when a new one is up: messages may have been missed in between. */
  onGap: () => void;
}

const HEARTBEAT_MS = 1000;
const FIRST_RETRY_MS = 50;
const LONGEST_RETRY_MS = 1000;
/** A handshake takes several round trips. */
const CONNECT_TIMEOUTS = 3;

/**
 * Sends commands with a deadline. After one failure to reach Redis, commands fail at once instead of queueing,
 * until a new link is up; that is tried in the background.
 */
export class Connection {
  readonly #options: ConnectionOptions;
  /** A way to fail each command that awaits its reply. */
  readonly #pending = new Set<(error: Error) => void>();
  readonly #idleListeners: (() => void)[] = [];
  #link: Link | undefined;
  #opening: { link: Link; done: Promise<void> } | undefined;
  #fault: Error | undefined;
  #retryMs = FIRST_RETRY_MS;
  #timer: NodeJS.Timeout | undefined;

  constructor(options: ConnectionOptions) {
    this.#options = options;
  }

  get isUp(): boolean {
    return this.#link !== undefined;
  }

  /** The current link. Only the first use waits for one. */
  link(): Link | Promise<Link> {
    if (this.#link) return this.#link;
    if (this.#fault) throw this.#fault;
    return this.#open(false).then(() => {
      if (!this.#link) throw this.#fault ?? new Error('The store was closed');
      return this.#link;
    });
  }

  async send(key: string, args: readonly Argument[], extraMs = 0): Promise<unknown> {
    const link = await this.link();
    return this.timed(link, link.send(key, args), this.#options.timeoutMs + extraMs);
  }

  /** A command's reply. Silence, or any failure but Redis's own refusal, breaks the link. */
  timed<T>(
    link: Link,
    reply: Promise<T>,
    timeoutMs = this.#options.timeoutMs,
    isBackground = false,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      const expire = () => {
        if (!this.#pending.has(fail)) return;
        const error = Object.assign(new Error(`no reply within ${Math.round(timeoutMs)} ms`), {
          code: 'ETIMEDOUT',
        });
        this.#break(link, error);
        fail(error);
      };
      // After one more poll, since a stalled event loop may have the reply waiting.
      const timer = setTimeout(() => setImmediate(expire), timeoutMs);
      if (isBackground) timer.unref();
      const settle = () => {
        clearTimeout(timer);
        if (!this.#pending.delete(fail) || this.#pending.size > 0) return;
        link.release();
        for (const listener of this.#idleListeners.splice(0)) listener();
      };
      const fail = (error: Error) => {
        settle();
        reject(error);
      };
      this.#pending.add(fail);
      const succeed = (value: T) => {
        settle();
        resolve(value);
      };
      reply.then(succeed, (thrown: unknown) => {
        const error = toError(thrown);
        const refusal = /^([A-Z]{2,}) /.exec(error.message)?.[1];
        if (refusal === undefined) this.#break(link, error);
        fail(Object.assign(error, { code: codeOf(error) ?? refusal }));
      });
    });
  }

  /** Lets pending commands end first, for as long as one of them may take. */
  async close(): Promise<void> {
    if (this.#link && this.#pending.size > 0) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        this.#idleListeners.push(resolve);
        timer = setTimeout(resolve, this.#options.timeoutMs);
      });
      clearTimeout(timer);
    }
    this.#drop(new Error('The store was closed'));
    this.#fault = undefined;
  }

  #open(isBackground: boolean): Promise<void> {
    if (this.#opening) return this.#opening.done;
    const link: Link = new Link((error) => this.#break(link, error));
    const done = this.#establish(link, isBackground).catch((error: unknown) =>
      this.#break(link, toError(error)),
    );
    this.#opening = { link, done };
    return done;
  }

  async #establish(link: Link, isBackground: boolean): Promise<void> {
    const { target, channel, onMessage, onGap, timeoutMs } = this.#options;
    // Loading the package takes a while, which is not Redis's fault.
    const redis = await (typeof target === 'string' ? loadRedis() : undefined);
    const handshake = async () => {
      if (typeof target === 'string') await link.dial(redis!, target);
      else link.borrow(target);
      await link.subscribe(channel, onMessage);
    };
    await this.timed(link, handshake(), CONNECT_TIMEOUTS * timeoutMs, isBackground);
    if (this.#opening?.link !== link) return link.close();
    this.#link = link;
    this.#opening = this.#fault = undefined;
    this.#retryMs = FIRST_RETRY_MS;
    this.#timer = setInterval(
      () => void this.timed(link, link.ping(), timeoutMs, true).catch(ignore),
      HEARTBEAT_MS,
    ).unref();
    if (isBackground) onGap();
  }

  #break(link: Link, cause: Error): void {
    if (link !== this.#link && link !== this.#opening?.link) return;
    const code = codeOf(cause) ?? 'ERR_REDIS_UNAVAILABLE';
    this.#fault = Object.assign(new Error(`Redis is unavailable: ${cause.message || code}`), { code });
    this.#drop(this.#fault);
    this.#timer = setTimeout(() => void this.#open(true), this.#retryMs).unref();
    this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
  }

  #drop(error: Error): void {
    const wasUp = this.isUp;
    const link = this.#link ?? this.#opening?.link;
    this.#link = this.#opening = undefined;
    clearTimeout(this.#timer);
    for (const fail of [...this.#pending]) fail(error);
    link?.close();
    if (wasUp) this.#options.onGap();
  }
}
