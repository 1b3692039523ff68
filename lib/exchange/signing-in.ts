/** A call's part in `signIn`: waiting for it, and asking for it again. */
import type { Answer } from '../models/answer.js';
import { isIdempotent } from '../models/call.js';
import { looksLikeSession } from '../models/cookie-kinds.js';
import { cookiesIn, getField, mergeFields } from '../models/fields.js';
import { OPTIONS } from '../models/request.js';
import { signInStepOf } from '../policy/sign-ins.js';
import { unlessAborted } from '../values/abort.js';
import type { Awaitable } from '../values/check.js';
import { discard } from './answers.js';
import { examine } from './signed-out.js';
import type { Call, Forward } from './transaction.js';

/** Whether a call must wait for a sign-in before it uses the network, or was made before the last one. */
export function needsSignIn({ signing, request }: Call): boolean {
  if (!signing) return false;
  const { signIn, login } = signing;
  return (login === undefined || login !== signIn.login) && signIn.covers(request.url);
}

/** The call once it is signed in. It rejects with a `SignInError` if that fails. */
export async function signedIn(call: Call): Promise<Call> {
  await unlessAborted(call.signing!.signIn.ensure(call.request), call.signal);
  return remade(call);
}

async function remade(call: Call): Promise<Call> {
  const signing = call.signing!;
  signing.login = signing.signIn.login;
  return call.follows ? call : { ...(await signing.remake()), signal: call.signal };
}

/** The call with the credentials that `signIn` returned. They follow no redirect to another origin, or back. */
export function authorized(call: Call): Call {
  const { signing, request } = call;
  const authorization = signing?.login?.authorization;
  if (authorization === undefined || !signing!.signIn.covers(request.url)) return call;
  if (request[OPTIONS].user?.otherCredentials.includes('authorization')) return call;
  return {
    ...call,
    request: request.with({ fields: mergeFields(request.fields, [['authorization', authorization]]) }),
  };
}

export function authorizedForward(forward: Forward): Forward {
  const { transaction } = forward;
  const call = authorized(transaction.call);
  if (call === transaction.call) return forward;
  return {
    ...forward,
    transaction: { ...transaction, call, plan: { ...transaction.plan, request: call.request } },
  };
}

/** Whether the origin's answer says anything about the session's login. */
function usesLogin(call: Call): boolean {
  const { signing, request, settings } = call;
  const isSomeoneElse = (name: string) =>
    name !== 'cookie' || cookiesIn(getField(request.fields, name)).some(looksLikeSession);
  if (!signing?.signIn.covers(request.url) || request[OPTIONS].user?.otherCredentials.some(isSomeoneElse))
    return false;
  return settings.usesCookies || signing.login?.authorization !== undefined;
}

/** Notes what became of a request that nobody waits for, so that the next one signs in again if need be. */
export function noteRefresh(call: Call, { reason }: Answer): void {
  if (reason?.code === 'signed-out' && usesLogin(call))
    call.signing!.signIn.refuse(call.signing!.login, call.request.url, false);
}

/** Gives the answer, unless it is signed out. Then the login is given up, and the call is sent once more. */
export async function repeatIfSignedOut(
  call: Call,
  pending: Awaitable<Answer>,
  send: (repeat: Call, signedOut: Answer) => Promise<Answer>,
  clock: () => number,
  isRepeat = false,
): Promise<Answer> {
  const given = await pending;
  const { cacheStatus, forwardedFor } = given;
  const isOrigins = cacheStatus === 'bypass' || (forwardedFor !== undefined && cacheStatus !== 'stale');
  if (!isOrigins || !usesLogin(call)) return given;

  const { request } = call;
  const { signIn, login } = call.signing!;
  if (signInStepOf(request) === 'out' && given.reply.status !== 401) {
    signIn.end();
    return given;
  }
  const [isOut, answer] = await examine(call, given, clock);
  if (!isOut) {
    if (login && answer.reply.status < 400) signIn.accept(login, request.url, isRepeat);
    return answer;
  }

  // Only a 401 that answers the request itself says that the origin didn't act on it.
  const isRefused = answer.reply.status === 401 && answer.reply.history.length === 0;
  const mayRepeat = !request.hasStreamBody && (isIdempotent(request.method) || isRefused);
  if (isRepeat) signIn.giveUp(request.url);
  else signIn.refuse(login, request.url, mayRepeat);
  const error = signIn.errorFor(request);
  if (!mayRepeat && !error) return answer;
  discard(answer);
  if (!mayRepeat) throw error!;

  // During a pause this sends nothing: it ends in the error, or in a stale response.
  const repeat = await remade(call);
  const next = send(repeat, answer);
  return isRepeat ? next : repeatIfSignedOut(repeat, next, send, clock, true);
}
