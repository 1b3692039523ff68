import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { Agent } from 'node:http';
import { Agent as HttpsAgent } from 'node:https';
import { Readable } from 'node:stream';
import { json } from 'node:stream/consumers';
import { CachedSession } from 'cached-session';
import type {
  AfterResponseHook,
  AgentOptions,
  Auth,
  BeforeRequestHook,
  DownloadProgress,
} from 'cached-session';
import type {
  HeadersInput,
  Hooks,
  HttpsOptions,
  Params,
  RateLimitOptions,
  RequestBody,
} from 'cached-session';
import type { RetryOptions, RetryState, Size } from 'cached-session';
import { echoOf, equal, ORIGIN, type Echo } from './support.js';

const answered: number[] = [];
const beforeRequest: BeforeRequestHook = (request) => request.copy({ headers: { 'x-hook': 'yes' } });
const afterResponse: AfterResponseHook = async ({ status }) => void answered.push(status);
const hooks: Hooks = { beforeRequest, afterResponse: [afterResponse] };
const headers: HeadersInput = { 'x-kept': 1, 'x-removed': 'yes' };
const params: Params = { v: 1 };
const auth: Auth = { username: 'ada', password: 'secret' };
const agent: AgentOptions = { http: new Agent({ keepAlive: true }), https: new HttpsAgent() };
const maxBodySize: Size = '1 MiB';

await using session = new CachedSession({
  baseUrl: new URL(`${ORIGIN}/`),
  ttl: 0,
  headers,
  params,
  auth,
  hooks,
  agent,
  maxBodySize,
  timeout: '20s',
  retry: 0,
  followRedirects: true,
  cookieFile: 'cookies.json',
});

const seen = await echoOf(session.get('path', { headers: { 'x-removed': null }, params: { id: [1, 2] } }));
equal(seen.url, '/path?v=1&id=1&id=2');
equal([seen.headers['x-kept'], seen.headers['x-removed'], seen.headers['x-hook']], ['1', undefined, 'yes']);
equal(seen.headers.authorization, `Basic ${btoa('ada:secret')}`);
equal(answered, [200]);
equal((await echoOf(session.get('path', { auth: { bearer: 'b' } }))).headers.authorization, 'Bearer b');
equal((await echoOf(session.get('path', { auth: null }))).headers.authorization, undefined);
assert.ok(Object.keys({ ...agent.http!.sockets, ...agent.http!.freeSockets }).length > 0, '`agent` is used');

equal((await echoOf(session.post('body', { json: { a: 1 } }))).body, '{"a":1}');
equal((await echoOf(session.post('body', { form: [['a', 1]] }))).body, 'a=1');
const bytes = new TextEncoder().encode('a=1');
const bodies: RequestBody[] = [
  'a=1',
  bytes,
  bytes.buffer,
  new URLSearchParams('a=1'),
  new Blob([bytes]),
  Readable.from([bytes]),
];
for (const body of bodies) equal((await echoOf(session.put('body', { body }))).body, 'a=1');

equal((await session.get('redirect?to=/target', { followRedirects: false })).status, 302);
const streamed = await session.stream('redirect?status=307&to=/target', { method: 'POST' });
equal([streamed.history[0].status, ((await json(streamed.body)) as Echo).method], [307, 'POST']);
await assert.rejects(session.get('silent', { signal: AbortSignal.timeout(20) }), { name: 'TimeoutError' });

const progress: DownloadProgress[] = [];
await session.download('file', 'file.json', { onProgress: (event) => progress.push(event) });
const { transferred, total, percent } = progress.at(-1)!;
equal<[number | undefined, number]>([total, percent], [transferred, 1]);

const states: RetryState[] = [];
const retry: RetryOptions = {
  limit: 2,
  methods: ['GET'],
  statusCodes: [418],
  errorCodes: ['ECONNRESET'],
  backoffLimit: 10,
  noise: 0,
  maxRetryAfter: 1000,
  enforceRetryRules: true,
  calculateDelay: (state) => states.push(state),
};
equal((await session.get('status?code=418', { retry })).status, 418);
const { attemptCount, retryOptions, error, retryAfter, computedValue } = states[1];
equal<number[]>([states.length, attemptCount, retryOptions.limit, computedValue], [2, 2, 2, 10]);
equal<[string, number | undefined]>([error.code, retryAfter], ['ERR_HTTP_STATUS', undefined]);

await session.post('login', { form: { user: 'ada' } });
await session.close();
assert.ok(existsSync('cookies.json'), '`cookieFile` is written');
agent.http!.destroy();

// The origin doubles as the proxy, to which a request names its whole URL.
await using proxied = new CachedSession({ proxy: ORIGIN, cookieJar: false, disk: false });
equal((await echoOf(proxied.get(`${ORIGIN}/proxied`))).url, `${ORIGIN}/proxied`);
equal(proxied.cookies, undefined);

const rateLimit: RateLimitOptions = { requests: 1, per: '200ms' };
await using paced = new CachedSession({ rateLimit, ttl: 0 });
const startedAt = performance.now();
await Promise.all([paced.get(`${ORIGIN}/1`), paced.get(`${ORIGIN}/2`)]);
assert.ok(performance.now() - startedAt >= 190, '`rateLimit` paces requests');

// The origin has no TLS, so this shows that each name is accepted, and that a certificate is identity.
const https: HttpsOptions = {
  rejectUnauthorized: true,
  certificateAuthority: 'authority',
  certificate: 'certificate',
  key: 'key',
  passphrase: 'passphrase',
  pfx: Buffer.from('pfx'),
  checkServerIdentity: (hostname, { subject }) => (subject.CN === hostname ? undefined : new Error(hostname)),
  serverName: 'localhost',
  alpnProtocols: ['http/1.1'],
  ciphers: 'HIGH',
  honorCipherOrder: true,
  minVersion: 'TLSv1.2',
  maxVersion: 'TLSv1.3',
  signatureAlgorithms: 'ECDSA+SHA256',
  tlsSessionLifetime: 300,
  dhparam: 'auto',
  ecdhCurve: 'auto',
  certificateRevocationLists: 'list',
  secureOptions: 0,
};
await using secure = new CachedSession({ https });
await secure.get(`${ORIGIN}/tls`);
equal((await secure.get(`${ORIGIN}/tls`)).cacheStatus, 'hit');
equal((await secure.get(`${ORIGIN}/tls`, { https: { certificate: 'another' } })).cacheStatus, 'miss');
