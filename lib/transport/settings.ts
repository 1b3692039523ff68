import { maxHeaderSize } from 'node:http';
import type { ProxySetting } from './proxy.js';
import type { Tls } from './tls.js';

/** How a connection is made, and how its responses are parsed. */
export interface WireSettings {
  readonly tls: Tls;
  readonly proxy: ProxySetting;
  readonly maxHeaderBytes: number;
  readonly insecureHTTPParser: boolean;
  readonly timeoutMs: number;
}

/** Node's `--max-http-header-size` may raise it. */
export const DEFAULT_MAX_HEADER_BYTES = Math.max(256 * 1024, maxHeaderSize);

/** Equal for settings under which a request would fail alike. */
export function fingerprintOf({ tls, proxy, maxHeaderBytes, insecureHTTPParser }: WireSettings): string {
  return `${tls.fingerprint} ${typeof proxy === 'object' ? proxy.href : proxy} ${maxHeaderBytes} ${insecureHTTPParser}`;
}
