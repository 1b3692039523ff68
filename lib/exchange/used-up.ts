import { siteOf } from '../cookies/site.js';
import type { Publisher } from '../diagnostics/publisher.js';
import type { Served } from '../identity/served.js';
import { holdsToken, tokensIn, type Token } from '../identity/tokens.js';
import { Content } from '../models/content.js';
import { isNeutralCookie, looksLikeSession } from '../models/cookie-kinds.js';
import { firstUrlOf, type EntryHead, type Reply } from '../models/entry.js';
import { cookiesIn, cookiesSetBy, getField, mediaTypeOf, type Fields } from '../models/fields.js';
import type { CachedRequest } from '../models/request.js';
import { isPublic } from '../policy/freshness.js';
import type { StoredEntry } from '../tiers/stored-entry.js';
import type { Tiers } from '../tiers/tiers.js';
import { NO_BYTES } from '../values/bytes.js';
import { turnIfBusy } from '../values/event-loop.js';
import { sha256 } from '../values/hash.js';
import { remember } from '../values/remember.js';

/** How servers refuse a write whose token or cookie is wrong. */
const REFUSALS = new Set([400, 401, 403, 419, 422]);

/** A shorter value could be guessed, so it is a flag or a counter. */
const MIN_ID_LENGTH = 4;
const MAX_SEARCHED_BYTES = 2 * 1024 * 1024;
/** Larger data is searched only for the values that a write calls tokens, since most writes carry some id. */
const SMALL_BYTES = 4096;
const MAX_DATA_SOURCES = 2;
const READS_AT_ONCE = 16;

/**
 * Deletes the stored responses that a write has used up. A form's token is good only with the cookie that came with
 * it, and a hit sets no cookie: served again, the form would make the next run's write fail.
 */
export class UsedUp {
  constructor(
    private readonly tiers: Tiers,
    private readonly served: Served,
    private readonly publisher: Publisher,
  ) {}

  noteServed(site: string, head: EntryHead): void {
    this.served.at(site).note(head.key, head.size <= SMALL_BYTES || isPageOrSetsCookie(head));
  }

  /** `sent` is the `Cookie` of its request. A cookie that it merely renewed came from elsewhere. */
  noteStored(site: string, head: EntryHead, sent: string): void {
    this.noteServed(site, head);
    for (const cookie of neededCookiesOf(head)) {
      if (getField(cookiesIn(sent), cookie[0]) !== cookie[1])
        this.served.at(site).noteSource(hashOf(cookie), head.key);
    }
  }

  /** Deletes what gave a write its tokens and its cookies. */
  async byWrite(request: CachedRequest, sent: Fields): Promise<void> {
    const log = this.served.at(siteOf(request.url));
    const sources = sent.flatMap((cookie) => log.takeSourceOf(hashOf(cookie)) ?? []);
    await this.#delete(await this.#find(sources, () => true));
    const tokens = log.isEmpty ? [] : tokensIn(request);
    if (tokens.length === 0) return;

    const holders = await this.#find(log.takeUnsearched(tokens), (entry) => holdsAny(entry, tokens));
    const named = tokens.filter(({ kind }) => kind === 'named');
    const sure = holders.filter((entry) => isPageOrSetsCookie(entry.head) || holdsAny(entry, named));
    // A value that much of the data has is an id.
    await this.#delete(holders.length - sure.length > MAX_DATA_SOURCES ? sure : holders);
  }

  /** A write that is refused may have lacked a cookie that a hit didn't set. */
  async byRefusal(request: CachedRequest, sent: Fields, status: number): Promise<void> {
    if (!REFUSALS.has(status)) return;
    const setsUnsent = ({ head }: StoredEntry) =>
      cookiesOf(head).some(([name]) => getField(sent, name) === undefined);
    await this.#delete(await this.#find(this.served.at(siteOf(request.url)).likely(), setsUnsent));
  }

  async #find(keys: string[], matches: (entry: StoredEntry) => boolean): Promise<StoredEntry[]> {
    const found: StoredEntry[] = [];
    const visit = async (key: string) => {
      for (const entry of await this.tiers.variantsOf(key)) {
        await turnIfBusy();
        if (matches(entry)) found.push(entry);
      }
    };
    for (let at = 0; at < keys.length; at += READS_AT_ONCE)
      await Promise.all(keys.slice(at, at + READS_AT_ONCE).map(visit));
    return found;
  }

  async #delete(entries: readonly StoredEntry[]): Promise<void> {
    for (const { head, slot } of entries) {
      await this.tiers.delete(head.key, slot, head);
      this.publisher.usedUp(head);
    }
  }
}

function hashOf(cookie: Fields[number]): string {
  return sha256(cookie.join('='));
}

/** The cookies that a response gives to this visitor alone. */
function cookiesOf(reply: Reply): Fields {
  return [...reply.history, reply]
    .flatMap(({ headers }) => cookiesSetBy(headers))
    .filter(
      (cookie) =>
        looksLikeSession(cookie) || !(cookie[1] === '' || isNeutralCookie(cookie[0]) || isPublic(reply)),
    );
}

/** Those that a write is likely to need: any of a page's, and of other responses a session id. */
function neededCookiesOf(reply: Reply): Fields {
  return cookiesOf(reply).filter(
    (cookie) => isPage(reply) || (cookie[1].length >= MIN_ID_LENGTH && looksLikeSession(cookie)),
  );
}

function isPage({ headers }: Reply): boolean {
  return mediaTypeOf(headers).includes('html');
}

const isPageOrSetsCookie = remember((head: EntryHead) => isPage(head) || cookiesOf(head).length > 0);

function holdsAny({ head, body }: StoredEntry, tokens: readonly Token[]): boolean {
  const [url, fields] = [Buffer.from(firstUrlOf(head)), Buffer.from(textOfHead(head))];
  const bytes = body instanceof Content && head.size <= MAX_SEARCHED_BYTES ? body.bytes : NO_BYTES;
  const isSmallRead = head.size <= SMALL_BYTES && head.method === 'GET';
  return tokens.some(
    ({ text, kind }) =>
      (kind === 'named' || isPageOrSetsCookie(head) || (kind === 'value' && isSmallRead)) &&
      (holdsToken(fields, text) || holdsToken(bytes, text)) &&
      // What was asked for by an id didn't hand that id out.
      !holdsToken(url, text),
  );
}

function textOfHead(head: EntryHead): string {
  return [...head.history, head]
    .flatMap(({ url, headers }) => [url, ...headers.map(([, value]) => value)])
    .join('\n');
}
