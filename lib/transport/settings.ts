import { maxHeaderSize } from 'node:http';
import type { ProxySetting } from './proxy.js';
import type { Tls } from './tls.js';

/** How a connection is made, and how its responses are parsed. */
export interface WireSettings {
  readonly tls: Tls;
  readonly proxy: ProxySetting;
  readonly http2: boolean;
  readonly maxHeaderBytes: number;
  readonly insecureHTTPParser: boolean;
  readonly timeoutMs: number;
}

/** Node's `--max-http-header-size` may raise it. */
export const DEFAULT_MAX_HEADER_BYTES = Math.max(256 * 1024, maxHeaderSize);

/** Idle connections close before most servers would close them under a new request. */
export const IDLE_TIMEOUT_MS = 5000;

/** Equal for settings under which a request would fail alike. */
export function fingerprintOf({
  tls,
  proxy,
  http2,
  maxHeaderBytes,
  insecureHTTPParser,
}: WireSettings): string {
  return `${tls.fingerprint} ${typeof proxy === 'object' ? proxy.href : proxy} ${http2} ${maxHeaderBytes} ${insecureHTTPParser}`;
}
