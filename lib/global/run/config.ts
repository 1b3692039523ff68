import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { types } from 'node:util';
import { RedisStore } from '../../stores/redis/redis-store.js';
import { resolveFile } from '../../stores/sqlite/options.js';
import { SqliteStore } from '../../stores/sqlite/sqlite-store.js';
import type { Store } from '../../stores/store.js';
import { codeOf, isPlainObject, toError, type Awaitable } from '../../values/check.js';
import { isSession, type Prepared } from '../options.js';
import { prepareFrom, type Config, type Settings } from './settings.js';

const require = createRequire(import.meta.url);

/**
 * The installation for some settings, with their config module. It takes a promise only if the module has top-level
 * `await`. A `TypeError` or a `RangeError` is the fault of the settings, and any other names the module.
 */
export function prepareWithConfig(settings: Settings): Awaitable<Prepared> {
  const { config, cwd = '' } = settings;
  const store = storeFor(settings);
  const plain = prepareFrom(settings, {}, store);
  if (config === undefined) return plain;

  const blame = (thrown: unknown): never => {
    throw new Error(`the config module ${config} failed: ${toError(thrown).message.split('\n', 1)[0]}`);
  };
  const use = (loaded: unknown) => prepareFrom(settings, configIn(loaded), store);
  const path = resolve(cwd, config);
  if (!existsSync(path)) throw new Error(`the config module ${config} does not exist`);
  try {
    return use(require(path));
  } catch (error) {
    if (!/^ERR_REQUIRE_(?:ASYNC_MODULE|ESM)$/.test(codeOf(error) ?? '')) blame(error);
    return import(pathToFileURL(path).href).then(use).catch(blame);
  }
}

/** `sqlite` may come from a variable, which the flags for other places beat. */
function storeFor({ redis: url, prefix, cacheDir, sqlite, cwd }: Settings): Store | undefined {
  if (url !== undefined) return new RedisStore({ url, prefix });
  if (sqlite === undefined || cacheDir !== undefined) return undefined;
  // From where the run began, since a child process may start elsewhere.
  return new SqliteStore({ path: resolveFile('sqlite', sqlite, cwd) });
}

function configIn(loaded: unknown): Config {
  const isModule = types.isModuleNamespaceObject(loaded) || (isPlainObject(loaded) && 'default' in loaded);
  const config = isModule ? (loaded as { default?: unknown }).default : loaded;
  if (isPlainObject(config) || isSession(config)) return config;
  throw new Error('its default export is neither options nor a CachedSession');
}
