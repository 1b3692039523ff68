import { atExit } from '../../stores/at-exit.js';
import { isMistake, toError } from '../../values/check.js';
import { renameOptions } from '../../values/option-names.js';
import { printable } from '../../values/printable.js';
import { start } from '../install.js';
import type { Interceptor } from '../interceptor.js';
import type { Prepared } from '../options.js';
import { prepareWithConfig } from './config.js';
import { Run } from './run.js';
import { overlay, RUN_VARIABLE, settingsIn, variableOf, type Settings } from './settings.js';
import { RunState, STATE_VARIABLE } from './state.js';

/**
 * Installs the cache as the environment says. A mistake there ends the process, with one line.
 * Gives what to wait for before the program starts, where that can be done.
 */
export function register(): () => Promise<void> {
  const { env } = process;
  try {
    const settings = overlay(settingsIn(env), JSON.parse(env[RUN_VARIABLE] || '{}') as Settings);
    const prepared = prepareWithConfig(settings);
    const started = prepared instanceof Promise ? prepared.then(begin).catch(fail) : begin(prepared);
    // Later, the program might block in `spawnSync` on a child that waits for the earlier recording to go.
    return async () => (await started).begin();
  } catch (error) {
    fail(error);
  }
}

function begin(prepared: Prepared): Interceptor {
  const { env } = process;
  let state = env[STATE_VARIABLE] ? new RunState(env[STATE_VARIABLE]) : undefined;
  // Without `run`, the first process stands for the run, so that its children add to its recording.
  if (!state && (prepared.mode === 'record' || prepared.mode === 'replay')) {
    const own = (state = RunState.create());
    env[STATE_VARIABLE] = own.dir;
    atExit(() => own.remove());
  }
  return start(prepared, state ?? new Run()).interceptor;
}

function fail(thrown: unknown): never {
  const error = toError(thrown);
  const message = isMistake(error) ? renameOptions(error.message, variableOf) : error.message;
  process.stderr.write(`cached-session: ${printable(message)}\n`);
  process.exit(isMistake(error) ? 2 : 1);
}
