import { expect } from 'chai';
import { CachedSession, KeyBuilder, MemoryStore, Policy } from '../../lib/index.js';
import { rejection, useWorld } from '../support/world.js';

describe('bad options', () => {
  const world = useWorld();

  for (const [options, Kind, message] of [
    [{ expireAfter: 5 }, TypeError, /expireAfter.*Did you mean `ttl`/],
    [{ cache_ttl: 5 }, TypeError, /Did you mean `ttl`/],
    [{ searchParams: {} }, TypeError, /Did you mean `params`/],
    [{ staleIfEror: true }, TypeError, /Did you mean `staleIfError`/],
    [{ zzzzzzzz: 1 }, TypeError, /Accepted: ttl/],
    [{ ttl: 'soon' }, TypeError, /`ttl`: got 'soon', expected seconds/],
    [{ ttl: -5 }, RangeError, /`ttl`: got -5/],
    [{ ttl: NaN }, TypeError, /`ttl`/],
    [{ ttl: null }, TypeError, /`ttl`/],
    [{ ttl: new Date('no') }, TypeError, /`ttl`/],
    [{ urlTtl: { a: 'x' } }, TypeError, /urlTtl\[a\]/],
    [{ urlTtl: ['a'] }, TypeError, /`urlTtl`/],
    [{ urlTtl: new Map([[5, 5]]) }, TypeError, /`urlTtl`: got 5/],
    [{ methods: 'GET' }, TypeError, /`methods`/],
    [{ methods: ['GET POST'] }, TypeError, /`methods`/],
    [{ statuses: ['200'] }, TypeError, /`statuses`/],
    [{ statuses: [20] }, RangeError, /`statuses`/],
    [{ filter: true }, TypeError, /`filter`/],
    [{ cacheControl: 'yes' }, TypeError, /`cacheControl`/],
    [{ cacheMode: 'offline' }, TypeError, /`cacheMode`.*only-if-cached/],
    [{ timeout: '30' }, TypeError, /`timeout`/],
    [{ timeout: 0 }, RangeError, /`timeout`/],
    [{ retry: -1 }, RangeError, /`retry`/],
    [{ retry: { limt: 1 } }, TypeError, /Did you mean `limit`/],
    [{ rateLimit: { requests: 1, per: 60 } }, TypeError, /rateLimit.per/],
    [{ rateLimit: { requests: 0, per: '1s' } }, RangeError, /rateLimit.requests/],
    [{ memory: { maxSize: 'big' } }, TypeError, /memory.maxSize/],
    [{ disk: { maxSize: '1MB' } }, RangeError, /disk.maxSize.*10MB/],
    [{ disk: { size: 1 } }, TypeError, /for disk/],
    [{ cacheDir: '' }, TypeError, /`cacheDir`/],
    [{ maxBodySize: 0 }, RangeError, /`maxBodySize`/],
    [{ namespace: 5 }, TypeError, /`namespace`/],
    [{ matchHeaders: ['a b'] }, TypeError, /`matchHeaders`/],
    [{ matchCookies: 'sid' }, TypeError, /`matchCookies`/],
    [{ ignoredParams: 'token' }, TypeError, /`ignoredParams`/],
    [{ baseUrl: 'example.com' }, TypeError, /`baseUrl`/],
    [{ proxy: 'socks://127.0.0.1' }, TypeError, /`proxy`/],
    [{ proxy: 'env', agent: {} }, TypeError, /exclude each other/],
    [{ https: { ca: '' } }, TypeError, /for https/],
    [{ hooks: { beforeRequest: 1 } }, TypeError, /hooks.beforeRequest/],
    [{ cookieJar: {} }, TypeError, /`cookieJar`/],
    [{ cookieJar: false, cookieFile: 'x' }, TypeError, /`cookieFile`/],
    [{ shared: true, cookieFile: 'x' }, TypeError, /`shared`/],
    [{ store: {} }, TypeError, /`store`/],
    [{ serializer: {} }, TypeError, /`serializer`/],
    [{ policy: {} }, TypeError, /instance of Policy/],
    [{ policy: new Policy(), ttl: 5 }, TypeError, /new Policy\(\{ ttl \}\)/],
    [{ keyBuilder: new KeyBuilder(), namespace: 'a' }, TypeError, /new KeyBuilder\(\{ namespace \}\)/],
    [{ store: new MemoryStore(), cacheDir: 'a' }, TypeError, /new DiskStore/],
  ]) {
    it(`refuses a session with ${Object.keys(options)}: ${message.source}`, () => {
      expect(() => new CachedSession(options)).to.throw(Kind, message);
    });
  }

  for (const [options, message] of [
    [{ expire_after: 5 }, /Did you mean `ttl`/],
    [{ ttl: '5 parsecs' }, /`ttl`/],
    [{ json: {}, form: {} }, /one body/],
    [{ json: { a: new Map() } }, /Map would be sent as \{\}/],
    [{ json: 1n }, /`json`/],
    [{ body: { a: 1 } }, /use `json`/],
    [{ params: { a: { b: 1 } } }, /params.a/],
    [{ headers: { 'a b': '1' } }, /header name/],
    [{ headers: { a: 'x\r\nb: injected' } }, /headers.a/],
    [{ auth: { token: 'x' } }, /for auth/],
    [{ auth: { bearer: undefined } }, /`auth`/],
    [{ tags: 'a' }, /`tags`/],
    [{ signal: {} }, /`signal`/],
  ]) {
    it(`rejects a call with ${Object.keys(options)} before sending: ${message.source}`, async () => {
      const error = await rejection(world.session().post(world.url, options));
      expect(error).to.be.instanceOf(TypeError);
      expect(error.message).to.match(message);
      expect(world.origin.count).to.equal(0);
    });
  }

  it('rejects a URL that is relative or not HTTP, without showing its credentials', async () => {
    for (const url of ['/users', 'file:///etc/hosts', 'ftp://me:hunter2@host/?token=hunter2', undefined]) {
      const { message } = await rejection(world.session().get(url));
      expect(message).to.contain('`url`').and.not.contain('hunter2');
    }
  });

  it('says what to pass in place of a bare string, without showing it', async () => {
    const { message } = await rejection(world.session().cache.delete('https://site.test/?token=hunter2'));
    expect(message).to.equal(
      'Invalid options for a selector: got a string, expected an object such as { url: … }',
    );
  });

  it('refuses an unknown event', () => {
    expect(() => world.session().on('error', () => {})).to.throw(TypeError, /cacheError/);
  });
});
