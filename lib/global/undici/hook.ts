import { TOKEN } from '../../models/fields.js';
import { ownerOf, type Method, type Patches } from '../patches.js';
import { SEEN, type Connection, type Intercept, type ProgramRequest } from '../program.js';
import { findCopies } from './copies.js';
import { kindOf, originOf } from './dispatchers.js';
import { Receiver } from './receiver.js';
import { fieldsOf, isBody, messageOf, optionsFor, pathOf } from './request.js';
import { resend } from './resend.js';
import { hasCallbacks, type Dispatch, type DispatchOptions, type Handler } from './types.js';

const BARE_ORIGIN = /^https?:\/\/[\w.:-]+$/;

type Options = DispatchOptions & { [SEEN]?: true };
type Close = (this: object, callback?: unknown) => unknown;
type Dispatcher = { closed?: boolean; destroyed?: boolean };

/** Takes each request where it is dispatched. `fetch` itself then follows redirects and reports errors, as ever. */
export function hookUndici(patches: Patches, intercept: Intercept): void {
  const hooked = new WeakMap<object, Set<PropertyKey>>();
  const pending = new WeakMap<object, Set<Promise<void>>>();
  const wrap = (original: Dispatch) =>
    function (this: Dispatcher, options: Options, handler: Handler): boolean {
      const kind =
        !options || !handler || options[SEEN] || this.closed || this.destroyed ? 'passes-on' : kindOf(this);
      const dispatch: Dispatch = (own, to) => original.call(this, { ...own, [SEEN]: true }, to);
      if (kind === 'mock') return dispatch(options, handler);
      const url = kind !== 'passes-on' && urlOf(options, kind === 'hidden' ? originOf(this) : undefined);
      if (!url || !isWellFormed(options)) return original.call(this, options, handler);

      const isTunnel = options.method === 'CONNECT' || Boolean(options.upgrade);
      const verdict = intercept(
        options.method,
        url,
        isTunnel ? 'protocol' : kind === 'hidden' ? 'dispatcher' : undefined,
      );
      if (!verdict) return dispatch(options, handler);

      const receiver = new Receiver(handler);
      const toProgramRequest = () =>
        programRequestOf({ options, handler, url, receiver, dispatch }, kind as Connection);
      const received = receiver.receive(() =>
        typeof verdict === 'function' ? verdict(toProgramRequest()) : Promise.reject(verdict),
      );
      const own = pending.get(this) ?? new Set();
      pending.set(this, own.add(received));
      void received.then(() => own.delete(received));
      return true;
    };

  // A graceful `close` waits for the requests under way, and undici knows of none that is still being looked up.
  const wrapClose = (close: Close): Close =>
    function (callback) {
      const waiting = [...(pending.get(this) ?? [])];
      if (typeof callback !== 'function' || waiting.length === 0) return close.call(this, callback);
      return void Promise.all(waiting).then(() => close.call(this, callback));
    };

  const hook = <Original extends Method>(
    owner: object | undefined,
    name: PropertyKey,
    by: (original: Original) => Original,
  ) => {
    const names = owner && (hooked.get(owner) ?? new Set());
    if (!names || names.has(name)) return;
    hooked.set(owner, names.add(name));
    patches.wrap(owner, name, by);
  };
  findCopies(patches, (dispatcher) => {
    hook<Dispatch>(ownerOf(dispatcher, 'dispatch'), 'dispatch', wrap);
    hook(ownerOf(dispatcher, 'close'), 'close', wrapClose);
    // An Agent's inner method too, since `compose` may have bound the outer one before it was wrapped.
    const inner = Object.getOwnPropertySymbols(dispatcher).find(
      ({ description }) => description === 'dispatch',
    );
    if (inner) hook<Dispatch>(dispatcher, inner, wrap);
  });
}

function urlOf(options: Options, fixedOrigin: URL | undefined): URL | undefined {
  if (typeof options.path !== 'string') return undefined;
  const path = pathOf(options);
  const given = String(fixedOrigin ?? options.origin);
  const origin = BARE_ORIGIN.test(given) ? given : URL.parse(given)?.origin;
  const url = URL.parse(/^https?:\/\//.test(path) ? path : `${origin}${path.startsWith('/') ? path : ''}`);
  return url?.protocol === 'http:' || url?.protocol === 'https:' ? url : undefined;
}

/** undici refuses the rest, in its own words. */
function isWellFormed({ method, body, path, query }: Options): boolean {
  const hasPath = method === 'CONNECT' || /^(?:\/|https?:\/\/)/.test(path);
  return (
    typeof method === 'string' &&
    TOKEN.test(method) &&
    hasPath &&
    isBody(body) &&
    !(query && /[?#]/.test(path))
  );
}

interface Dispatched {
  readonly options: Options;
  readonly handler: Handler;
  readonly url: URL;
  readonly receiver: Receiver;
  readonly dispatch: Dispatch;
}

function programRequestOf(
  { options, handler, url, receiver, dispatch }: Dispatched,
  kind: Connection,
): ProgramRequest {
  const message = messageOf(options);
  const { method, maxRedirections, servername } = options;
  const connection = servername ? { ...kind, servername } : kind;
  return {
    method,
    url,
    path: pathOf(options).replace(/^https?:\/\/[^/?]*/, '') || '/',
    headers: message.headers,
    body: message.body,
    connection:
      maxRedirections === undefined ? connection : { ...connection, followsRedirects: maxRedirections > 0 },
    signal: receiver.signal,
    send: (fields, body) =>
      resend(
        dispatch,
        { ...options, ...optionsFor(fields, body, message) },
        hasCallbacks(handler),
        (status, text, headers) => receiver.inform(status, text, fieldsOf(headers)),
      ),
  };
}
