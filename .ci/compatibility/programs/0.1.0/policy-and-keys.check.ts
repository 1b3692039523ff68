import assert from 'node:assert/strict';
import { CachedSession, KeyBuilder, Policy, TTL_DISABLED, TTL_ONE_DAY, TTL_PERMANENT } from 'cached-session';
import type { CachedRequest, CachedResponse, KeyOptions, PolicyOptions, Ttl } from 'cached-session';
import { watchOverrides } from './overrides.js';
import { equal, ORIGIN } from './support.js';

class PathPolicy extends Policy {
  isClosed = false;

  constructor(options?: PolicyOptions) {
    super(options);
  }

  override ttlFor(request: CachedRequest, response?: CachedResponse): Ttl {
    if (this.isClosed) return TTL_DISABLED;
    return request.url.endsWith('/permanent') ? TTL_PERMANENT : super.ttlFor(request, response);
  }
  override shouldStore(request: CachedRequest, response: CachedResponse): boolean {
    return super.shouldStore(request, response) && !response.text().includes('/draft');
  }
}

class TenantKeys extends KeyBuilder {
  tenant = 'a';

  constructor(options?: KeyOptions) {
    super(options);
  }

  override build(request: CachedRequest): string {
    return super.build(request.copy({ url: request.url.toLowerCase() }));
  }
  override identity(request: CachedRequest): string {
    return super.identity(request) + this.tenant;
  }
}

const watchers = [PathPolicy, TenantKeys].map(watchOverrides);
const policy = new PathPolicy();
const keyBuilder = new TenantKeys({ namespace: 'tenants' });
const nowMs = Date.now();
const session = new CachedSession({ baseUrl: ORIGIN, policy, keyBuilder, clock: () => nowMs });
const statusOf = async (path: string) => (await session.get(path)).cacheStatus;

equal<Policy>(session.policy, policy);
equal<string>(session.keyBuilder.namespace, 'tenants');
equal([TTL_DISABLED, TTL_PERMANENT, TTL_ONE_DAY], [0, -1, 86_400]);
equal((await session.get('/plain')).expiresIn, TTL_ONE_DAY);
assert.equal((await session.get('/permanent')).expiresIn, Infinity, 'ttlFor() sets the lifetime');
await session.get('/draft');
assert.equal(await statusOf('/draft'), 'miss', 'shouldStore() keeps a response out');
assert.equal(await statusOf('/PLAIN'), 'hit', 'build() decides the key');

// These entries are in the memory tier, where overrides apply too.
equal(await statusOf('/plain'), 'hit');
keyBuilder.tenant = 'b';
assert.equal(await statusOf('/plain'), 'miss', 'identity() is asked on every call');
policy.isClosed = true;
assert.equal(await statusOf('/plain'), 'bypass', 'ttlFor() is asked on every call');
for (const assertCalled of watchers) assertCalled();
