import { resolve } from 'node:path';
import type { CachedSession } from '../../session/cached-session.js';
import { DEFAULT_CACHE_DIR } from '../../stores/disk/disk-store.js';
import type { Store } from '../../stores/store.js';
import { invalid } from '../../values/check.js';
import { isSession, MODES, prepare, type InstallOptions, type Prepared } from '../options.js';

/** Holds the flags of `cached-session run`, as JSON. They don't go in the other variables, which a program's own sessions read. */
export const RUN_VARIABLE = 'CACHED_SESSION_RUN';

const TEXTS = ['ttl', 'user', 'namespace', 'config', 'sqlite'] as const;
const LISTS = ['methods', 'include', 'exclude'] as const;
const SWITCHES = [...MODES, 'cacheControl'] as const;

/** What the environment and the flags of `run` can say. */
export type Settings = Partial<
  Record<(typeof TEXTS)[number] | 'cacheDir' | 'redis' | 'prefix' | 'cwd', string> &
    Record<(typeof LISTS)[number], string[]> &
    Record<(typeof SWITCHES)[number], boolean>
>;

export type Config = InstallOptions | CachedSession;

export function variableOf(name: string): string {
  return `CACHED_SESSION_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}

export function listOf(text: string): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}

/** An empty variable is one that is not set. */
export function settingsIn(env: NodeJS.ProcessEnv): Settings {
  const settings: Record<string, unknown> = {};
  const read = (names: readonly string[], parse: (text: string, name: string) => unknown) => {
    for (const name of names) {
      const text = env[variableOf(name)];
      if (text) settings[name] = parse(text, name);
    }
  };
  read(TEXTS, (text) => text);
  read(LISTS, listOf);
  read(SWITCHES, (text, name) => {
    if (!/^(?:1|true|yes|on|0|false|no|off)$/i.test(text.trim())) throw invalid(name, text, '1 or 0');
    return /^(?:1|true|yes|on)$/i.test(text.trim());
  });
  return settings;
}

/** Settings on top of others. A mode replaces the one below. */
export function overlay<Below extends object>(below: Below, above: Settings | InstallOptions): Below {
  const given = Object.entries(above).filter(([, value]) => value !== undefined);
  const otherModes = MODES.some((mode) => above[mode]) ? MODES.map((mode) => [mode, false]) : [];
  return { ...below, ...(Object.fromEntries([...otherModes, ...given]) as object) };
}

/** The installation that some settings ask for, on top of a config module's. `store` is the one for `redis` or `sqlite`. */
export function prepareFrom(settings: Settings, config: Config = {}, store?: Store): Prepared {
  const { ttl, user, namespace, cacheControl, methods: listed, cwd = process.cwd() } = settings;
  const { include, exclude, record, replay, offline, refresh } = settings;
  const methods = listed?.length === 1 && listed[0]!.toLowerCase() === 'all' ? 'all' : listed;
  const rules = overlay<InstallOptions>({}, { ttl, user, namespace, cacheControl, methods });
  const intercepting = { include, exclude, record, replay, offline, refresh };
  const hasPlace = store !== undefined || settings.cacheDir !== undefined;
  if (isSession(config)) {
    if (hasPlace) throw new TypeError('it exports a session, whose cache no flag can move');
    return prepare(Object.keys(rules).length > 0 ? config.extend(rules) : config, intercepting);
  }

  const options = overlay(config, { ...rules, ...intercepting });
  if (config.exclude && exclude) options.exclude = [config.exclude, exclude].flat();
  if (store) return prepare({ ...options, store, cacheDir: undefined, disk: undefined }, {});
  if (hasPlace) return prepare({ ...options, store: undefined, cacheDir: settings.cacheDir }, {});
  if (options.store || options.disk === false) return prepare(options, {});
  // From where the run began, since a child process may start elsewhere.
  const { cacheDir = process.env.CACHED_SESSION_DIR || DEFAULT_CACHE_DIR } = options;
  return prepare(
    { ...options, cacheDir: typeof cacheDir === 'string' && cacheDir ? resolve(cwd, cacheDir) : cacheDir },
    {},
  );
}
