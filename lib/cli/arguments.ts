import { parseArgs } from 'node:util';
import { show } from '../values/check.js';
import { nearestName } from '../values/option-names.js';

/** A mistake in how the command was called. */
export class UsageError extends Error {}

const FLAGS = {
  dir: { type: 'string', short: 'd' },
  redis: { type: 'string' },
  prefix: { type: 'string' },
  namespace: { type: 'string', short: 'n' },
  json: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
  ttl: { type: 'string' },
  header: { type: 'string', short: 'H', multiple: true },
  output: { type: 'string', short: 'o' },
  offline: { type: 'boolean' },
  url: { type: 'string' },
  pattern: { type: 'string' },
  key: { type: 'string' },
  tag: { type: 'string' },
  expired: { type: 'boolean' },
  'older-than': { type: 'string' },
} as const;

const COMMON = ['dir', 'redis', 'prefix', 'namespace', 'json', 'help', 'version'];
const SELECTORS = ['url', 'pattern', 'key', 'tag', 'expired', 'older-than'];

/** What each command takes: whether it has an operand, and its own flags. */
const COMMANDS = {
  get: { operand: 'required', flags: ['ttl', 'header', 'output', 'offline'] },
  ls: { operand: 'optional', flags: SELECTORS },
  show: { operand: 'required', flags: [] },
  info: { operand: 'none', flags: [] },
  rm: { operand: 'optional', flags: SELECTORS },
  prune: { operand: 'none', flags: [] },
  verify: { operand: 'none', flags: [] },
  clear: { operand: 'none', flags: [] },
} as const satisfies Record<string, { operand: string; flags: readonly string[] }>;

export type CommandName = keyof typeof COMMANDS;
export type Flags = ReturnType<typeof parseArgs<{ options: typeof FLAGS }>>['values'];

export interface Invocation {
  /** `undefined` with `--help` or `--version`. */
  command: CommandName | undefined;
  operand: string | undefined;
  flags: Flags;
}

export function parseArguments(args: string[]): Invocation {
  // Not strict, so that the messages are ours and `--ttl -1` has a value.
  const { values, positionals, tokens } = parseArgs({ args, options: FLAGS, strict: false, tokens: true });
  const flags = values as Flags;
  const [name, operand, ...extra] = positionals;
  if (flags.help || flags.version || name === 'help') return { command: undefined, operand, flags };
  if (name === undefined) throw new UsageError('a command is needed');
  if (!Object.hasOwn(COMMANDS, name)) {
    throw new UsageError(`unknown command ${show(name)}${suggest(name, Object.keys(COMMANDS), '')}`);
  }

  const command = name as CommandName;
  const known = [...COMMON, ...COMMANDS[command].flags];
  for (const token of tokens) {
    if (token.kind !== 'option') continue;
    if (!known.includes(token.name)) {
      throw new UsageError(`${command} has no option ${token.rawName}${suggest(token.name, known, '--')}`);
    }
    const takesValue = FLAGS[token.name as keyof typeof FLAGS].type === 'string';
    const hasValue = token.value !== undefined && (token.inlineValue || !token.value.startsWith('--'));
    if (takesValue !== hasValue)
      throw new UsageError(`${token.rawName} ${takesValue ? 'needs a' : 'takes no'} value`);
  }
  const takes = COMMANDS[command].operand;
  if (takes === 'required' && operand === undefined) throw new UsageError(`${command} needs a URL`);
  if (extra.length > 0 || (takes === 'none' && operand !== undefined)) {
    throw new UsageError(`too many arguments for ${command}`);
  }
  if (flags.dir !== undefined && flags.redis !== undefined)
    throw new UsageError('give --dir or --redis, not both');
  if (flags.prefix !== undefined && flags.redis === undefined) throw new UsageError('--prefix needs --redis');
  return { command, operand, flags };
}

function suggest(name: string, known: readonly string[], dashes: string): string {
  const nearest = name.length > 1 ? nearestName(name, known) : undefined;
  return nearest ? `; did you mean ${dashes}${nearest}?` : '';
}

export const HELP = `Usage: cached-session <command> [options]

Commands:
  get <url>        Fetch through the cache: the body on stdout, the cache status on stderr
  ls [pattern]     List entries with their size, age and expiry
  show <url>       Show the stored headers and lifetime of a URL's entries
  info             Totals, by host
  rm [url]         Delete the entries that match every selector given
  prune            Delete expired entries, and content that nothing uses
  verify           Check all content, and drop what is damaged
  clear            Delete every entry

Options:
  -d, --dir <path>         The cache directory (default: $CACHED_SESSION_DIR, else .cache/cached-session)
      --redis <url>        Use Redis instead, with --prefix <text> if the store has one
  -n, --namespace <name>   One namespace only (default: all; for get, the unnamed one)
      --json               Print JSON
  -h, --help               Print this
  -v, --version            Print the version

For get:
      --ttl <time>         The lifetime: 90s, 10m, '1h 30m', 0 (don't cache), -1 (for ever). Default: one day
  -H, --header <line>      Send 'Name: value'. May be repeated
  -o, --output <file>      Write the body to a file, which appears only when whole
      --offline            Never use the network

Selectors, for ls and rm:
      --url <url>          --pattern <glob>     --key <key>
      --tag <tag>          --expired            --older-than <time>

Examples:
  cached-session get https://example.com --ttl 1h
  cached-session ls '*.example.com/api'
  cached-session rm --expired --older-than 7d

Exit status: 0 on success, 1 on a failure (an HTTP error, nothing to show, damage found), 2 on a usage mistake.
`;
