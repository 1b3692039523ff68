import { unescape } from 'node:querystring';
import { firstUrlOf, summarize, type EntryHead } from '../models/entry.js';
import { Secrets } from '../models/secrets.js';
import { compilePattern } from '../policy/url-rules.js';
import type { Selector } from '../cache/selector.js';
import { show as quoted } from '../values/check.js';
import { formatSize } from '../values/size.js';
import { compareText } from '../values/words.js';
import { UsageError } from './arguments.js';
import { selectorOf, type Command, type Context } from './context.js';
import { countOf, formatExpiry, formatSpan, print, printError, printJson, printTable } from './output.js';

async function collect<T extends { url: string }>(
  { cache, progress }: Context,
  selector: Selector,
  describe: (head: EntryHead) => T,
  isWanted: (head: EntryHead) => boolean = () => true,
): Promise<T[]> {
  const found: T[] = [];
  for await (const head of cache.heads(selector)) if (isWanted(head)) found.push(describe(head));
  progress.clear();
  return found.sort((a, b) => compareText(a.url, b.url));
}

const summaryOf = (head: EntryHead) => ({ ...summarize(head, Date.now()), namespace: head.namespace });

/** Matches the URLs that hold a text, in any case and escaped or not, and those that it matches as a pattern. */
function finderOf(text: string): (head: EntryHead) => boolean {
  const plain = (any: string) => unescape(any).toLowerCase().normalize();
  let matches: (url: string) => boolean = () => false;
  try {
    matches = compilePattern('pattern', text);
  } catch (error) {
    if (text.trim() === '' || text.includes('*')) throw error;
  }
  return (head) => plain(firstUrlOf(head)).includes(plain(text)) || matches(firstUrlOf(head));
}

export const ls: Command = async (context) => {
  const { operand, flags, location } = context;
  if (operand !== undefined && flags.pattern !== undefined) throw new UsageError('give the pattern once');
  const isWanted = operand === undefined ? undefined : finderOf(operand);
  const entries = await collect(context, selectorOf(flags), summaryOf, isWanted);
  if (flags.json) printJson(entries);
  else if (entries.length === 0)
    printError(`No entries found in ${location}${operand === undefined ? '' : ` for ${quoted(operand)}`}`);
  else {
    const nowMs = Date.now();
    const showsNamespace = flags.namespace === undefined && entries.some(({ namespace }) => namespace !== '');
    const rows = entries.map((entry) => [
      entry.method,
      String(entry.status),
      formatSize(entry.size),
      formatSpan(nowMs - entry.createdAt.getTime()),
      formatExpiry(entry.expiresAt?.getTime() ?? null, nowMs),
      ...(showsNamespace ? [entry.namespace || '-'] : []),
      entry.url,
    ]);
    printTable(
      ['METHOD', 'STATUS', 'SIZE', 'AGE', 'EXPIRES', ...(showsNamespace ? ['NAMESPACE'] : []), 'URL'],
      rows,
    );
  }
  return 0;
};

export const show: Command = async (context) => {
  const { operand, flags, location } = context;
  const entries = await collect(context, { url: operand }, (head) => ({
    ...summaryOf(head),
    statusText: head.statusText,
    redirects: head.history.length === 0 ? [] : [...head.history.slice(1), head].map(({ url }) => url),
    variesBy: head.vary.map(([name]) => name).filter((name) => !name.startsWith(':')),
    headers: head.headers,
  }));
  if (entries.length === 0) {
    printError(`cached-session: ${Secrets.builtIn.redactUrl(operand!)} is not in ${location}`);
    return 1;
  }
  if (flags.json) {
    printJson(entries);
    return 0;
  }
  const nowMs = Date.now();
  for (const [index, entry] of entries.entries()) {
    const { createdAt, expiresAt } = entry;
    const facts = {
      Key: entry.key,
      Namespace: entry.namespace,
      'Redirects to': entry.redirects.join(' -> '),
      Size: formatSize(entry.size),
      Created: `${createdAt.toISOString()} (${formatSpan(nowMs - createdAt.getTime())} ago)`,
      [entry.isExpired ? 'Expired' : 'Expires']: expiresAt
        ? `${expiresAt.toISOString()} (${formatExpiry(expiresAt.getTime(), nowMs)})`
        : 'never',
      'Varies by': entry.variesBy.join(', '),
      Tags: entry.tags.join(', '),
    };
    if (index > 0) print('');
    print(`${entry.method} ${entry.url}`);
    for (const [name, value] of Object.entries(facts)) if (value) print(`  ${`${name}:`.padEnd(14)}${value}`);
    print(
      '',
      `  ${entry.status} ${entry.statusText}`,
      ...entry.headers.map(([name, value]) => `  ${name}: ${value}`),
    );
  }
  return 0;
};

export const info: Command = async ({ cache, flags, location, progress }) => {
  const none = { entries: 0, fresh: 0, expired: 0, bytes: 0 };
  const total = { ...none };
  const byHost = new Map<string, typeof none>();
  for await (const head of cache.heads({})) {
    const { host } = new URL(firstUrlOf(head));
    if (!byHost.has(host)) byHost.set(host, { ...none });
    for (const counts of [total, byHost.get(host)!]) {
      counts.entries++;
      counts[Date.now() >= (head.expiresAt ?? Infinity) ? 'expired' : 'fresh']++;
      counts.bytes += head.size;
    }
  }
  progress.clear();
  const exists = await cache.exists();
  const hosts = [...byHost].map(([host, counts]) => ({ host, ...counts })).sort((a, b) => b.bytes - a.bytes);
  if (flags.json) printJson({ location, exists, ...total, hosts });
  else if (!exists) print(`No cache at ${location}`);
  else {
    print(
      `${location}: ${countOf(total.entries)} (${total.fresh} fresh, ${total.expired} expired), ${formatSize(total.bytes)}`,
    );
    const rows = hosts.map(({ entries, fresh, expired, bytes, host }) => [
      ...[entries, fresh, expired].map(String),
      formatSize(bytes),
      host,
    ]);
    if (rows.length > 0) printTable(['ENTRIES', 'FRESH', 'EXPIRED', 'SIZE', 'HOST'], rows);
  }
  return 0;
};
