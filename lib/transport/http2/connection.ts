import http2, {
  type ClientHttp2Session,
  type ClientHttp2Stream,
  type ClientSessionOptions,
  type ClientSessionRequestOptions,
  type OutgoingHttpHeaders,
  type Settings,
} from 'node:http2';
import type { TLSSocket } from 'node:tls';
import { ignore } from '../../values/queue.js';
import { IDLE_TIMEOUT_MS } from '../settings.js';
import { mayBeReused } from '../tls.js';
import type { Destination } from './destination.js';

const MIB = 1024 * 1024;

/** The default of 64 KiB would allow that much for each round trip. It also bounds what an unread body holds. */
const STREAM_WINDOW_BYTES = 4 * MIB;
const CONNECTION_WINDOW_BYTES = 16 * MIB;

/** Node counts queued uploads against this, and past it resets the streams whose responses arrive. */
const SESSION_MEMORY_MB = 2000;

/** Node's own ceiling, and what each field adds to the size of a header list (RFC 9113 §6.5.2). */
const MAX_HEADER_LIST_BYTES = 16 * MIB - 1;
const FIELD_OVERHEAD_BYTES = 32;

const LAST_STREAM_ID = 2 ** 31 - 1;

/** How long a socket that is being closed may take to send what it still holds. */
const FLUSH_MS = 1000;

/** One HTTP/2 connection: whether it takes another stream, whether it holds the process, and when it is closed. */
export class Connection {
  /** Resolves when the origin has said how many streams it takes, or never will. */
  readonly ready: Promise<void>;
  /** The origin's GOAWAY, if it has sent one. */
  goaway: { code: number; lastStreamId: number } | undefined;

  readonly #socket: TLSSocket;
  readonly #session: ClientHttp2Session;
  readonly #streams = new Set<ClientHttp2Stream>();
  readonly #idleTimer = setTimeout(() => this.isIdle && this.retire(), IDLE_TIMEOUT_MS).unref();
  readonly #isReusable: boolean;
  readonly #onRetired: () => void;
  /** `doubted` takes no streams until a PING is answered, and `retired` never again. */
  #state: 'open' | 'doubted' | 'retired' = 'open';
  /** Until the origin's SETTINGS, only the first request goes, since others might be refused. */
  #maxStreams = 1;
  #heardAt = performance.now();

  constructor(socket: TLSSocket, { url, settings }: Destination, onRetired: () => void) {
    this.#socket = socket;
    this.#onRetired = onRetired;
    this.#isReusable = mayBeReused(settings.tls);
    const session = (this.#session = http2.connect(url.origin, optionsOf(socket, settings.maxHeaderBytes)));
    session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    // Each stream is told of the session's error.
    session.on('error', ignore).once('close', () => this.retire());
    session.on('remoteSettings', ({ maxConcurrentStreams = Infinity }: Settings) => {
      this.#maxStreams = maxConcurrentStreams;
    });
    session.on('goaway', (code: number, lastStreamId: number) => {
      this.goaway = { code, lastStreamId };
      // Not while Node is still handling the frame.
      process.nextTick(() => this.retire());
    });
    this.ready = new Promise((resolve) => {
      session.once('remoteSettings', () => resolve());
      socket.once('close', () => resolve());
    });
    this.#holdProcess();
  }

  get hasRoom(): boolean {
    const { closed, destroyed } = this.#session;
    return this.#state === 'open' && !closed && !destroyed && this.#streams.size < this.#maxStreams;
  }

  get isIdle(): boolean {
    return this.#streams.size === 0;
  }

  get isLost(): boolean {
    return this.#session.destroyed;
  }

  request(headers: OutgoingHttpHeaders, options: ClientSessionRequestOptions): ClientHttp2Stream {
    const stream = this.#session.request(headers, options);
    this.#streams.add(stream);
    stream.on('pause', this.#holdProcess).on('resume', this.#holdProcess);
    this.#holdProcess();
    if (!this.#isReusable || stream.id === LAST_STREAM_ID) this.retire();
    return stream;
  }

  /** For a stream that has closed. */
  release(stream: ClientHttp2Stream): void {
    this.#streams.delete(stream);
    this.#holdProcess();
    if (!this.isIdle) return;
    if (this.#state === 'retired') this.#close();
    else this.#idleTimer.refresh();
  }

  /** Notes that the origin has sent something. */
  heard(): void {
    this.#heardAt = performance.now();
  }

  /** Cancelling a stream doesn't close its connection, which may be dead. This keeps new requests off one that is. */
  checkIfSilentFor(ms: number): void {
    if (this.#state !== 'open' || this.isLost || performance.now() - this.#heardAt < ms) return;
    this.#state = 'doubted';
    this.#session.ping((error) => {
      this.heard();
      if (!error && this.#state === 'doubted') this.#state = 'open';
    });
  }

  /** Closes it now if it is idle, or else when its streams end. */
  retire(): void {
    if (this.#state === 'retired') return;
    this.#state = 'retired';
    clearTimeout(this.#idleTimer);
    this.#onRetired();
    if (this.isIdle) this.#close();
  }

  /** Like an HTTP/1.1 socket, it lets the process end when it is idle, or no one reads its responses. */
  readonly #holdProcess = (): void => {
    // On a closed socket, each call would add a listener.
    if (this.#socket.destroyed) return;
    for (const stream of this.#streams) if (!stream.isPaused()) return void this.#socket.ref();
    this.#socket.unref();
  };

  #close(): void {
    const socket = this.#socket;
    this.#session.destroy();
    if (socket.destroyed) return;
    // Node may wait for the origin to read, or to close its side.
    const timer = setTimeout(() => socket.destroy(), FLUSH_MS).unref();
    socket.once('close', () => clearTimeout(timer));
  }
}

function optionsOf(socket: TLSSocket, maxHeaderBytes: number): ClientSessionOptions {
  // Above `maxHeaderSize`, which is checked for each response, since Node's reset wouldn't say what was wrong.
  const maxHeaderListSize = Math.min(maxHeaderBytes + MIB, MAX_HEADER_LIST_BYTES);
  const options = {
    createConnection: () => socket,
    settings: { enablePush: false, initialWindowSize: STREAM_WINDOW_BYTES, maxHeaderListSize },
    maxHeaderListPairs: Math.ceil(maxHeaderListSize / FIELD_OVERHEAD_BYTES),
    maxSendHeaderBlockLength: MAX_HEADER_LIST_BYTES,
    maxSessionMemory: SESSION_MEMORY_MB,
    // Or a field whose value ends in a space is dropped without a word. Older versions of Node lack the option.
    strictFieldWhitespaceValidation: false,
  };
  return options;
}
