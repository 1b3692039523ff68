/** The headers that `fetch` works out anew for each hop of a redirect. */
import type { SendSettings } from '../../exchange/transaction.js';
import { SessionError } from '../../models/errors.js';
import { getField, mergeFields } from '../../models/fields.js';
import { OPTIONS, type RequestOptions } from '../../models/request.js';
import { originFor, policyIn, refererFor, type ReferrerPolicy } from './referrer.js';

/** What stays the same for all the hops of a call. */
export interface Client {
  readonly mode: Request['mode'];
  /** The global origin. */
  readonly page: URL | undefined;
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
  const { mode, page } = client;
  if (!first.referer && !page && mode !== 'same-origin') return undefined;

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
    const options: HopOptions = { ...next[OPTIONS], [HOP]: hop };
    const fields = mergeFields(
      next.fields,
      names.map((name) => [name, hop[name] ?? null]),
    );
    return next.with({ fields, [OPTIONS]: options });
  };
}
