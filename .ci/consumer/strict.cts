import { install, type InstallOptions } from 'cached-session/global';
import assert from 'node:assert/strict';
import { CachedSession } from 'cached-session';
import quick, { getCacheInfo } from 'cached-session/quick';
import type { instrument } from 'cached-session/otel';
import type { RedisStoreOptions } from 'cached-session/redis';
import { SqliteStore } from 'cached-session/sqlite';
import { CookieJar } from 'tough-cookie';
import { Patient } from './patient.cjs';

const session = new CachedSession({ policy: new Patient(), cookieJar: new CookieJar() });
const jar: CookieJar | undefined = session.cookies;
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
console.log('Strict TypeScript works as CommonJS.');

const intercepting: InstallOptions = { disk: false, exclude: ['localhost', /live$/] };
void install(intercepting).uninstall();
