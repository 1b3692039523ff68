import { ClientRequest } from 'node:http';
import type { RequestOptions } from 'node:https';
import { isIPv6 } from 'node:net';
import { SENT_BY_SESSION } from '../../transport/route.js';
import { toError } from '../../values/check.js';
import { isMock } from '../mocks.js';
import { ownerOf, type Patches } from '../patches.js';
import { SEEN, type Intercept, type Obstacle, type Responder } from '../program.js';
import { nextTick } from '../timers.js';
import { RESENT } from './resend.js';
import { serve, type AgentRequest } from './serve.js';

type Options = RequestOptions & { [RESENT]?: true; [SENT_BY_SESSION]?: true };
type AddRequest = (this: object, request: AgentRequest, options: Options, ...rest: unknown[]) => unknown;

/** Node's own, though a library such as nock may have put a subclass in its place. */
const REQUEST_PROTOTYPE = ownerOf(ClientRequest.prototype, 'onSocket')!;

/**
 * Takes each request where it asks its agent for a socket. That is below `http.request`, so it makes no difference
 * when or how a client got hold of that function.
 */
export function hookHttp(patches: Patches, intercept: Intercept): void {
  const hooked = new WeakSet<object>();

  const wrap = (addRequest: AddRequest): AddRequest =>
    function (request, options, ...rest) {
      const isNew = typeof options === 'object' && !options[RESENT] && !(SEEN in request);
      const url = isNew && !isMock(this) && urlOf(request, options);
      (request as { [SEEN]?: true })[SEEN] = true;
      const verdict = url && intercept(request.method, url, obstacleOf(request, options));
      if (!verdict) return addRequest.call(this, request, options, ...rest);

      // Headers may be set until the request has a socket, and one of them may ask for an upgrade.
      const decide = (respond: Responder) => {
        if (!isUpgrade(request)) return serve(request, options, url, respond);
        const refusal = intercept(request.method, url, 'protocol');
        if (refusal) return request.onSocket(undefined, refusal as Error);
        try {
          addRequest.call(this, request, { ...options, protocol: request.protocol }, ...rest);
        } catch (error) {
          request.onSocket(undefined, toError(error));
        }
      };
      return typeof verdict === 'function' ? nextTick(decide, verdict) : request.onSocket(undefined, verdict);
    };

  // Not every agent extends `http.Agent`, so each kind is hooked when a request first names one.
  Object.defineProperty(REQUEST_PROTOTYPE, 'agent', {
    configurable: true,
    set(this: ClientRequest, value: object | null) {
      Object.defineProperty(this, 'agent', { value, writable: true, enumerable: true, configurable: true });
      const owner = ownerOf(value, 'addRequest');
      if (!owner || hooked.has(owner)) return;
      hooked.add(owner);
      patches.wrap(owner, 'addRequest', wrap);
    },
  });
  patches.onUndo(() => Reflect.deleteProperty(REQUEST_PROTOTYPE, 'agent'));
}

/** A request to a proxy has the whole URL as its path. */
function urlOf({ protocol, path, host, method }: AgentRequest, { port }: Options): URL | undefined {
  if (/^https?:\/\//i.test(path)) return URL.parse(path) ?? undefined;
  const origin = `${protocol}//${isIPv6(host) ? `[${host}]` : host}${port ? `:${port}` : ''}`;
  const url = URL.parse(path.startsWith('/') && method !== 'CONNECT' ? origin + path : origin);
  return url?.protocol === 'http:' || url?.protocol === 'https:' ? url : undefined;
}

function obstacleOf(request: AgentRequest, options: Options): Obstacle | undefined {
  const hasUrl = /^(?:\/|https?:\/\/)/i.test(request.path);
  if (request.method === 'CONNECT' || !hasUrl || isUpgrade(request)) return 'protocol';
  return options[SENT_BY_SESSION] && 'session';
}

/** Headers that were given as an array are only in the text. */
function isUpgrade(request: AgentRequest): boolean {
  return request._header ? /\r\nupgrade:/i.test(request._header) : request.hasHeader('upgrade');
}
