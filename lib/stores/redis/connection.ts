import { codeOf, toError } from '../../values/check.js';
import { setDeadline } from './deadline.js';
import { CLOSED_MESSAGE, isOutage, refusalOf } from './faults.js';
import type { Link } from './link.js';
import type { Argument } from './node-redis.js';
import { Reconnector, type LinkListener, type ReconnectorOptions } from './reconnector.js';

export interface ConnectionEvents {
  onMessage: (message: string) => void;
  /** Redis is ready, after a time in which messages went unheard and commands may have failed. */
  onResume: () => void;
}

const SCAN_COUNT = 200;

/**
 * Sends commands with a deadline, from a store's first use until it is closed. After one failure to reach Redis,
 * commands fail at once instead of queueing, until a new link is up. Once closed, it never connects again.
 */
export class Connection {
  readonly #timeoutMs: number;
  /** Held here and only weakly by the reconnector, which closes when nothing can use this connection any more. */
  readonly #listener: LinkListener;
  readonly #reconnector: Reconnector;
  readonly #closing = new AbortController();
  /** A way to fail each command that awaits its reply. */
  readonly #pending = new Set<(error: Error) => void>();
  #onIdle: (() => void) | undefined;
  #closed: Promise<void> | undefined;
  #outages = 0;
  #isWriter = false;

  /** `isReopening` says that the store had a connection before. */
  constructor(options: ReconnectorOptions, { onMessage, onResume }: ConnectionEvents, isReopening: boolean) {
    this.#timeoutMs = options.timeoutMs;
    this.#listener = {
      onMessage,
      onUp: () => {
        if (isReopening || this.#outages > 0) onResume();
      },
      onDown: (error) => {
        this.#outages++;
        for (const fail of [...this.#pending]) fail(error);
      },
      // A replica serves a store that only reads, and passes the primary's messages on.
      needsWrites: () => this.#isWriter,
    };
    this.#reconnector = new Reconnector(options, this.#listener);
  }

  get isUp(): boolean {
    return this.#reconnector.isUp;
  }

  get isClosed(): boolean {
    return this.#reconnector.isClosed;
  }

  /** Aborts when closing begins. Commands that are sent then are still waited for. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  read(command: string, key: string, ...args: string[]): Promise<Buffer | null> {
    return this.#request((link) => link.send(key, [command, key, ...args])) as Promise<Buffer | null>;
  }

  /** In one round trip. On a cluster the keys may be on different nodes, which are then asked at the same time. */
  readAll(keys: readonly string[]): Promise<(Buffer | null)[]> {
    return this.#request((link) =>
      link.isCluster
        ? Promise.all(keys.map((key) => link.send(key, ['GET', key])))
        : link.send('', ['MGET', ...keys]),
    ) as Promise<(Buffer | null)[]>;
  }

  /** Runs a script that writes. It may be run twice, if the connection is lost before its reply. */
  run(script: string, key: string, args: readonly Argument[], extraMs = 0): Promise<unknown> {
    this.#isWriter = true;
    return this.#request((link) => link.send(key, ['EVAL', script, '1', key, ...args]), extraMs);
  }

  /** The keys that match, in batches, each key once. */
  async *scan(pattern: string): AsyncIterable<string[]> {
    const servers = (await this.#reconnector.link()).servers();
    const outages = this.#outages;
    for (const server of servers) {
      const seen = new Set<string>();
      let cursor = '0';
      do {
        this.closing.throwIfAborted();
        // A cursor means nothing to a server that has restarted or taken over.
        if (this.#outages !== outages) throw new Error('Redis was unavailable during the scan');
        const command = ['SCAN', cursor, 'MATCH', pattern, 'COUNT', String(SCAN_COUNT)];
        const [next, keys] = (await this.#request((link) => link.sendTo(server, command))) as [
          Buffer,
          Buffer[],
        ];
        cursor = String(next);
        yield keys.map(String).filter((key) => !seen.has(key) && seen.add(key));
      } while (cursor !== '0');
    }
  }

  /** Lets pending commands end first, for as long as one of them may take. */
  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    this.#closing.abort(new Error(CLOSED_MESSAGE));
    if (this.#pending.size > 0) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        this.#onIdle = resolve;
        timer = setTimeout(resolve, this.#timeoutMs);
      });
      clearTimeout(timer);
    }
    this.#reconnector.close();
  }

  async #request(send: (link: Link) => Promise<unknown>, extraMs = 0): Promise<unknown> {
    // The first connection has a deadline of its own.
    while (!this.isUp) await this.#reconnector.link();
    return new Promise((resolve, reject) => {
      const cancelDeadline = setDeadline(this.#timeoutMs + extraMs, (error) => this.#reconnector.fail(error));
      const settle = () => {
        cancelDeadline();
        if (!this.#pending.delete(fail) || this.#pending.size > 0) return;
        this.#reconnector.unref();
        this.#onIdle?.();
      };
      const fail = (error: Error) => {
        settle();
        reject(error);
      };
      this.#pending.add(fail);
      this.#send(send, () => this.#pending.has(fail)).then((reply) => {
        settle();
        resolve(reply);
      }, fail);
    });
  }

  /** A command that got no answer is sent once more, on a new link: Redis may just have dropped an idle one. */
  async #send(send: (link: Link) => Promise<unknown>, isPending: () => boolean): Promise<unknown> {
    for (let isRepeat = false; ; isRepeat = true) {
      const current = this.#reconnector.link();
      const link = current instanceof Promise ? await current : current;
      try {
        return await send(link);
      } catch (thrown) {
        const error = toError(thrown);
        const refusal = refusalOf(error);
        if (!isPending()) throw error;
        if (refusal !== undefined || isRepeat) {
          if (isOutage(error)) this.#reconnector.fail(error);
          throw Object.assign(error, { code: codeOf(error) ?? refusal });
        }
        this.#reconnector.replace(link);
      }
    }
  }
}
