import type { CachedSession } from '../session/cached-session.js';
import { Interceptor } from './interceptor.js';
import { prepare, type InstallOptions, type InterceptOptions, type Prepared } from './options.js';
import { Patches } from './patches.js';
import { Run } from './run/run.js';

/** The cache that is in front of this thread's HTTP clients. */
export interface Installation extends AsyncDisposable {
  /** For its `stats`, `cache`, events and `withOptions`. */
  readonly session: CachedSession;
  /** Later requests are left alone, and those under way finish. It closes the session, unless that was given. */
  uninstall(): Promise<void>;
}

/** The same for every copy of the package. */
const INSTALLED = Symbol.for('cached-session.installed');
const shared = process as { [INSTALLED]?: Patches };

/** Sends the global `fetch`, undici and every client that is built on `node:http` or `node:https` through a cache. */
export function install(options?: InstallOptions): Installation;
/** The same, through a session of your own. */
export function install(session: CachedSession, options?: InterceptOptions): Installation;
export function install(
  given: InstallOptions | CachedSession = {},
  more: InterceptOptions = {},
): Installation {
  const prepared = prepare(given, more);
  const { session } = prepared;
  const { interceptor, patches } = start(prepared, new Run());
  void interceptor.begin();
  const uninstall = async () => {
    patches.undo();
    if (session !== given) await session.close();
  };
  return { session, uninstall, [Symbol.asyncDispose]: uninstall };
}

/** @internal */
export function start({ setup, mode, coverage }: Prepared, run: Run) {
  if (shared[INSTALLED]) {
    throw new Error(
      'cached-session is already installed. Call uninstall() first. ' +
        'Under `cached-session run` or cached-session/register, leave install() out, and put its options in a config module',
    );
  }
  const patches = (shared[INSTALLED] = new Patches());
  patches.onUndo(() => delete shared[INSTALLED]);
  const interceptor = new Interceptor(setup, mode, coverage, run);
  interceptor.start(patches);
  return { interceptor, patches };
}
