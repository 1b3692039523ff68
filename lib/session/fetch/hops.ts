/** The headers that `fetch` works out anew for each hop of a redirect. */
import type { SendSettings } from '../../exchange/transaction.js';
import { afterChanges } from '../../keys/user-fields.js';
import { SessionError } from '../../models/errors.js';
import { getField, mergeFields, withoutFields, type Fields } from '../../models/fields.js';
import { OPTIONS, type CachedRequest, type RequestOptions } from '../../models/request.js';
import type { Secrets } from '../../models/secrets.js';
import { originFor, policyIn, refererFor, type ReferrerPolicy } from './referrer.js';

/** What stays the same for all the hops of a call. */
export interface Client {
  readonly mode: Request['mode'];
  /** The global origin. */
  readonly page: URL | undefined;
  /** From `credentialsToDrop`. */
  readonly credentials: readonly string[];
}

export interface FetchHop {
  readonly referer: string | undefined;
  readonly origin: string | undefined;
  readonly policy: ReferrerPolicy;
  /** Whether a redirect has left the first origin. */
  readonly hasLeft: boolean;
}

export const HOP_HEADERS = ['referer', 'origin'] as const;

/** A hop's state travels with its request, since a retry follows the chain again from the start. */
const HOP = Symbol('hop');
type HopOptions = RequestOptions & { readonly [HOP]?: FetchHop };

/** The hop to `target`, where `before.referer` is the referrer so far. */
export function hopTo(
  target: URL,
  method: string,
  before: Omit<FetchHop, 'origin'>,
  client: Client,
): FetchHop {
  const { policy, hasLeft } = before;
  const { page, mode } = client;
  const referer = before.referer && refererFor(before.referer, policy, target);
  let origin: string | undefined;
  if (page && hasLeft && mode === 'cors') origin = page.origin;
  else if (page && method !== 'GET' && method !== 'HEAD') origin = originFor(page, policy, target);
  return { referer, origin, policy, hasLeft };
}

/** For the URLs of requests, which are normalised and have no user info. */
export function isSameOrigin(a: string, b: string): boolean {
  return b.startsWith(a.slice(0, a.indexOf('/', 'https://'.length) + 1));
}

/** `undefined` if the session's own way of following redirects will do. */
export function redirectsFrom(first: FetchHop, client: Client): SendSettings['onRedirect'] {
  const { mode, page, credentials } = client;
  if (!first.referer && !page && mode !== 'same-origin' && credentials.length === 0) return undefined;

  return (next, previous, headers) => {
    const isLeaving = !isSameOrigin(next.url, previous.url);
    if (isLeaving && mode === 'same-origin') {
      const problem = "redirected to another origin, but `mode` is 'same-origin'";
      throw new SessionError(problem, previous, 'ERR_REDIRECT');
    }
    const last = (previous[OPTIONS] as HopOptions)[HOP] ?? first;
    const policy = policyIn(headers) ?? last.policy;
    const before = { referer: last.referer, policy, hasLeft: last.hasLeft || isLeaving };
    const hop = hopTo(new URL(next.url), next.method, before, client);
    // A header that the caller or a hook has set stays as it is.
    const names = HOP_HEADERS.filter((name) => getField(previous.fields, name) === last[name]);
    const request = isLeaving ? withoutCredentials(next, previous.fields, credentials) : next;
    const options: HopOptions = { ...request[OPTIONS], [HOP]: hop };
    const fields = mergeFields(
      request.fields,
      names.map((name) => [name, hop[name] ?? null]),
    );
    return request.with({ fields, [OPTIONS]: options });
  };
}

/**
 * The names of the call's own credentials, if the session might carry them to another origin. It does so only from
 * HTTP to HTTPS on the default ports, where `fetch` doesn't.
 */
export function credentialsToDrop(url: URL, names: readonly string[], secrets: Secrets): string[] {
  if (url.protocol !== 'http:' || url.port !== '') return [];
  const login = url.username || url.password ? ['authorization'] : [];
  return [...login, ...names.filter((name) => secrets.isSecretHeader(name))];
}

function withoutCredentials(
  request: CachedRequest,
  earlier: Fields,
  names: readonly string[],
): CachedRequest {
  const { fields, [OPTIONS]: options } = request;
  // User info in the `Location` is not the call's.
  const isNew = (name: string) =>
    name === 'authorization' && getField(fields, name) !== getField(earlier, name);
  const carried = names.filter((name) => getField(fields, name) !== undefined && !isNew(name));
  if (carried.length === 0) return request;
  const user = options.user && afterChanges(options.user, carried, false);
  return request.with({ fields: withoutFields(fields, carried), [OPTIONS]: { ...options, user } });
}
