import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { CachedSession } from 'cached-session';
import { install } from 'cached-session/global';
import { instrument } from 'cached-session/otel';
import quick from 'cached-session/quick';
import { RedisStore } from 'cached-session/redis';
import { SqliteStore } from 'cached-session/sqlite';

const server = createServer((_, response) => response.end(Buffer.from([0x80]))).listen(0, '127.0.0.1');
await once(server, 'listening');
const url = `http://127.0.0.1:${server.address().port}/`;

const session = new CachedSession({ ttl: '10m' });
assert.equal((await session.get(url)).text(), '€');
assert.equal((await session.get(url)).source, 'memory');
assert.equal((await quick.post(url)).cacheStatus, 'miss');
server.close().closeAllConnections();

const installed = install({ offline: true });
assert.equal((await fetch(url)).status, 200);
await installed.uninstall();

const command = (...args) => promisify(execFile)('node_modules/.bin/cached-session', args);
assert.match((await command('get', url)).stderr, /hit from disk/);
assert.match((await command('run', '--', 'node', '-e', `fetch('${url}')`)).stderr, /1 hit/);
assert.equal(JSON.parse((await command('ls', '--json')).stdout).length, 2);
assert.match((await command('--version')).stdout, /^\d+\.\d+\.\d+\n$/);
assert.throws(() => new RedisStore({ url: 'redis://127.0.0.1:1' }), /npm install redis/);
assert.throws(() => instrument(session), /npm install @opentelemetry\/api/);
assert.equal(SqliteStore, createRequire(import.meta.url)('cached-session/sqlite').SqliteStore);
console.log('An ES module and the command work.');
