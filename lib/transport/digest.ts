/** Digest authentication (RFC 7616). */
import { hash, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { getField, type Fields } from '../models/fields.js';
import type { CachedRequest } from '../models/request.js';
import { DIGEST_LOGIN } from '../models/secrets.js';
import { NO_BYTES } from '../values/bytes.js';

/** Strongest first, with Node's names. */
const ALGORITHMS = new Map([
  ['SHA-512-256', 'sha512-256'],
  ['SHA-256', 'sha256'],
  ['MD5', 'md5'],
]);

const SCHEME_OR_PARAMETER = /([\w*-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g;

interface Challenge {
  readonly parameters: Partial<Record<string, string>>;
  /** Without `-sess`. */
  readonly algorithm: string;
  /** How often its nonce has been used. */
  uses: number;
}

export function isDigestLogin(authorization: string | undefined): authorization is string {
  return authorization?.startsWith(`${DIGEST_LOGIN} `) === true;
}

/** The last challenge of each origin, so that only the first request there is sent twice. */
export class DigestChallenges {
  readonly #challenges = new LRUCache<string, Challenge>({ maxSize: 1000, sizeCalculation: () => 1 });

  /** The `Authorization` for a request, or `null` while its origin has sent no challenge. */
  answer(request: CachedRequest, login: string): string | null {
    const challenge = this.#challenges.get(new URL(request.url).origin);
    return challenge ? answer(challenge, request, login) : null;
  }

  /** Takes the challenge of a 401, and gives whether it has one that can be answered. */
  learn(url: string, headers: Fields): boolean {
    const offered = challengesIn(getField(headers, 'www-authenticate') ?? '');
    const [best] = [...ALGORITHMS.keys()].flatMap((name) =>
      offered.filter(({ algorithm }) => algorithm === name),
    );
    if (!best) return false;
    const { origin } = new URL(url);
    const known = this.#challenges.get(origin);
    // Concurrent requests may be given one nonce, and a server refuses a count that it has seen.
    const uses = known?.parameters.nonce === best.parameters.nonce ? known!.uses : 0;
    this.#challenges.set(origin, { ...best, uses });
    return true;
  }
}

function challengesIn(header: string): Challenge[] {
  const all: Record<string, string>[] = [];
  for (const [, name, quoted, bare] of header.matchAll(SCHEME_OR_PARAMETER)) {
    const value = quoted?.replace(/\\(.)/g, '$1') ?? bare;
    if (value === undefined) all.push({ '': name!.toLowerCase() });
    else if (all.length > 0) all.at(-1)![name!.toLowerCase()] = value;
  }
  return all
    .filter((parameters) => parameters[''] === 'digest' && parameters.nonce !== undefined)
    .map((parameters) => {
      const algorithm = (parameters.algorithm ?? 'MD5').toUpperCase().replace(/-SESS$/, '');
      return { parameters, algorithm, uses: 0 };
    });
}

/** All text is handled as bytes, one to a character, as headers are. */
function answer(challenge: Challenge, { method, url, payload }: CachedRequest, login: string): string {
  const { realm = '', nonce, opaque, algorithm, qop: offered, userhash } = challenge.parameters;
  const digestOf = (bytes: Buffer) => hash(ALGORITHMS.get(challenge.algorithm)!, bytes, 'hex');
  const digest = (...parts: unknown[]) => digestOf(Buffer.from(parts.join(':'), 'latin1'));
  const credentials = Buffer.from(login.slice(DIGEST_LOGIN.length + 1), 'base64').toString('latin1');
  const [, username = '', password] = /^([^:]*):(.*)$/s.exec(credentials) ?? [];

  const { pathname, search } = new URL(url);
  const uri = pathname + search;
  const qop = ['auth', 'auth-int'].find((name) => offered?.toLowerCase().split(/[\s,]/).includes(name));
  const nc = (++challenge.uses).toString(16).padStart(8, '0');
  const cnonce = randomBytes(16).toString('hex');
  const secret = digest(username, realm, password);
  const who = /-sess$/i.test(algorithm ?? '') ? digest(secret, nonce, cnonce) : secret;
  const body = qop === 'auth-int' ? [digestOf(Buffer.isBuffer(payload) ? payload : NO_BYTES)] : [];
  const response = digest(who, nonce, ...(qop ? [nc, cnonce, qop] : []), digest(method, uri, ...body));

  const isHashed = userhash?.toLowerCase() === 'true';
  const name = isHashed ? digest(username, realm) : username;
  const quoted = { username: name, realm, nonce, uri, response, opaque, cnonce: qop && cnonce };
  const bare = { algorithm, qop, nc: qop && nc, userhash: isHashed ? 'true' : undefined };
  const list = (values: Record<string, string | undefined>, write: (value: string) => string) =>
    Object.entries(values).flatMap(([key, value]) => (value === undefined ? [] : `${key}=${write(value)}`));
  const quote = (value: string) => `"${value.replace(/["\\]/g, '\\$&')}"`;
  return `Digest ${[...list(quoted, quote), ...list(bare, String)].join(', ')}`;
}
