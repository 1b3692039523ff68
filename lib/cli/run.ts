import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { resolve } from 'node:path';
import { isatty } from 'node:tty';
import { pathToFileURL } from 'node:url';
import { Recording } from '../global/recording.js';
import { prepareWithConfig } from '../global/run/config.js';
import { listOf, overlay, RUN_VARIABLE, settingsIn, type Settings } from '../global/run/settings.js';
import { RunState, STATE_VARIABLE, type Tally } from '../global/run/state.js';
import { SqliteStore } from '../stores/sqlite/sqlite-store.js';
import type { Store } from '../stores/store.js';
import { checkPath, codeOf, show, toError } from '../values/check.js';
import { ignore } from '../values/queue.js';
import { formatSize } from '../values/size.js';
import type { Flags, Invocation } from './arguments.js';
import { printError } from './output.js';

const require = createRequire(import.meta.url);

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR2'] as const;

/** A terminal sends these to the command itself, and many programs take a second one as an order to stop at once. */
const KEYBOARD_SIGNALS: readonly string[] = ['SIGINT', 'SIGQUIT'];

/** Runs a command with the cache installed in each of its Node processes. It gives an exit status, or a signal to end by. */
export async function run({ flags, program }: Invocation): Promise<number | NodeJS.Signals> {
  const settings = overlay(settingsIn(process.env), settingsOf(flags));
  // Here first, so that a mistake is told once, and before the command has done anything.
  const preparing = prepareWithConfig(settings);
  const { session, setup, mode } = await preparing;
  const state = RunState.create();
  state.claimClearing();
  try {
    const env = {
      ...process.env,
      // npm's look for a newer npm would be a miss.
      ...(mode !== 'cache' && { npm_config_update_notifier: 'false' }),
      NODE_OPTIONS: nodeOptionsFor(preparing instanceof Promise),
      [RUN_VARIABLE]: JSON.stringify(settings),
      [STATE_VARIABLE]: state.dir,
    };
    const [command, ...args] = program;
    let child: ChildProcess;
    try {
      child = spawn(command!, args, { env, stdio: 'inherit' });
      await once(child, 'spawn');
    } catch (error) {
      const isMissing = codeOf(error) === 'ENOENT';
      const why = isMissing ? 'command not found' : `it can't be run (${codeOf(error)})`;
      printError(`cached-session: ${show(command)}: ${why}`);
      return isMissing ? 127 : 126;
    }
    const ended = endOf(child);
    // Only now, so that a mistyped command costs no recording.
    if (mode === 'record') await state.whenCleared(() => new Recording(setup).clear()).catch(warnUncleared);
    const outcome = await ended;

    const tally = state.total();
    for (const message of tally.refusals) printError(`cached-session: ${message}`);
    const hasNone =
      mode === 'replay' && tally.refused > 0 && (await new Recording(setup).isEmpty().catch(() => false));
    if (hasNone)
      printError('cached-session: this cache has no recording. Make one with --record, or use --offline');
    if (tally.unrecorded > 0)
      printError(`cached-session: warning: responses that were not recorded whole: ${tally.unrecorded}`);
    if (tally.unstored > 0)
      printError(`cached-session: the cache didn't take ${tally.unstored} of those responses`);
    if (mode === 'record' || mode === 'cache') await reopen(setup.shared.tiers.lower?.store);
    printError(flags.json ? JSON.stringify(tally) : `cached-session: ${summaryOf(tally)}`);
    return typeof outcome === 'number' && tally.refused + tally.unstored > 0 ? 1 : outcome;
  } finally {
    state.remove();
    await session.close();
  }
}

function settingsOf(flags: Flags): Settings {
  const { ttl, user, namespace, config, redis, prefix, record, replay, offline, refresh } = flags;
  return {
    ...{ ttl, user, namespace, config, redis, prefix, record, replay, offline, refresh },
    include: flags.include?.flatMap(listOf),
    exclude: flags.exclude?.flatMap(listOf),
    methods: flags.methods === undefined ? undefined : listOf(flags.methods),
    cacheControl: flags['cache-control'],
    cacheDir: flags.dir === undefined ? undefined : resolve(checkPath('cacheDir', flags.dir)),
    sqlite: flags.sqlite,
    cwd: process.cwd(),
  };
}

/** By path, since the program may not have the package. `--require` reaches every worker, but only `--import` can wait. */
function nodeOptionsFor(isConfigAsync: boolean): string {
  const file = require.resolve('cached-session/register');
  const quoted = (text: string) => `"${text.replace(/["\\]/g, '\\$&')}"`;
  const waiting = `--import ${quoted(pathToFileURL(file.replace(/\.cjs$/, '.js')).href)}`;
  return [process.env.NODE_OPTIONS, `--require ${quoted(file)}`, isConfigAsync && waiting]
    .filter(Boolean)
    .join(' ');
}

/** Passes signals on until the command ends. */
async function endOf(child: ChildProcess): Promise<number | NodeJS.Signals> {
  const pass = (signal: NodeJS.Signals) =>
    (KEYBOARD_SIGNALS.includes(signal) && isatty(0)) || child.kill(signal);
  const signals = SIGNALS.filter((signal) => signal in constants.signals);
  for (const signal of signals) process.on(signal, pass);
  const [status, signal] = (await once(child, 'exit')) as [number | null, NodeJS.Signals];
  for (const name of signals) process.off(name, pass);
  return status ?? signal;
}

/** A test runner kills its workers, which leaves their entries in the WAL. Closing it last moves them to the file. */
async function reopen(store: Store | undefined): Promise<void> {
  if (store instanceof SqliteStore) await store.epoch('').catch(ignore);
}

function warnUncleared(error: unknown): void {
  printError(
    `cached-session: warning: the earlier recording could not be removed: ${toError(error).message}`,
  );
}

function summaryOf({ hits, misses, bypassed, bytesSaved, refused }: Tally): string {
  const missed = misses + refused;
  const counts = `${hits} ${hits === 1 ? 'hit' : 'hits'}, ${missed} ${missed === 1 ? 'miss' : 'misses'}`;
  return `${counts}, ${formatSize(bytesSaved)} saved${bypassed > 0 ? ` (${bypassed} more bypassed the cache)` : ''}`;
}
