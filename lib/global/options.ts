import { CachedSession, setupOf, type SessionOptions } from '../session/cached-session.js';
import { checkSessionOptions } from '../session/parts.js';
import type { Setup } from '../session/setup.js';
import { checkBoolean } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';
import { Coverage, type UrlPatterns } from './coverage.js';

/** What `install` takes beside a session, or a session's options. */
export interface InterceptOptions {
  /** Only requests for these URLs go through the cache, such as `['api.github.com', /\.json$/]`. Default: all but metadata hosts. */
  include?: UrlPatterns;
  /** Requests for these URLs are left alone, and may use the network even offline and in a replay. */
  exclude?: UrlPatterns;
  /** Send every request, and keep every response, in order, in place of the earlier recording. Default: false. */
  record?: boolean;
  /** Answer from the recording only. What it lacks fails with a `CacheMissError`. Default: false. */
  replay?: boolean;
  /** Answer from the ordinary cache only, fresh or not. What it lacks fails with a `CacheMissError`. Default: false. */
  offline?: boolean;
  /** Fetch everything anew, and store it. Default: false. */
  refresh?: boolean;
}

export interface InstallOptions extends SessionOptions, InterceptOptions {}

export const MODES = ['record', 'replay', 'offline', 'refresh'] as const;
export type Mode = (typeof MODES)[number] | 'cache';

const NAMES = ['include', 'exclude', ...MODES];

/** All that an installation is made of, checked. */
export interface Prepared {
  readonly session: CachedSession;
  readonly setup: Setup;
  readonly mode: Mode;
  readonly coverage: Coverage;
}

/** Whether it is a session, perhaps of another copy of the package. */
export function isSession(value: unknown): value is CachedSession {
  return typeof (value as Partial<CachedSession> | undefined)?.stream === 'function';
}

export function prepare(given: InstallOptions | CachedSession, more: InterceptOptions): Prepared {
  checkOptionNames('install, after a session', more, NAMES);
  if (!isSession(given)) checkSessionOptions(given, 'install', NAMES);
  const all: InstallOptions = isSession(given) ? more : { ...given, ...more };
  const { include, exclude, record, replay, offline, refresh, ...options } = all;
  const coverage = new Coverage(include, exclude);
  const [asked = 'cache', other] = MODES.filter((name) => checkBoolean(name, all[name], false));
  if (other) throw new TypeError(`\`${asked}\` can't be combined with \`${other}\``);

  // So that a recording which is checked in stays as it is.
  const isReadOnly = (asked === 'replay' || asked === 'offline') && !options.policy;
  const session = isSession(given)
    ? given
    : new CachedSession({ ...(isReadOnly && { readOnly: true }), ...options });
  const setup = setupOf(session);
  if (!setup)
    throw new TypeError('The session is of another copy of cached-session. Give its options instead');

  const { isOffline, readOnly } = setup.policy.rules;
  if ((asked === 'record' && readOnly) || (isOffline && (asked === 'record' || asked === 'refresh')))
    throw new TypeError(`\`${asked}\` needs a session that is neither offline nor \`readOnly\``);
  return { session, setup, mode: isOffline && asked === 'cache' ? 'offline' : asked, coverage };
}
