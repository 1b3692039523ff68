import assert from 'node:assert/strict';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { CachedRequest, CachedResponse, CachedSession } from 'cached-session';
import type { CachedRequestInit, CachedResponseInit, CachedResponseJson, CacheStatus } from 'cached-session';
import type { Duration, Link, Ttl } from 'cached-session';
import { watchOverrides } from './overrides.js';
import { echoOf, equal, ORIGIN } from './support.js';

class OwnRequest extends CachedRequest {
  override get headers(): Headers {
    return super.headers;
  }
  override get body(): Buffer | undefined {
    return super.body;
  }
  override copy(changes?: Partial<CachedRequestInit>): CachedRequest {
    return super.copy({ method: 'PUT', ...changes });
  }
  override toJSON(): { method: string; url: string; headers: Record<string, string>; body?: string } {
    return super.toJSON();
  }
}

class OwnResponse extends CachedResponse {
  static override fromJSON(json: CachedResponseJson | string): CachedResponse {
    return super.fromJSON(json).resetExpiration(-1);
  }

  override get ok(): boolean {
    return super.ok;
  }
  override get url(): string {
    return super.url;
  }
  override get headers(): Headers {
    return super.headers;
  }
  override get cookies(): Record<string, string> {
    return super.cookies;
  }
  override get links(): Record<string, Link | undefined> {
    return super.links;
  }
  override get request(): CachedRequest {
    return super.request;
  }
  override get fromCache(): boolean {
    return super.fromCache;
  }
  override get cacheReason(): string | undefined {
    return super.cacheReason;
  }
  override get cacheKey(): string | undefined {
    return super.cacheKey;
  }
  override get createdAt(): Date {
    return super.createdAt;
  }
  override get expiresAt(): Date | null {
    return super.expiresAt;
  }
  override get expiresIn(): number | null {
    return super.expiresIn;
  }
  override get isExpired(): boolean {
    return super.isExpired;
  }
  override get age(): number {
    return super.age;
  }
  override get history(): CachedResponse[] {
    return super.history;
  }
  override get body(): Buffer {
    return super.body;
  }
  override get size(): number {
    return super.size;
  }
  override get encoding(): string {
    return super.encoding;
  }
  override isOlderThan(age: Duration | Date): boolean {
    return super.isOlderThan(age);
  }
  override resetExpiration(ttl: Ttl): this {
    return super.resetExpiration(ttl);
  }
  override raiseForStatus(): this {
    return super.raiseForStatus();
  }
  override text(encoding?: string): string {
    return super.text(encoding).replace('old', 'new');
  }
  override json<T = unknown>(): T {
    return super.json<T>();
  }
  override lines(): string[] {
    return super.lines();
  }
  override chunks(size?: number): Buffer[] {
    return super.chunks(size);
  }
  override stream(): Readable {
    return super.stream();
  }
  override toJSON(): CachedResponseJson {
    return super.toJSON();
  }
}

const watchers = [OwnRequest, OwnResponse].map(watchOverrides);
const url = `${ORIGIN}/own`;

const requestInit: CachedRequestInit = { url, method: 'post', headers: { 'x-own': 'yes' }, body: 'sent' };
const request = new OwnRequest(requestInit);
equal([request.headers.get('x-own'), String(request.body), request.toJSON().url], ['yes', 'sent', url]);
equal([request.method, request.copy().method], ['POST', 'PUT']);
const sent = await echoOf(new CachedSession({ hooks: { beforeRequest: () => request } }).get(ORIGIN));
equal([sent.method, sent.url, sent.headers['x-own'], sent.body], ['POST', '/own', 'yes', 'sent']);

const expiresAt = new Date(Date.now() + 3_600_000);
const responseInit: CachedResponseInit = {
  url,
  status: 200,
  statusText: 'Fine',
  headers: { link: '</next>; rel="next"', 'set-cookie': 'a=1' },
  body: '["old"]',
  expiresAt,
  request: new CachedRequest({ url }),
};
const own = new OwnResponse(responseInit);
const session = new CachedSession({ hooks: { afterResponse: () => own } });
const response = (await session.get(`${ORIGIN}/replaced`)).raiseForStatus();
assert.equal(response, own, 'a hook may return a subclass');

equal([response.ok, response.status, response.statusText, response.url], [true, 200, 'Fine', url]);
equal([response.headers.has('link'), response.cookies, response.request.url], [true, { a: '1' }, url]);
equal<Link['url'] | undefined>(response.links.next?.url, `${ORIGIN}/next`);
equal([response.fromCache, response.cacheReason, response.cacheKey], [false, undefined, undefined]);
equal([response.expiresAt, response.isExpired, response.isOlderThan('1h')], [expiresAt, false, false]);
assert.ok(response.createdAt <= new Date() && response.age < 600 && response.expiresIn! > 3000);
equal(
  [response.history, String(response.body), response.size, response.encoding],
  [[], '["old"]', 7, 'utf-8'],
);
equal([response.text(), response.json<string[]>(), response.lines()], ['["new"]', ['new'], ['["new"]']]);
equal([response.chunks(4).map(String), await text(response.stream())], [['["ol', 'd"]'], '["old"]']);
equal(OwnResponse.fromJSON(response.toJSON()).expiresIn, Infinity);

equal(await session.cache.save(own.resetExpiration(-1)), true);
const saved = (await session.cache.get(url))!;
equal([saved.text(), saved.expiresIn], ['["old"]', Infinity]);
for (const assertCalled of watchers) assertCalled();

// A program may have kept this form in a file, so these fields must stay enough to rebuild a response.
const kept: CachedResponseJson = {
  url,
  status: 200,
  statusText: 'OK',
  headers: [['etag', '"1"']],
  request: { method: 'GET', url, headers: {} },
  history: [{ url: `${ORIGIN}/moved`, status: 301, statusText: 'Moved', headers: [] }],
  body: btoa('kept'),
  elapsed: 5,
  createdAt: 2000,
  bornAt: 1000,
  expiresAt: 3000,
  cacheStatus: 'stale',
  source: 'disk',
  cacheReason: 'expired',
  cacheKey: 'key',
};
const rebuilt = CachedResponse.fromJSON(JSON.stringify(kept));
equal([rebuilt.text(), rebuilt.history[0].status, rebuilt.expiresAt], ['kept', 301, new Date(3000)]);
equal<[CacheStatus, string, number]>(
  [rebuilt.cacheStatus, rebuilt.source, rebuilt.elapsed],
  ['stale', 'disk', 5],
);
