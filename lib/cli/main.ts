#!/usr/bin/env node
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { codeOf, isMistake, toError } from '../values/check.js';
import { renameOptions } from '../values/option-names.js';
import { flagOf, noticesFor, parseArguments, UsageError } from './arguments.js';
import { clear, prune, rm, verify } from './change.js';
import { openContext } from './context.js';
import { get } from './get.js';
import { exportHar, importHar } from './har.js';
import { helpFor } from './help.js';
import { info, ls, show } from './look.js';
import { print, printError } from './output.js';

const require = createRequire(import.meta.url);

const COMMANDS = { get, ls, show, info, rm, prune, verify, clear, export: exportHar, import: importHar };

async function main(args: string[]): Promise<number> {
  const invocation = parseArguments(args);
  const { command, flags } = invocation;
  if (command === undefined || flags.help) {
    const { version } = require('../../package.json') as { version: string };
    print(...(flags.version ? [version] : helpFor(command).split('\n')));
    return 0;
  }
  for (const notice of noticesFor(invocation)) printError(`cached-session: note: ${notice}`);
  if (command === 'run') return exit(await (await import('./run.js')).run(invocation).catch(fail));

  const context = await openContext(invocation);
  try {
    return await COMMANDS[command](context);
  } finally {
    context.progress.clear();
    await context.session.close();
  }
}

/** Ends as the command that was run did. It doesn't wait, since a config module may have left something open. */
function exit(outcome: number | NodeJS.Signals): Promise<never> {
  return new Promise(() =>
    process.stderr.write('', () => {
      if (typeof outcome === 'number') process.exit(outcome);
      process.kill(process.pid, outcome);
      // Node ignores some, such as SIGPIPE.
      process.exit(128 + constants.signals[outcome]);
    }),
  );
}

function fail(thrown: unknown): number {
  const error = toError(thrown);
  const isUsers = error instanceof UsageError || isMistake(error);
  const message = isUsers ? renameOptions(error.message, flagOf) : error.message;
  printError(`cached-session: ${error instanceof UsageError ? `${error.message} (see --help)` : message}`);
  return isUsers ? 2 : 1;
}

// A reader such as `head` has seen enough.
process.stdout.on('error', (error) => process.exit(codeOf(error) === 'EPIPE' ? 0 : fail(error)));
process.stderr.on('error', () => undefined);

// A command that never comes to its end has failed.
process.exitCode = 1;
void main(process.argv.slice(2))
  .catch(fail)
  .then((status) => (process.exitCode = status));
