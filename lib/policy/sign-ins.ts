/** Guesses which requests sign in or out. docs/guesses.md lists these tables. */
import { intendedMethodOf, isSafeMethod } from '../models/call.js';
import { looksLikeSession } from '../models/cookie-kinds.js';
import type { Message, Reply } from '../models/entry.js';
import { cookiesSetBy, getField, type Fields } from '../models/fields.js';
import { bodyFieldsOf, paramsOf, segmentsOf } from '../models/request-fields.js';
import type { CachedRequest } from '../models/request.js';
import { REDACTED } from '../models/secrets.js';
import { looksRandom, plainName, tableOf, wordsOf } from '../values/words.js';

/** What a request has to do with signing in. A `page` only offers to, and a `change` may do either or neither. */
export type SignInStep = 'in' | 'out' | 'change' | 'page';

const SIGN_IN_NAMES = tableOf('login logon signin signon wplogin userlogin servicelogin');
const SIGN_OUT_NAMES = tableOf('logout logoff signout signoff');

/** A write to such a path may change the user, and a GET of it that brings a credential signs in. */
const AUTH_NAMES =
  tableOf(`auth authenticate authentication authorize oauth oauth2 oidc sso saml callback magic
  magiclink verify otp impersonate switchuser`);

/** The same for paths that often have other uses, so that a GET must bring a ticket. */
const ACCOUNT_NAMES = tableOf('session sessions confirm mfa 2fa register signup jsecuritycheck');

const PASSWORD_WORDS = tableOf('password passwd pwd pass passcode');
const TICKET_PARAMS = tableOf('token ticket otp jwt authtoken logintoken');
const CREDENTIAL_PARAMS = tableOf('code key password accesstoken idtoken samlresponse');

/** Their value may say what a request does, as in `?action=logout`. */
const ACTION_FIELDS = tableOf('action do op task mode method cmd operationname');

/** What a sign-in page may have after its name, and still be only a page. */
const PAGE_NAMES = tableOf('new index form help forgot reset recover password identifier');

/** Parameters that tell a sign-in page whom to sign in. */
const PERSON_PARAMS = tableOf('user username userid uid id name email account login as who');

const TOKEN_LENGTH = 16;

/** A segment as the tables spell it, without an extension such as `.php`. */
function nameOf(segment: string): string {
  return plainName(segment.replace(/;.*|\.[a-z]{2,6}(?:;.*)?$/is, ''));
}

/** Each word of a name, and each two that follow, so that `api_sign_in` has `signin`. */
function phrasesOf(name: string): string[] {
  return wordsOf(name).flatMap((word, index, words) => [word, word + (words[index + 1] ?? '')]);
}

function hasAny(names: readonly string[], table: ReadonlySet<string>): boolean {
  return names.some((name) => table.has(name));
}

function brings(params: Fields, table: ReadonlySet<string>): boolean {
  return params.some(([name, value]) => value !== '' && table.has(plainName(name)));
}

function actionsIn(fields: Fields): string[] {
  return fields
    .filter(([name]) => name !== '' && ACTION_FIELDS.has(plainName(name)))
    .map(([, value]) => value.slice(0, 100));
}

export function signInStepOf(request: CachedRequest): SignInStep | undefined {
  return request.derive(stepOfRequest);
}

function stepOfRequest(request: CachedRequest): SignInStep | undefined {
  return isSafeMethod(request.method) ? stepOfLink(request.url) : stepOfWrite(request);
}

/** By whole segments, since a wrong guess would cost a crawl its hits. */
export function stepOfLink(url: string): SignInStep | undefined {
  const segments = segmentsOf(url);
  const params = paramsOf(url);
  const names = [...segments.map(nameOf), ...actionsIn(params).map(plainName)];
  if (hasAny([...names, ...params.map(([name]) => plainName(name))], SIGN_OUT_NAMES)) return 'out';

  const isPage = hasAny(names, SIGN_IN_NAMES);
  const isAuthPath = isPage || hasAny(names, AUTH_NAMES);
  if (isAuthPath && brings(params, CREDENTIAL_PARAMS)) return 'in';
  if ((isAuthPath || hasAny(names, ACCOUNT_NAMES)) && brings(params, TICKET_PARAMS)) return 'in';
  if (isPage) return looksRandom(segments.at(-1) ?? '', TOKEN_LENGTH) ? 'in' : 'page';
  return names.includes('authorize') && getField(params, 'client_id') !== undefined ? 'page' : undefined;
}

/** By single words too, since a write that is overlooked could leave one user with another's pages. */
function stepOfWrite(request: CachedRequest): SignInStep | undefined {
  const segments = segmentsOf(request.url);
  const fields = [...paramsOf(request.url), ...request.derive(bodyFieldsOf)];
  const mutation = /\bmutation\b[^{]{0,500}\{[^(){]{0,200}/.exec(getField(fields, 'query') ?? '') ?? [];
  const phrases = [...segments, ...actionsIn(fields), ...mutation].flatMap(phrasesOf);
  const fieldNames = [...new Set(fields.map(([name]) => name))];
  const names = [...phrases, ...fieldNames.map(plainName)];
  if (hasAny(names, SIGN_OUT_NAMES)) return 'out';

  const path = segments.map(nameOf);
  const isAuthPath = hasAny(path, AUTH_NAMES) || hasAny(path, ACCOUNT_NAMES);
  const isNamed = hasAny(names, SIGN_IN_NAMES);
  if (intendedMethodOf(request) === 'DELETE') {
    // One of several `sessions` may be another device's, or no login at all.
    return isNamed || path.at(-1) === 'session' ? 'out' : isAuthPath ? 'change' : undefined;
  }
  const hasPassword = fieldNames.some((name) => hasAny(wordsOf(name), PASSWORD_WORDS));
  if (isNamed || hasPassword || getField(fields, 'grant_type') !== undefined) return 'in';
  return isAuthPath ? 'change' : undefined;
}

/** Where a redirect leads. */
function targetOf({ url, status, headers }: Message): string | undefined {
  const location = status >= 300 && status < 400 ? getField(headers, 'location') : undefined;
  return location === undefined ? undefined : URL.parse(location, url)?.href.split('#', 1)[0];
}

/** Whether a GET that might not have been a sign-in was one, by the session cookie that it got. */
export function showsSignIn(message: Message, hadAuthorization: boolean): boolean {
  const { url, status, headers } = message;
  if (status >= 400 || !cookiesSetBy(headers).some(looksLikeSession)) return false;
  const [segments, params, target] = [segmentsOf(url), paramsOf(url), targetOf(message)];
  const isToken = (text: string) => text === REDACTED || looksRandom(text, TOKEN_LENGTH);
  const names = segments.map(nameOf);

  if (stepOfLink(url) === 'page') {
    const last = names.at(-1) ?? '';
    const namesSomeone =
      (hasAny(names.slice(0, -1), SIGN_IN_NAMES) && !PAGE_NAMES.has(last)) || brings(params, PERSON_PARAMS);
    // A page that passes the visitor on to a provider's page has signed nobody in yet.
    if (target !== undefined) return stepOfLink(target) !== 'page';
    return hadAuthorization || (namesSomeone && !names.includes('authorize'));
  }
  const hasToken = [...segments, ...params.map(([, value]) => value)].some(isToken);
  if (hasToken && (hasAny(names, AUTH_NAMES) || (target !== undefined && hasAny(names, ACCOUNT_NAMES))))
    return true;
  return target !== undefined && brings(params, TICKET_PARAMS);
}

/** Whether a sign-in was redirected back to the form, as a refused one often is. */
export function returnsToForm(last: Reply): boolean {
  const end = targetOf(last) ?? (last.history.length > 0 ? last.url : '');
  return SIGN_IN_NAMES.has(nameOf(segmentsOf(end).at(-1) ?? '')) && stepOfLink(end) === 'page';
}

/** Whether a request for something else was sent to a sign-in page. */
export function endsOnSignInPage(firstUrl: string, last: Message): boolean {
  const end = targetOf(last) ?? last.url;
  return end !== firstUrl && stepOfLink(end) === 'page' && stepOfLink(firstUrl) === undefined;
}
