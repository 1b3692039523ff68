import type { CommandName } from './arguments.js';

const PLACE = `  -d, --dir <path>         The cache directory (default: $CACHED_SESSION_DIR, else .cache/cached-session)
      --sqlite <file>      Use a SQLite file instead. It needs Node 22.16 or later
      --redis <url>        Use Redis instead, with --prefix <text> if the store has one
  -n, --namespace <name>   One namespace only (default: all; for get, run and import, the unnamed one)
      --json               Print JSON`;

const TTL = `      --ttl <time>         The lifetime: 90s, 10m, '1h 30m', 0 (don't cache), -1 (for ever). Default: one day`;
const USER = `      --user <name>        A name that stands in for the credentials, so that new ones keep their hits`;

const SELECTORS = `      --url <url>          Entries of this URL
      --pattern <glob>     Entries whose URL matches, such as '*.example.com/api'
      --key <key>          The entry with this key
      --tag <tag>          Entries with this tag
      --expired            Entries that have expired
      --older-than <time>  Entries stored longer ago than this, such as 12h or 7d`;

interface Page {
  readonly usage: string;
  readonly summary: string;
  readonly options?: string;
  readonly examples: readonly string[];
}

const PAGES: Record<CommandName, Page> = {
  get: {
    usage: 'get <url>',
    summary: 'Fetch through the cache: the body on stdout, the cache status on stderr',
    options: `${TTL}
  -X, --method <name>      Default: GET, or POST with a body. Only GET and HEAD are cached without --ttl
  -H, --header <line>      Send 'Name: value'. May be repeated
      --data <text>        Send a body, as a form unless -H gives its type. @file reads a file, and @- stdin
  -d <text>                With -X, short for --data. Without, it is short for --dir
      --json-body <json>   Send JSON. @file reads a file, and @- stdin
  -o, --output <file>      Write the body to a file, which appears only when whole
      --refresh            Fetch it anew, and store it
      --offline            Never use the network
${USER}`,
    examples: [
      'get https://example.com --ttl 1h',
      `get https://api.example.com/search --json-body '{"q":"cats"}' --ttl 10m`,
      'get https://api.example.com/notes -X POST -d text=hello',
    ],
  },
  run: {
    usage: 'run -- <command>',
    summary: 'Run a Node program with its HTTP requests cached, recorded or replayed',
    options: `${TTL}
      --methods <list>     The methods to cache, such as GET,POST or all. Default: GET,HEAD
      --cache-control      Follow the origin's Cache-Control and Expires
      --refresh            Fetch everything anew, and store it
      --offline            Answer from the cache only. A miss fails, and the exit status is 1
      --record             Send every request, and keep every response in place of the earlier recording
      --replay             Answer from the recording only. A miss fails, and the exit status is 1
      --include <glob>     Cache only these URLs. May be a list, or repeated
      --exclude <glob>     Leave these URLs alone, even offline. May be a list, or repeated
      --config <file>      A module whose default export is options or a session
${USER}`,
    examples: ['run --ttl 1h -- node app.js', 'run --record -- npm test', 'run --replay -- npm test'],
  },
  ls: {
    usage: 'ls [text or pattern]',
    summary: 'List entries with their size, age and expiry',
    options: SELECTORS,
    examples: ['ls users', "ls '*.example.com/api' --expired"],
  },
  show: {
    usage: 'show <url>',
    summary: "Show the stored headers and lifetime of a URL's entries",
    examples: ['show https://example.com'],
  },
  info: { usage: 'info', summary: 'Totals, by host', examples: ['info --dir .cache/my-scraper'] },
  export: {
    usage: 'export <file>',
    summary: 'Write entries to a HAR file, with their bodies in the clear',
    options: `${SELECTORS}
      --secrets            Keep Set-Cookie values and the responses to signing in
      --user <name>        Selects nothing: every user's entries are exported, and stay theirs on import`,
    examples: ["export api.har --pattern 'api.example.com'"],
  },
  import: {
    usage: 'import <file>',
    summary: 'Store the responses in a HAR file',
    options: `${TTL}
      --pattern <glob>     Only entries whose URL matches
      --tag <tag>          Give the entries this tag
      --user <name>        Whose the entries are. Without it, those sent with credentials are skipped
      --as-anonymous       Store those too, for callers with no credentials`,
    examples: ['import site.har --ttl 7d'],
  },
  rm: {
    usage: 'rm [url or pattern]',
    summary: 'Delete the entries that match every selector given',
    options: SELECTORS,
    examples: ['rm https://example.com/news', 'rm --expired --older-than 7d'],
  },
  prune: {
    usage: 'prune',
    summary: 'Delete expired entries, and content that nothing uses',
    examples: ['prune'],
  },
  verify: { usage: 'verify', summary: 'Check all content, and drop what is damaged', examples: ['verify'] },
  clear: { usage: 'clear', summary: 'Delete every entry', examples: ['clear --namespace staging'] },
};

const examplesOf = (examples: readonly string[]) =>
  examples.map((line) => `  cached-session ${line}`).join('\n');

export function helpFor(command: CommandName | undefined): string {
  if (command === undefined) return OVERVIEW;
  const { usage, summary, options, examples } = PAGES[command];
  return `Usage: cached-session ${usage.replace(/^\w+/, '$& [options]')}

${summary}.

Options:
${options ? `${options}\n` : ''}${PLACE}

${examples.length > 1 ? 'Examples' : 'Example'}:
${examplesOf(examples)}`;
}

const OVERVIEW = `Usage: cached-session <command> [options]

Commands:
${Object.values(PAGES)
  .map(({ usage, summary }) => `  ${usage.padEnd(22)} ${summary}`)
  .join('\n')}

Options for every command:
${PLACE}
  -h, --help               Print a command's own options, with examples
  -v, --version            Print the version

Examples:
${examplesOf([PAGES.get.examples[0]!, PAGES.run.examples[0]!, PAGES.rm.examples[1]!])}

Exit status: 0 on success, 1 on a failure (an HTTP error, nothing to show, damage found), 2 on a usage mistake.
run passes on that of its command.`;
