#!/usr/bin/env node
import { createRequire } from 'node:module';
import { codeOf, toError } from '../values/check.js';
import { HELP, parseArguments, UsageError } from './arguments.js';
import { clear, prune, rm, verify } from './change.js';
import { openContext } from './context.js';
import { get } from './get.js';
import { info, ls, show } from './look.js';
import { print, printError } from './output.js';

const require = createRequire(import.meta.url);

const COMMANDS = { get, ls, show, info, rm, prune, verify, clear };

async function run(args: string[]): Promise<number> {
  const invocation = parseArguments(args);
  if (invocation.command === undefined) {
    const { version } = require('../../package.json') as { version: string };
    print(...(invocation.flags.version ? [version] : HELP.trimEnd().split('\n')));
    return 0;
  }
  const context = await openContext(invocation);
  try {
    return await COMMANDS[invocation.command](context);
  } finally {
    context.progress.clear();
    await context.session.close();
  }
}

function fail(thrown: unknown): number {
  const error = toError(thrown);
  // The library refuses a bad value with one of these.
  const isMistake = error instanceof UsageError || error instanceof TypeError || error instanceof RangeError;
  printError(`cached-session: ${error.message}${error instanceof UsageError ? ' (see --help)' : ''}`);
  return isMistake ? 2 : 1;
}

// A reader such as `head` has seen enough.
process.stdout.on('error', (error) => process.exit(codeOf(error) === 'EPIPE' ? 0 : fail(error)));
process.stderr.on('error', () => undefined);

// A command that never comes to its end has failed.
process.exitCode = 1;
void run(process.argv.slice(2))
  .catch(fail)
  .then((status) => (process.exitCode = status));
