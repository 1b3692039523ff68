import { install, type InstallOptions } from 'cached-session/global';
import assert from 'node:assert/strict';
import { CachedSession, Policy, type CachedRequest, type CachedResponse, type Ttl } from 'cached-session';
import quick, { getCacheInfo } from 'cached-session/quick';
import type { instrument } from 'cached-session/otel';
import type { RedisStoreOptions } from 'cached-session/redis';
import { SqliteStore } from 'cached-session/sqlite';
import { CookieJar } from 'tough-cookie';

class Patient extends Policy {
  override ttlFor(request: CachedRequest, response?: CachedResponse): Ttl {
    return request.method === 'GET' ? '1h' : super.ttlFor(request, response);
  }
}

const session = new CachedSession({ policy: new Patient() });
const fetcher: typeof fetch = session.fetch;
for await (const { url } of session.cache.entries()) assert.equal((await fetcher(url)).status, 200);
assert.equal(session.stats.hits + (await getCacheInfo()).entries, 2);

const jar: CookieJar | undefined = new CachedSession({ cookieJar: new CookieJar() }).cookies;
assert.ok(jar);
assert.equal(quick.getCacheInfo, getCacheInfo);

// @ts-expect-error -- the types must refuse what is not a jar
assert.throws(() => new CachedSession({ cookieJar: {} }));
// @ts-expect-error -- the types must refuse an unknown option
export const options: RedisStoreOptions = { host: 'localhost' };
export const undo: ReturnType<typeof instrument> = () => undefined;
export const inOneFile = () => new CachedSession({ store: new SqliteStore({ path: 'a', maxSize: '1GB' }) });
// @ts-expect-error -- the types must ask for the path
assert.throws(() => new SqliteStore({}));
console.log('Strict TypeScript works.');

const intercepting: InstallOptions = { disk: false, exclude: ['localhost', /live$/] };
void install(intercepting).uninstall();
