import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { json } from 'node:stream/consumers';
import { CachedSession, CookieJar } from 'cached-session';
import type { CachedRequest, CachedResponse, CallOptions, DownloadOptions } from 'cached-session';
import type { SessionEvents, SessionOptions, Stats, StreamedResponse, StreamOptions } from 'cached-session';
import { watchOverrides } from './overrides.js';
import { echoOf, equal, ORIGIN, type Echo } from './support.js';

const via = (name: string, options?: CallOptions): CallOptions => ({ ...options, params: { via: name } });

class Client extends CachedSession {
  closings = 0;

  constructor(options?: SessionOptions) {
    super({ baseUrl: ORIGIN, ...options });
  }

  override get headers(): Headers {
    return super.headers;
  }
  override get cookies(): CookieJar | undefined {
    return super.cookies;
  }
  override get stats(): Stats {
    return { ...super.stats, bytesSaved: -1 };
  }
  override get(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return super.get(url, via('get', options));
  }
  override head(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return super.head(url, via('head', options));
  }
  override post(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return super.post(url, via('post', options));
  }
  override put(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return super.put(url, via('put', options));
  }
  override patch(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return super.patch(url, via('patch', options));
  }
  override delete(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return super.delete(url, via('delete', options));
  }
  override options(url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return super.options(url, via('options', options));
  }
  override request(method: string, url: string | URL, options?: CallOptions): Promise<CachedResponse> {
    return super.request(method, url, { ...options, headers: { 'x-via': 'request' } });
  }
  override stream(url: string | URL, options?: StreamOptions): Promise<StreamedResponse> {
    return super.stream(url, { ...options, headers: { 'x-via': 'stream' } });
  }
  override download(
    url: string | URL,
    path: string | URL,
    options?: DownloadOptions,
  ): Promise<StreamedResponse> {
    return super.download(url, path, via('download', options));
  }
  override on<Name extends keyof SessionEvents>(
    event: Name,
    listener: (event: SessionEvents[Name]) => unknown,
  ): this {
    return super.on(event, listener);
  }
  override off<Name extends keyof SessionEvents>(
    event: Name,
    listener: (event: SessionEvents[Name]) => unknown,
  ): this {
    return super.off(event, listener);
  }
  override close(): Promise<void> {
    this.closings++;
    return super.close();
  }
  override [Symbol.asyncDispose](): Promise<void> {
    return super[Symbol.asyncDispose]();
  }
  protected override cacheKey(request: CachedRequest): string {
    return super.cacheKey(request.copy({ url: request.url.toLowerCase() }));
  }
}

const assertCalled = watchOverrides(Client);
const client = new Client();
{
  await using session = client;
  for (const verb of ['get', 'head', 'post', 'put', 'patch', 'delete', 'options'] as const) {
    const { request } = await session[verb]('/verbs');
    equal(request.method, verb.toUpperCase());
    equal(request.url, `${ORIGIN}/verbs?via=${verb}`);
    assert.equal(request.headers.get('x-via'), 'request', `${verb}() goes through request()`);
  }

  const { serial } = await echoOf(session.get('/Case'));
  assert.equal((await echoOf(session.get('/CASE'))).serial, serial, 'cacheKey() decides the key');
  const fetched = await session.fetch(`${ORIGIN}/case?via=get`);
  assert.equal(((await fetched.json()) as Echo).serial, serial, 'cacheKey() applies to fetch');
  assert.equal((await session.get('/Case')).source, 'memory');
  equal(session.stats.bytesSaved, -1);

  equal(((await json((await session.stream('/stream')).body)) as Echo).headers['x-via'], 'stream');
  await session.download('/download', 'file.json');
  const saved = JSON.parse(readFileSync('file.json', 'utf8')) as Echo;
  equal(saved.url, '/download?via=download');
  assert.equal(saved.headers['x-via'], 'stream', 'download() goes through stream()');

  const heard: string[] = [];
  const listener = ({ cacheStatus }: CachedResponse | StreamedResponse) => heard.push(cacheStatus);
  session.headers.set('x-default', 'live');
  await session.cookies!.setCookie('sid=1', ORIGIN);
  const { headers } = await echoOf(session.on('response', listener).get('/events'));
  await session.off('response', listener).get('/events');
  equal([headers['x-default'], headers.cookie, ...heard], ['live', 'sid=1', 'miss']);
}
assert.equal(client.closings, 1, 'disposal goes through close()');
assertCalled();

// Its methods are tough-cookie's, so only the session's use of a subclass is promised.
class SeededJar extends CookieJar {
  constructor() {
    super();
    super.setCookieSync('seed=1', ORIGIN);
  }
}
const cookieJar = new SeededJar();
const seeded = new CachedSession({ cookieJar });
assert.equal(seeded.cookies, cookieJar);
equal((await echoOf(seeded.get(`${ORIGIN}/jar`))).headers.cookie, 'seed=1');
