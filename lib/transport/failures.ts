import { codeOf, failure, toError } from '../values/check.js';
import { formatSize } from '../values/size.js';
import type { WireSettings } from './settings.js';

/** The codes of a response that is not HTTP at all, or is cut short. */
const INCURABLE = /^HPE_INVALID_(CONSTANT|EOF_STATE)$/;

const UNTRUSTED = /^(UNABLE_TO_(GET_ISSUER_CERT|VERIFY_LEAF)|DEPTH_ZERO_SELF_SIGNED|SELF_SIGNED_CERT)/;

export const CANCELLED = 'The request was cancelled';

const PROXY_FAILED = 'the proxy failed';

/** By OpenSSL's words, since its codes differ between versions. */
const TLS_CURES: readonly [RegExp, string][] = [
  [/mac verify failure|bad decrypt/, 'Check `https.passphrase`'],
  [/no start line|not enough data/, 'The `https` options take the contents of files, not their paths'],
  [
    /protocol version|unsupported protocol/,
    'Check `https.minVersion` and `https.maxVersion`. An old server may also need `https.ciphers`',
  ],
  [
    /certificate required|alert handshake failure/,
    'The server may want a client certificate: `https.certificate` or `https.pfx`',
  ],
];

export function tunnelRefused(status: number): Error {
  const cure = status === 407 ? '. Its credentials go in its URL, as in http://user:password@host:3128' : '';
  return failure(`the proxy refused the tunnel with status ${status}${cure}`, 'ERR_PROXY_TUNNEL');
}

/** Whether the peer has closed or reset the connection. */
export function isConnectionLoss(error: unknown): boolean {
  const code = codeOf(error);
  return code === 'ECONNRESET' || code === 'EPIPE';
}

export function protocolFailure(problem: string): Error {
  return failure(`HTTP/2 failed (${problem}). Try \`http2: false\``, 'ERR_HTTP2');
}

/** Says, in its message, that an error came from the connection to a proxy. */
export function blameProxy(error: Error): Error {
  return Object.assign(error, { message: `${PROXY_FAILED}: ${error.message || codeOf(error)}` });
}

/** The error with the option that would cure it, where one would. */
export function explained(error: unknown, settings: WireSettings): unknown {
  const code = codeOf(error) ?? '';
  const cure = cureFor(code, toError(error).message, settings);
  return cure ? failure(`${toError(error).message.trim()}. ${cure}`, code) : error;
}

function cureFor(code: string, message: string, settings: WireSettings): string | undefined {
  if (code === 'HPE_HEADER_OVERFLOW') {
    return `The response's headers are larger than \`maxHeaderSize\` (${formatSize(settings.maxHeaderBytes)})`;
  }
  if (code.startsWith('HPE_')) {
    const mayHelp = !settings.insecureHTTPParser && !INCURABLE.test(code);
    return `The response is malformed${mayHelp ? '. If you trust the server, `insecureHTTPParser: true` may read it' : ''}`;
  }
  if (UNTRUSTED.test(code)) {
    const where = message.startsWith(PROXY_FAILED) ? 'NODE_EXTRA_CA_CERTS' : '`https.certificateAuthority`';
    return `To trust its issuer, give its certificate, as PEM, in ${where}`;
  }
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID' && !message.startsWith(PROXY_FAILED)) {
    return 'To expect another name, set `https.serverName`';
  }
  return message.startsWith(PROXY_FAILED) ? undefined : TLS_CURES.find(([words]) => words.test(message))?.[1];
}
