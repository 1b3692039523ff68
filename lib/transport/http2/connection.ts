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
import { startWatchdog } from './watchdog.js';

const MIB = 1024 * 1024;

/** The default of 64 KiB would allow that much for each round trip. It also bounds what an unread body holds. */
const STREAM_WINDOW_BYTES = 4 * MIB;
const CONNECTION_WINDOW_BYTES = 6 * MIB;

/** A connection is retired once this much may have come for cancelled streams, each counted as at least a frame. */
const MAX_CANCELLED_BYTES = MIB;
const MIN_CANCEL_BYTES = 16 * 1024;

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
  readonly #watchdog: NodeJS.Timeout;
  readonly #isReusable: boolean;
  readonly #onRetired: () => void;
  #isRetired = false;
  #isReady = false;
  /** Until the origin's SETTINGS, only the first request goes, since others might be refused. */
  #maxStreams = 1;
  #cancelledBytes = 0;

  constructor(socket: TLSSocket, { url, settings }: Destination, onRetired: () => void) {
    this.#socket = socket;
    this.#onRetired = onRetired;
    this.#isReusable = mayBeReused(settings.tls);
    const session = (this.#session = http2.connect(url.origin, optionsOf(socket, settings.maxHeaderBytes)));
    session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    this.#watchdog = startWatchdog(session, socket, () => this.isIdle);
    socket.once('close', () => clearInterval(this.#watchdog));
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
    // Calls may be waiting for it, though it has no stream.
    void this.ready.then(() => {
      this.#isReady = true;
      this.#holdProcess();
    });
  }

  get hasRoom(): boolean {
    const { closed, destroyed } = this.#session;
    return !this.#isRetired && !closed && !destroyed && this.#streams.size < this.#maxStreams;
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
    if (this.#isRetired) this.#close();
    else this.#idleTimer.refresh();
  }

  /**
   * For a stream that is being cancelled, with the most that the origin may still send on it. Servers limit the resets
   * on a connection, and Node 24 itself ends one on which too much comes for closed streams.
   */
  noteCancel(maxBytes: number): void {
    this.#cancelledBytes += Math.max(maxBytes, MIN_CANCEL_BYTES);
    if (this.#cancelledBytes > MAX_CANCELLED_BYTES) this.retire();
  }

  /** Closes it now if it is idle, or else when its streams end. */
  retire(): void {
    if (this.#isRetired) return;
    this.#isRetired = true;
    clearTimeout(this.#idleTimer);
    this.#onRetired();
    if (this.isIdle) this.#close();
  }

  /** Like an HTTP/1.1 socket, it lets the process end when it is idle, or no one reads its responses. */
  readonly #holdProcess = (): void => {
    // On a closed socket, each call would add a listener.
    if (this.#socket.destroyed) return;
    let isAwaited = !this.#isReady;
    for (const stream of this.#streams) if ((isAwaited ||= !stream.isPaused())) break;
    for (const holder of [this.#socket, this.#watchdog]) holder[isAwaited ? 'ref' : 'unref']();
  };

  #close(): void {
    const socket = this.#socket;
    // Not `destroy`, which would drop the RST_STREAM of a stream that has just been cancelled.
    this.#session.close();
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
