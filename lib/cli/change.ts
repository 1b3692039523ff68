import { isEmptySelector } from '../cache/selector.js';
import { UsageError } from './arguments.js';
import { selectorOf, type Command, type Context } from './context.js';
import { countOf, print, printJson } from './output.js';

function report({ flags, progress }: Context, result: object, text: string): void {
  progress.clear();
  if (flags.json) printJson(result);
  else print(text);
}

function removing(remove: (context: Context) => Promise<number>): Command {
  return async (context) => {
    const removed = await remove(context);
    report(context, { removed }, `Removed ${countOf(removed)}`);
    return 0;
  };
}

export const rm = removing(({ cache, flags, operand }) => {
  const selector = selectorOf(flags);
  if (operand !== undefined) {
    // Only a whole URL is taken as one, so that it never deletes what merely starts with it.
    const kind = /^https?:\/\/[^*]*$/i.test(operand) ? 'url' : 'pattern';
    if (selector[kind] !== undefined) throw new UsageError(`give the ${kind} once`);
    selector[kind] = operand;
  }
  if (isEmptySelector(selector))
    throw new UsageError('rm needs a URL or a selector; clear deletes everything');
  return cache.delete(selector);
});

export const prune = removing(({ cache }) => cache.prune());

export const clear = removing(({ cache }) => cache.clear());

export const verify: Command = async (context) => {
  const result = await context.cache.verify();
  report(context, result, `Checked ${countOf(result.checked)}, removed ${result.removed} damaged`);
  return result.removed === 0 ? 0 : 1;
};
