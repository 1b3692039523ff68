import type { AgentOptions, RequestOptions } from 'node:https';
import type { ConnectionOptions, DetailedPeerCertificate, SecureContextOptions } from 'node:tls';
import { types } from 'node:util';
import { checkBoolean, checkFunction, isPlainObject } from '../values/check.js';
import { sha256 } from '../values/hash.js';
import { checkOptionNames } from '../values/option-names.js';

/** TLS options, under got's names. */
export interface HttpsOptions {
  /**
   * `false` accepts any certificate. What is fetched that way is never served to a call that verifies.
   * Default: true, unless `NODE_TLS_REJECT_UNAUTHORIZED` is `0`.
   */
  rejectUnauthorized?: boolean;
  /** The authorities to trust, in place of Node's own. */
  certificateAuthority?: SecureContextOptions['ca'];
  /** A client certificate. It is part of the caller's identity. */
  certificate?: SecureContextOptions['cert'];
  /** The client certificate's private key. */
  key?: SecureContextOptions['key'];
  /** For `key` or `pfx`. */
  passphrase?: string;
  /** A client certificate with its key, as PKCS #12. */
  pfx?: SecureContextOptions['pfx'];
  /** Replaces the check that the certificate names the host. Only calls with the same function share connections. */
  checkServerIdentity?: (hostname: string, certificate: DetailedPeerCertificate) => Error | void;
  /** The name to send for SNI. */
  serverName?: string;
  /** `ALPNProtocols` of `tls.connect`. */
  alpnProtocols?: string[];
  /** `ciphers` of `tls.connect`. */
  ciphers?: string;
  /** `honorCipherOrder` of `tls.connect`. */
  honorCipherOrder?: boolean;
  /** `minVersion` of `tls.connect`. */
  minVersion?: SecureContextOptions['minVersion'];
  /** `maxVersion` of `tls.connect`. */
  maxVersion?: SecureContextOptions['maxVersion'];
  /** `sigalgs` of `tls.connect`. */
  signatureAlgorithms?: string;
  /** `sessionTimeout` of `tls.connect`. */
  tlsSessionLifetime?: number;
  /** `dhparam` of `tls.connect`. */
  dhparam?: SecureContextOptions['dhparam'];
  /** `ecdhCurve` of `tls.connect`. */
  ecdhCurve?: string;
  /** `crl` of `tls.connect`. */
  certificateRevocationLists?: SecureContextOptions['crl'];
  /** `secureOptions` of `tls.connect`. */
  secureOptions?: number;
}

const NAMES = `rejectUnauthorized certificateAuthority certificate key passphrase pfx checkServerIdentity
  serverName alpnProtocols ciphers honorCipherOrder minVersion maxVersion signatureAlgorithms tlsSessionLifetime
  dhparam ecdhCurve certificateRevocationLists secureOptions`.split(/\s+/);

/** Checked TLS options. */
export interface Tls {
  readonly options: HttpsOptions;
  /** By `rejectUnauthorized`, or else by `NODE_TLS_REJECT_UNAUTHORIZED` as it was when they were checked. */
  readonly verifies: boolean;
  /** The client certificate, as it was given. */
  readonly client: unknown;
  /** Its part of the key: how the origin is verified, and who the client certificate says we are. */
  readonly identity: string;
  /** Equal for options that connect alike. */
  readonly fingerprint: string;
}

export function parseTls(given: HttpsOptions = {}, defaults: HttpsOptions = {}): Tls {
  checkOptionNames('https', given, NAMES);
  // One client certificate replaces another, whichever form each has.
  const { certificate, key, pfx, ...common } = defaults;
  const kept = given.pfx ? common : given.certificate && pfx ? { ...common, key } : defaults;
  const options: HttpsOptions = { ...kept, ...given };
  const verifiesByDefault = process.env.NODE_TLS_REJECT_UNAUTHORIZED !== '0';
  const verifies = checkBoolean('https.rejectUnauthorized', options.rejectUnauthorized, verifiesByDefault);
  const hasOwnCheck = checkFunction('https.checkServerIdentity', options.checkServerIdentity) !== undefined;
  const client = options.certificate ?? options.pfx;
  const clients = options.certificate && options.pfx ? [client, options.pfx] : client;
  const verification = !verifies ? 'unverified' : hasOwnCheck ? 'custom' : 'verified';
  return {
    options,
    verifies,
    client,
    identity: client === undefined ? verification : `${verification} ${digestOf(clients)}`,
    fingerprint: Object.keys(options).length === 0 ? '' : digestOf(options),
  };
}

/** What an agent's own options, which beat a request's, add to the key; `''` if nothing. */
export function identityOfAgent(agent: { options?: AgentOptions } | undefined): string {
  const { cert, pfx, secureContext, rejectUnauthorized, checkServerIdentity } = agent?.options ?? {};
  const context = secureContext?.context as { getCertificate?: () => Buffer | null } | undefined;
  const parts = [
    cert,
    pfx,
    context?.getCertificate?.(),
    rejectUnauthorized === false,
    Boolean(checkServerIdentity),
  ];
  return parts.some(Boolean) ? digestOf(parts) : '';
}

/** The same options for another origin, which is not shown the client certificate. */
export function withoutClientCertificate(tls: Tls): Tls {
  const { certificate, key, passphrase, pfx, serverName, ...rest } = tls.options;
  return (certificate ?? pfx ?? serverName) === undefined ? tls : parseTls(rest);
}

/** What got leaves out of the options for `https.request`, or gets wrong. */
export function connectOptionsOf({ options: { pfx }, verifies, fingerprint }: Tls): RequestOptions {
  return {
    rejectUnauthorized: verifies,
    // An agent names its pools and TLS sessions by only some of the options. This one counts, and clients don't use it.
    ...(fingerprint && { sessionIdContext: fingerprint.slice(0, 32) }),
    ...(Array.isArray(pfx) && { pfx: pfx.map(withNodeNames) }),
  };
}

/** The options that `tls.connect` knows by other names. */
const NODE_NAMES: Readonly<Record<string, string>> = {
  alpnProtocols: 'ALPNProtocols',
  certificate: 'cert',
  certificateAuthority: 'ca',
  certificateRevocationLists: 'crl',
  serverName: 'servername',
  signatureAlgorithms: 'sigalgs',
  tlsSessionLifetime: 'sessionTimeout',
};

/** All the options, for a connection that got doesn't make. */
export function nodeOptionsOf(tls: Tls): ConnectionOptions {
  const given = Object.entries(tls.options).filter(([, value]) => value !== undefined);
  const renamed = Object.fromEntries(given.map(([name, value]) => [NODE_NAMES[name] ?? name, value]));
  return { ...renamed, ...connectOptionsOf(tls) } as ConnectionOptions;
}

const checksInUse = new WeakSet<object>();

/** Whether a connection is worth keeping. A `checkServerIdentity` that is seen for the first time may be inline. */
export function mayBeReused({ options: { checkServerIdentity: check } }: Tls): boolean {
  if (!check || checksInUse.has(check)) return true;
  checksInUse.add(check);
  return false;
}

/** got calls the bytes of a PKCS #12 item `buffer`. */
function withNodeNames<Item>(item: Item): Item {
  return isPlainObject(item) ? { buf: item.buffer, ...item } : item;
}

const ids = new WeakMap<object, number>();
let lastId = 0;

/** The same for PEM text, whether it is given as a string or as bytes. A function or a key object equals only itself. */
function digestOf(value: unknown): string {
  return sha256(
    JSON.stringify(value, function (this: Record<string, unknown>, name, item: unknown) {
      const raw = this[name];
      if (ArrayBuffer.isView(raw))
        return Buffer.from(raw.buffer, raw.byteOffset, raw.byteLength).toString('latin1');
      if (typeof raw !== 'function' && !types.isKeyObject(raw)) return item;
      if (!ids.has(raw)) ids.set(raw, ++lastId);
      return ids.get(raw);
    }),
  );
}
