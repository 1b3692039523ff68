import { BlockList, isIP } from 'node:net';
import { getField } from '../models/fields.js';
import { parseUrl, splitUserInfo } from '../models/request.js';
import { hostnameOf, portOf } from '../values/authority.js';

/** An HTTP or HTTPS proxy. */
export interface Proxy {
  readonly href: string;
  readonly isSecure: boolean;
  readonly hostname: string;
  readonly port: number;
  /** What it is sent, for the user info in its URL. */
  readonly headers: Readonly<Record<string, string>>;
}

/** `undefined` is a direct connection. */
export type ProxySetting = Proxy | 'env' | undefined;

const ACCEPTED =
  'the http: or https: URL of a proxy, with any password percent-encoded. For SOCKS, give an `agent`';

export function parseProxySetting(value: unknown): ProxySetting {
  if (value === null || value === false) return undefined;
  return value === 'env' ? value : parseProxy('proxy', value, /^[^/]+:\d+\/?$/);
}

/** The proxy that a request goes through, if any. */
export function proxyFor(url: URL, setting: ProxySetting): Proxy | undefined {
  if (setting !== 'env') return setting;
  const [name, value] = variable(`${url.protocol.slice(0, -1)}_proxy`) ?? variable('all_proxy') ?? [];
  if (name === undefined) return undefined;
  const exempt =
    variable('no_proxy')?.[1]
      .toLowerCase()
      .split(/[,\s]+/) ?? [];
  return exempt.some((entry) => covers(entry, url)) ? undefined : parseProxy(name, value, /^[^/]+\/?$/);
}

/** As in curl, a text that has no scheme, and so matches `bare`, names an HTTP proxy. */
function parseProxy(name: string, value: unknown, bare: RegExp): Proxy {
  const url = parseUrl(
    name,
    typeof value === 'string' && bare.test(value) ? `http://${value}` : value,
    ACCEPTED,
  );
  const login = getField(splitUserInfo(url).login, 'authorization');
  return {
    href: url.href,
    isSecure: url.protocol === 'https:',
    hostname: hostnameOf(url),
    port: portOf(url),
    headers: login ? { 'Proxy-Authorization': login } : {},
  };
}

function variable(lowerName: string): [name: string, value: string] | undefined {
  const name = [lowerName, lowerName.toUpperCase()].find((any) => process.env[any]?.trim());
  return name === undefined ? undefined : [name, process.env[name]!.trim()];
}

/** Whether an entry of `no_proxy` covers a URL: `*`, a domain with its subdomains, an address or a range. */
function covers(entry: string, url: URL): boolean {
  const [, pattern = entry, port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
  if (pattern === '' || (port !== undefined && Number(port) !== portOf(url))) return false;
  const host = hostnameOf(url).replace(/\.$/, '');
  if (pattern.startsWith('*') && !pattern.startsWith('*.')) return host.endsWith(pattern.slice(1));
  if (isIP(host)) return isInRange(host, pattern.replace(/[[\]]/g, ''));
  if (pattern.startsWith('*.')) return host.endsWith(pattern.slice(1));
  return `.${host}`.endsWith(`.${pattern.replace(/^\.|\.$/g, '')}`);
}

function isInRange(host: string, range: string): boolean {
  const [family, maxBits] = isIP(host) === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const);
  const [, address = '', bits = maxBits] = /^([^/]+)(?:\/(\d+))?$/.exec(range) ?? [];
  if (isIP(address) !== isIP(host) || Number(bits) > maxBits) return false;
  const list = new BlockList();
  list.addSubnet(address, Number(bits), family);
  return list.check(host, family);
}
