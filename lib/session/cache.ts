import { Catalog, type VerifyResult } from '../cache/catalog.js';
import { compileSelector, isEmptySelector, type Selector } from '../cache/selector.js';
import { isObserved } from '../diagnostics/channel.js';
import type { Publisher } from '../diagnostics/publisher.js';
import type { Entries } from '../exchange/entries.js';
import type { Lifecycle } from '../exchange/lifecycle.js';
import type { Call } from '../exchange/transaction.js';
import { exportHar, type HarExportOptions, type HarExportResult } from '../har/export.js';
import { importHar, type HarImportOptions, type HarImportResult } from '../har/import.js';
import type { KeyBuilder } from '../keys/key-builder.js';
import { groupsAt } from '../keys/paths.js';
import { urlOf, type Answer } from '../models/answer.js';
import type { Content } from '../models/content.js';
import { summarize, type EntryHead, type EntrySummary } from '../models/entry.js';
import { splitUserInfo, type CachedRequest } from '../models/request.js';
import { standInRequests } from '../models/response-forms.js';
import { CachedResponse } from '../models/response.js';
import { withExpiry } from '../policy/admit.js';
import type { Matches } from '../tiers/pending.js';
import type { Tiers } from '../tiers/tiers.js';
import { checkPath, invalid } from '../values/check.js';
import { endOf, parseTtl, type Ttl } from '../values/duration.js';
import { checkOptionNames } from '../values/option-names.js';
import { NO_OPTIONS, type Calls } from './calls.js';
import { CALL_OPTION_NAMES, type CallOptions, type StreamOptions } from './options.js';

export interface CacheInfo {
  /** Whether the lower tier has been created. */
  exists: boolean;
  entries: number;
  fresh: number;
  expired: number;
  /** The sum of the bodies' sizes. */
  bytes: number;
}

/** @internal */
export interface CacheParts {
  tiers: Tiers;
  entries: Entries;
  lifecycle: Lifecycle;
  publisher: Publisher;
  /** The defaults that apply to the running code. */
  calls: () => Calls;
  keyBuilder: KeyBuilder;
  clock: () => number;
}

/** `session.cache`: both tiers, within the session's namespace. Nothing here uses the network. */
export class SessionCache {
  readonly #parts: CacheParts;
  readonly #catalog: Catalog;

  /** @internal */
  constructor(parts: CacheParts, catalog = new Catalog(parts.tiers, parts.keyBuilder.namespace)) {
    this.#parts = parts;
    this.#catalog = catalog;
  }

  /** Counts the entries. It reads no bodies. */
  info(): Promise<CacheInfo> {
    return this.#run(this.#count());
  }

  /** Whether this call has a stored response, fresh or not. */
  async has(url: string | URL, options: StreamOptions = {}): Promise<boolean> {
    return this.#run(this.#callOf(url, options).then((call) => this.#parts.entries.has(call)));
  }

  /** The stored response of this call, fresh or not. */
  async get(url: string | URL, options: StreamOptions = {}): Promise<CachedResponse | undefined> {
    const answer = await this.#run(this.#callOf(url, options).then((call) => this.#parts.entries.get(call)));
    return answer && new CachedResponse(answer as Answer<Content>, this.#parts.clock, 0);
  }

  /** A summary of each entry, in no set order. It reads no bodies. */
  async *entries(selector: Selector = {}): AsyncIterable<EntrySummary> {
    for await (const head of this.heads(selector)) yield summarize(head, this.#parts.clock());
  }

  /** Deletes the entries that match, and gives their number. */
  async delete(selector: Selector): Promise<number> {
    const matches = this.#compile(selector);
    if (isEmptySelector(selector)) {
      throw invalid('selector', selector, 'at least one condition. Use clear() to delete everything');
    }
    const groups = selector.url === undefined ? [] : this.#groupsOf(selector.url);
    return this.#run(this.#catalog.delete(matches, groups, this.#parts.keyBuilder.namespace));
  }

  /** Outdates every entry of a URL, as a write to it would. Unlike `delete`, it needs no scan, and counts nothing. */
  async invalidate(url: string | URL): Promise<void> {
    const { tiers, keyBuilder, calls, publisher } = this.#parts;
    if (isObserved())
      publisher.invalidate('manual', calls().requests.make('GET', url, NO_OPTIONS) as CachedRequest);
    await this.#run(
      Promise.all(this.#groupsOf(url).map((group) => tiers.invalidate(group, keyBuilder.namespace))),
    );
  }

  /** Deletes every entry, and gives their number. */
  clear(): Promise<number> {
    return this.#run(this.#catalog.clear());
  }

  /** Deletes the expired entries, and gives their number. It also frees content that nothing uses. */
  async prune(): Promise<number> {
    return this.#run(this.#catalog.prune(this.#parts.clock()));
  }

  /** Gives the entries that match a new lifetime, from now, and gives their number. */
  async resetExpiration(ttl: Ttl, selector: Selector = {}): Promise<number> {
    const expiresAt = endOf(parseTtl('ttl', ttl), this.#parts.clock());
    return this.#run(this.#catalog.amend(this.#compile(selector), (head) => withExpiry(head, expiresAt)));
  }

  /**
   * Stores a response, whatever `methods`, `statuses` and `filter` say, and gives whether it was stored.
   * It keeps the response's own expiry; without one it gets `options.ttl` or the session's lifetime.
   */
  async save(response: CachedResponse, options: Pick<CallOptions, 'ttl' | 'tags'> = {}): Promise<boolean> {
    if (!(response instanceof CachedResponse)) throw invalid('response', response, 'a CachedResponse');
    checkOptionNames('cache.save', options, ['ttl', 'tags']);
    const { calls, entries, clock } = this.#parts;
    const { answer, request } = response;
    const isStandIn = standInRequests.has(request);
    const call = isStandIn
      ? calls().make('GET', request.url, options, false)
      : calls().adopt(request, options);
    const times = isStandIn && { requestedAt: clock(), receivedAt: clock() };
    const reply = { ...answer.reply, ...times, url: urlOf(answer), headers: [...response.headers] };
    return this.#run(Promise.resolve(call).then((made) => entries.save(made, response, reply)));
  }

  /** Checks all content, and drops what is damaged. */
  verify(): Promise<VerifyResult> {
    return this.#run(this.#catalog.verify());
  }

  /** Writes the entries that match, and the session's recording, to a HAR 1.2 file. Bodies are in the clear. */
  async exportHar(
    path: string | URL,
    selector: Selector = {},
    options: HarExportOptions = {},
  ): Promise<HarExportResult> {
    const { tiers, keyBuilder } = this.#parts;
    const source = {
      entries: this.#catalog.read(this.#compile(selector)),
      tiers,
      secrets: keyBuilder.secrets,
    };
    return this.#run(exportHar(checkPath('path', path), source, options));
  }

  /** Stores the responses in a HAR file: an export of ours, or a browser's or another tool's. It trusts the file. */
  async importHar(path: string | URL, options: HarImportOptions = {}): Promise<HarImportResult> {
    const { tiers, entries, keyBuilder, clock } = this.#parts;
    const calls = this.#parts.calls();
    const target = { tiers, imports: entries.imports, keyBuilder, clock, calls };
    return this.#run(importHar(checkPath('path', path), target, options));
  }

  /** @internal The same cache through another catalog. */
  through(catalogOf: (tiers: Tiers) => Catalog): SessionCache {
    return new SessionCache(this.#parts, catalogOf(this.#parts.tiers));
  }

  /** @internal */
  exists(): Promise<boolean> {
    return this.#catalog.exists();
  }

  /** @internal */
  async *heads(selector: Selector): AsyncIterable<EntryHead> {
    const matches = this.#compile(selector);
    for await (const { head } of this.#catalog.list()) if (matches(head)) yield head;
  }

  /** Like a call, it is not cut short by `close()`. */
  #run<T>(work: Promise<T>): Promise<T> {
    return this.#parts.lifecycle.runCall(work);
  }

  async #count(): Promise<CacheInfo> {
    const info = { exists: await this.exists(), entries: 0, fresh: 0, expired: 0, bytes: 0 };
    for await (const { isExpired, size } of this.entries()) {
      info.entries++;
      info[isExpired ? 'expired' : 'fresh']++;
      info.bytes += size;
    }
    return info;
  }

  async #callOf(url: string | URL, options: StreamOptions): Promise<Call> {
    checkOptionNames('a call', options, [...CALL_OPTION_NAMES, 'method']);
    const { method = 'GET', ...rest } = options;
    return this.#parts.calls().make(method, url, rest, false);
  }

  #compile(selector: Selector): Matches {
    const { keyBuilder, clock } = this.#parts;
    return compileSelector(selector, { keyBuilder, nowMs: clock(), urlsOf: (url) => this.#urlsOf(url) });
  }

  #groupsOf(url: string | URL): string[] {
    const { keyBuilder, calls } = this.#parts;
    const groupsOf = (absolute: string) => groupsAt(keyBuilder, absolute, calls().requests.ignoredParams);
    return [...new Set(this.#urlsOf(url).flatMap(groupsOf))];
  }

  #urlsOf(url: string | URL): string[] {
    const { requests } = this.#parts.calls();
    const withDefaults = requests.make('GET', url, NO_OPTIONS) as CachedRequest;
    return [...new Set([splitUserInfo(requests.resolve(url)).url, withDefaults.url])];
  }
}
