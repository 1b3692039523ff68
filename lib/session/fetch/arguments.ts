/** Reads and checks `fetch`'s arguments as the standard does. */
import type { Readable } from 'node:stream';
import { CACHE_MODES, type CacheMode } from '../../models/call.js';
import { checkChoice, invalidSecret } from '../../values/check.js';
import { isStream } from '../body.js';
import { DEFAULT_POLICY, type ReferrerPolicy } from './referrer.js';
import { signalOf, toSignal } from './signal.js';
import { checkUnread, hasStreamBody, toUpload } from './upload.js';
import type { FetchInit } from '../options.js';

export interface FetchArguments extends Pick<
  Request,
  'method' | 'mode' | 'credentials' | 'redirect' | 'integrity' | 'referrer'
> {
  readonly referrerPolicy: ReferrerPolicy;
  readonly cache: CacheMode;
  readonly signal: AbortSignal | undefined;
  /** By the names that the caller wrote, where those can be told. */
  readonly headers: readonly (readonly [name: string, value: string])[];
  /** A stream to send as it comes, or else a whole body: text, or a `Request` to read it from. */
  readonly upload?: Readable | undefined;
  readonly whole?: string | Request | undefined;
}

/** The members of `init` that are left to `Request`. */
const MEMBERS = [
  ...['body', 'credentials', 'duplex', 'headers', 'integrity', 'keepalive', 'method', 'mode'],
  ...['priority', 'redirect', 'referrer', 'referrerPolicy', 'window'],
];

type Members = Record<string, unknown> | undefined;

export const CLIENT_REFERRER = 'about:client';

const DEFAULTS = {
  method: 'GET',
  mode: 'cors',
  credentials: 'same-origin',
  redirect: 'follow',
  integrity: '',
  referrer: CLIENT_REFERRER,
  referrerPolicy: DEFAULT_POLICY,
} as const;

export function readArguments(given: Request | undefined, init: FetchInit): FetchArguments {
  if (Object(init) !== init) throw invalidSecret('init', init, 'an object');
  const { cache: ownCache, signal: ownSignal } = init;
  const cache = checkChoice('cache', ownCache ?? given?.cache ?? 'default', CACHE_MODES);
  const owner = init instanceof Request ? init : ownSignal === undefined ? given : undefined;
  const signal = owner ? signalOf(owner) : toSignal(ownSignal);
  const members = membersOf(init);
  // A `Request` is slow to make, and for the commonest calls it would check nothing but the headers.
  if (!given && isPlainGet(members)) {
    const written = members?.headers as RequestInit['headers'];
    const headers = written === undefined ? [] : spelledAs(written, new Headers(written));
    return { cache, signal, headers, ...DEFAULTS };
  }

  const source = members?.body;
  const stream = isStream(source) ? source : undefined;
  if (stream) checkUnread(stream);
  const isGivenStream = source == null && given !== undefined && hasStreamBody(given);
  const request = given && !members && !given.body ? given : toRequest(given, members, stream !== undefined);

  // Any member of `init` resets a given `Request`'s referrer.
  const isInitEmpty = !members && ownCache === undefined && ownSignal === undefined;
  const { referrer, referrerPolicy } = !given || members ? request : isInitEmpty ? given : DEFAULTS;
  const { method, mode, credentials, redirect, integrity, body } = request;
  const streamed = stream ?? (isGivenStream ? body! : undefined);
  // prettier-ignore
  return {
    method, mode, credentials, redirect, integrity, cache, signal, referrer,
    referrerPolicy: referrerPolicy || DEFAULT_POLICY,
    headers: spelledAs(members?.headers, request.headers),
    upload: streamed && toUpload(streamed, signal),
    whole: !body || streamed ? undefined : typeof source === 'string' ? source : request,
  };
}

/** It is not shown what it would refuse: user info, `only-if-cached` without a mode, a stream without `duplex`. */
function toRequest(given: Request | undefined, members: Members, hasStream: boolean): Request {
  const init = { ...members, ...(hasStream && { body: new Uint8Array() }), signal: null, cache: 'default' };
  return new Request(given ?? 'http://host', init);
}

function isPlainGet(members: Members): boolean {
  if (!members) return true;
  return Object.keys(members).every(
    (name) => name === 'headers' || (name === 'method' && members.method === 'GET'),
  );
}

/** By name, since they may be inherited or be getters, as they are on a `Request`. */
function membersOf(init: object): Members {
  let members: Members;
  for (const name of MEMBERS) {
    const value = (init as Record<string, unknown>)[name];
    if (value !== undefined) (members ??= {})[name] = value;
  }
  return members;
}

/** A `Headers` shows its names in lower case only, so their spelling is taken from what it was made of. */
function spelledAs(written: unknown, headers: Headers): FetchArguments['headers'] {
  let names: unknown[] = [];
  if (Array.isArray(written)) names = written.map((pair: unknown[]) => pair[0]);
  else if (written instanceof Map) names = [...written.keys()];
  else if (typeof written === 'object' && written && !(Symbol.iterator in written))
    names = Object.keys(written);
  const spellings = new Map(names.reverse().map((name) => [String(name).toLowerCase(), String(name)]));
  return [...new Set(headers.keys())].map((name) => [spellings.get(name) ?? name, headers.get(name)!]);
}
