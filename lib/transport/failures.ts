import { codeOf, toError } from '../values/check.js';
import { formatSize } from '../values/size.js';
import type { WireSettings } from './route.js';

/** The faults that Node's lenient parser lets through. */
const MALFORMED =
  /^HPE_(INVALID_(HEADER_TOKEN|TRANSFER_ENCODING|VERSION)|UNEXPECTED_(CONTENT_LENGTH|SPACE)|(CR|LF)_EXPECTED|STRICT)$/;

const UNTRUSTED = /^(UNABLE_TO_(GET_ISSUER_CERT|VERIFY_LEAF)|DEPTH_ZERO_SELF_SIGNED|SELF_SIGNED_CERT)/;

/** The error with the option that would cure it, where one would. */
export function explained(error: unknown, settings: WireSettings): unknown {
  const code = codeOf(error) ?? '';
  const cure = cureFor(code, toError(error).message, settings);
  return cure ? Object.assign(new Error(`${toError(error).message}. ${cure}`), { code }) : error;
}

function cureFor(code: string, message: string, settings: WireSettings): string | undefined {
  if (code === 'HPE_HEADER_OVERFLOW') {
    return `The response's headers are larger than \`maxHeaderSize\` (${formatSize(settings.maxHeaderBytes)})`;
  }
  if (MALFORMED.test(code) && !settings.insecureHTTPParser) {
    return 'The response is malformed. If you trust the server, `insecureHTTPParser: true` may read it';
  }
  if (UNTRUSTED.test(code)) {
    const where = message.startsWith('the proxy') ? 'NODE_EXTRA_CA_CERTS' : '`https.certificateAuthority`';
    return `To trust its issuer, give that in ${where}`;
  }
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID' && !message.startsWith('the proxy')) {
    return 'To expect another name, set `https.serverName`';
  }
  return undefined;
}
