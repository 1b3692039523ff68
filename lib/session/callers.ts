import { CookieJar } from 'tough-cookie';
import { CookieFile } from '../cookies/cookie-file.js';
import { Cookies } from '../cookies/cookies.js';
import type { CookieRules } from '../cookies/view.js';
import type { Caller } from '../identity/caller.js';
import type { SignIn } from '../identity/sign-in.js';
import { CachedResponse, HTTPError } from '../models/response.js';
import { returnsToForm } from '../policy/sign-ins.js';
import { checkFunction, checkPath, invalidSecret, isPlainObject } from '../values/check.js';
import type { Calls } from './calls.js';
import { authorizationOf, checkUser } from './credentials.js';
import type { BaseOptions } from './options.js';

type CallerOptions = Pick<BaseOptions, 'user' | 'isSignedOut' | 'cookieJar' | 'cookieFile'>;

interface Setting {
  /** The defaults that these options are laid on, if any. */
  readonly parent: Calls | undefined;
  /** For a `signIn` among the options. */
  readonly signIn: SignIn | undefined;
  readonly shared: boolean;
  readonly matchCookies: CookieRules['match'];
  readonly onFault: (error: unknown) => void;
}

/** The jar and the sign-in for some options. A name and its credentials never part. */
export function callerOf(options: CallerOptions, setting: Setting): Caller {
  const { parent, shared, matchCookies: match } = setting;
  const namesUser = checkUser(options.user) !== undefined;
  const inherited = parent && !parent.isOtherUser(options) ? parent.caller : undefined;
  if (setting.signIn && !namesUser && parent?.user === undefined) {
    throw new TypeError('`signIn` needs `user`: a stable name for whoever it signs in');
  }
  if (shared && namesUser && !parent) {
    throw new TypeError('A `shared` session serves many users, so give `user` to a call or to `extend`');
  }

  const givesJar = options.cookieJar !== undefined || options.cookieFile !== undefined;
  const signIn = setting.signIn ?? (givesJar ? undefined : inherited?.signIn);
  const standsIn = signIn ? 'always' : 'until-sign-out';
  const isSignedOut = checkFunction('isSignedOut', options.isSignedOut) ?? parent?.caller.isSignedOut;
  const isAnyones = shared && !namesUser && parent?.user === undefined;
  if (isAnyones && (options.cookieJar || options.cookieFile !== undefined)) {
    throw new TypeError('A `shared` session serves many users, so it takes no `cookieJar` or `cookieFile`');
  }

  let cookies: Cookies | undefined;
  if (inherited && !givesJar && !isAnyones) {
    cookies = inherited.cookies?.with({ match, standsIn: inherited.cookies.rules.standsIn && standsIn });
  } else if (givesJar || (shared ? signIn : !parent || parent.caller.cookies)) {
    cookies = cookiesOf(options, { match, standsIn: namesUser ? standsIn : undefined }, setting.onFault);
  }
  return { cookies, hasOwnJar: givesJar, signIn, isSignedOut };
}

function cookiesOf(
  { cookieJar, cookieFile }: CallerOptions,
  rules: CookieRules,
  onFault: (error: unknown) => void,
): Cookies | undefined {
  if (cookieJar === false && cookieFile !== undefined) {
    throw new TypeError("`cookieFile` can't be combined with `cookieJar: false`");
  }
  if (cookieJar === false) return undefined;

  const jar = cookieJar === undefined ? new CookieJar() : cookieJar;
  // Not `instanceof`: the caller's tough-cookie may be another copy.
  if (typeof jar?.getCookies !== 'function' || !jar.store) {
    throw invalidSecret('cookieJar', jar, 'a tough-cookie CookieJar, or false');
  }
  const file =
    cookieFile === undefined ? undefined : new CookieFile(checkPath('cookieFile', cookieFile), jar, onFault);
  return new Cookies(jar, rules, file);
}

/** The `Authorization` for what `signIn` returned, if that is credentials. It throws for a failed response. */
export function authorizationFrom(result: unknown): string | undefined {
  if (typeof result !== 'object' || result === null) return undefined;
  if ('headers' in result && 'status' in result && Number(result.status) >= 400) {
    throw result instanceof CachedResponse
      ? new HTTPError(result)
      : new Error(`status ${String(result.status)}`);
  }
  if (result instanceof CachedResponse && returnsToForm(result.answer.reply)) {
    throw new Error('it was redirected back to the sign-in page');
  }
  const isAuth =
    isPlainObject(result) && ('bearer' in result || ('username' in result && 'password' in result));
  return isAuth ? authorizationOf(result) : undefined;
}
