import { expect } from 'chai';
import * as intercepting from '../lib/global.js';
import * as main from '../lib/index.js';
import * as otel from '../lib/otel.js';
import * as quick from '../lib/quick.js';
import * as redis from '../lib/redis.js';
import * as sqlite from '../lib/sqlite.js';

describe('the exports', () => {
  it('of cached-session', () => {
    const names = `BodyTooLargeError CachedRequest CachedResponse CachedSession CompressedSerializer CookieJar
      DiskStore EncryptedSerializer HTTPError KeyBuilder MemoryStore NetworkError Policy Serializer SessionError
      SignInError      Store TTL_DISABLED TTL_ONE_DAY TTL_PERMANENT TimeoutError TooManyRedirectsError`;
    expect(Object.keys(main)).to.have.members(names.split(/\s+/));
    expect([main.TTL_DISABLED, main.TTL_PERMANENT, main.TTL_ONE_DAY]).to.eql([0, -1, 86400]);
  });

  it('of cached-session/redis', () => {
    expect(Object.keys(redis)).to.eql(['RedisStore']);
  });

  it('of cached-session/sqlite', () => {
    expect(Object.keys(sqlite)).to.eql(['SqliteStore']);
  });

  it('of cached-session/global', () => {
    expect(Object.keys(intercepting)).to.have.members(['CacheMissError', 'install']);
  });

  it('of cached-session/otel', () => {
    expect(Object.keys(otel)).to.eql(['instrument']);
  });

  it('of cached-session/quick', () => {
    const names = 'clearCache del delete get getCacheInfo head options patch post put request'.split(' ');
    expect(Object.keys(quick)).to.have.members([...names, 'default']);
    expect(Object.keys(quick.default)).to.have.members(names);
  });
});
