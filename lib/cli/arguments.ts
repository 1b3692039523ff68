import { parseArgs } from 'node:util';
import { show } from '../values/check.js';
import { nearestName } from '../values/option-names.js';

/** A mistake in how the command was called. */
export class UsageError extends Error {}

const FLAGS = {
  dir: { type: 'string', short: 'd' },
  sqlite: { type: 'string' },
  redis: { type: 'string' },
  prefix: { type: 'string' },
  namespace: { type: 'string', short: 'n' },
  json: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
  ttl: { type: 'string' },
  header: { type: 'string', short: 'H', multiple: true },
  output: { type: 'string', short: 'o' },
  method: { type: 'string', short: 'X' },
  data: { type: 'string', multiple: true },
  'json-body': { type: 'string' },
  offline: { type: 'boolean' },
  refresh: { type: 'boolean' },
  record: { type: 'boolean' },
  replay: { type: 'boolean' },
  methods: { type: 'string' },
  'cache-control': { type: 'boolean' },
  include: { type: 'string', multiple: true },
  exclude: { type: 'string', multiple: true },
  config: { type: 'string' },
  user: { type: 'string' },
  secrets: { type: 'boolean' },
  'as-anonymous': { type: 'boolean' },
  url: { type: 'string' },
  pattern: { type: 'string' },
  key: { type: 'string' },
  tag: { type: 'string' },
  expired: { type: 'boolean' },
  'older-than': { type: 'string' },
} as const;

const COMMON = ['dir', 'sqlite', 'redis', 'prefix', 'namespace', 'json', 'help', 'version'];
const SELECTORS = ['url', 'pattern', 'key', 'tag', 'expired', 'older-than'];

const REQUEST = ['method', 'header', 'data', 'json-body'];
const MODES = ['record', 'replay', 'offline', 'refresh'] as const;
const RUN = ['ttl', 'methods', 'cache-control', 'include', 'exclude', 'config', 'user', ...MODES];

/** What each command takes: what its operand is, if it needs one, and its own flags. */
const COMMANDS = {
  get: { operand: 'a URL', flags: ['ttl', 'output', 'offline', 'refresh', 'user', ...REQUEST] },
  run: { operand: 'none', flags: RUN },
  ls: { operand: 'optional', flags: SELECTORS },
  show: { operand: 'a URL', flags: [] },
  info: { operand: 'none', flags: [] },
  export: { operand: 'a file', flags: [...SELECTORS, 'secrets', 'user'] },
  import: { operand: 'a file', flags: ['ttl', 'pattern', 'tag', 'user', 'as-anonymous'] },
  rm: { operand: 'optional', flags: SELECTORS },
  prune: { operand: 'none', flags: [] },
  verify: { operand: 'none', flags: [] },
  clear: { operand: 'none', flags: [] },
} as const satisfies Record<string, { operand: string; flags: readonly string[] }>;

/** The flags for the library's options, where they are not the same words. */
const FLAG_OF: Record<string, string | undefined> = {
  cacheDir: '--dir',
  headers: '-H',
  method: '-X',
  path: 'file name',
  tags: '--tag',
  url: 'URL',
};

export type CommandName = keyof typeof COMMANDS;
export type Flags = ReturnType<typeof parseArgs<{ options: typeof FLAGS }>>['values'];

export interface Invocation {
  /** `undefined` only with `--help` or `--version`. */
  command: CommandName | undefined;
  operand: string | undefined;
  flags: Flags;
  /** What `run` is to run. */
  program: string[];
}

/** Not strict, so that the messages are ours and `--ttl -1` has a value. */
function tokenize(args: string[], options: object = FLAGS) {
  return parseArgs({ args, options: options as typeof FLAGS, strict: false, tokens: true });
}

/** The arguments that are ours, and those of the command after `run`, with or without `--`. */
function splitProgram(args: string[]): [own: string[], program: string[]] {
  const [name, next] = tokenize(args).tokens.filter(({ kind }) => kind !== 'option');
  if (name?.kind !== 'positional' || name.value !== 'run' || !next) return [args, []];
  return [args.slice(0, next.index), args.slice(next.index + Number(next.kind === 'option-terminator'))];
}

export function parseArguments(all: string[]): Invocation {
  const [args, program] = splitProgram(all);
  // `-d` is short for `--dir`, and scripts rely on that. Beside `-X` it is curl's.
  const hasMethod = tokenize(args).values.method !== undefined;
  const asCurl = { ...FLAGS, dir: { type: 'string' }, data: { ...FLAGS.data, short: 'd' } };
  const { values, positionals, tokens } = tokenize(args, hasMethod ? asCurl : FLAGS);
  const flags = values as Flags;
  const [name, operand, ...extra] = positionals;
  if (flags.help || flags.version || name === 'help') {
    const topic = name === 'help' ? operand : name;
    const command =
      topic !== undefined && Object.hasOwn(COMMANDS, topic) ? (topic as CommandName) : undefined;
    return { command, operand, flags: { ...flags, help: true }, program };
  }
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
  if (takes !== 'none' && takes !== 'optional' && operand === undefined)
    throw new UsageError(`${command} needs ${takes}`);
  if (takes === 'a file' && operand === '-') throw new UsageError(`${command} needs a file, not a pipe`);
  if (command === 'run' && !program[0])
    throw new UsageError('run needs a command, as in: run -- node app.js');
  if (extra.length > 0 || (takes === 'none' && operand !== undefined)) {
    throw new UsageError(`too many arguments for ${command}`);
  }
  for (const rivals of [['dir', 'sqlite', 'redis'], ['data', 'json-body'], MODES] as const) {
    const [one, other] = rivals.filter((flag) => flags[flag] !== undefined);
    if (other) throw new UsageError(`give --${one} or --${other}, not both`);
  }
  if (flags.prefix !== undefined && flags.redis === undefined) throw new UsageError('--prefix needs --redis');
  return { command, operand, flags, program };
}

export function flagOf(option: string): string {
  return FLAG_OF[option] ?? `--${option.replace(/[A-Z]/g, '-$&').toLowerCase()}`;
}

/** What is allowed, but is unlikely to mean what its writer thinks. */
export function noticesFor({ command, flags }: Invocation): string[] {
  const { 'older-than': age, dir } = flags;
  const notices: string[] = [];
  if (age !== undefined && Number(age) > 0)
    notices.push(
      `--older-than ${age} means ${Number(age)} seconds. Add a unit, as in ${Number(age)}d for days`,
    );
  if (command === 'get' && dir !== undefined && /^[@{[]|^[\w.%-]+=/.test(dir))
    notices.push('-d names the cache directory. To send a body, use --data, or -d with -X');
  if (command === 'export' && flags.user !== undefined)
    notices.push("a cache doesn't know its users' names, so every user's entries are exported");
  return notices;
}

function suggest(name: string, known: readonly string[], dashes: string): string {
  const nearest = name.length > 1 ? nearestName(name, known) : undefined;
  return nearest ? `; did you mean ${dashes}${nearest}?` : '';
}
