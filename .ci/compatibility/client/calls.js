const multipart = new FormData();
multipart.set('note', 'é');
multipart.set('file', new Blob(['content']), 'a.txt');

const POSTS = { methods: ['GET', 'POST'] };
const language = (value) => ({ headers: { 'accept-language': value } });

/**
 * The calls that fill a cache, in order. Each has a session of its own, so that no memory tier answers.
 *
 * - `session`, `call`: their options. `via` names the way to call, where it isn't `session.request`.
 * - `user`: signs in by POST before the first write, and is then known only by a `cookieFile`.
 * - `again`: another spelling of the same call, which the reader uses.
 * - `absent`: why the reader must find nothing.
 */
export const CALLS = [
  { name: 'a plain GET', path: '/plain' },
  { name: 'HEAD', method: 'HEAD', path: '/head' },
  { name: 'query order', path: '/query?b=2&a=1&a=0', again: { path: '/query?a=1&a=0&b=2' } },
  { name: 'escapes', path: '/query/%7e?q=%c3%a9+x', again: { path: '/query/~?q=é%20x#top' } },
  { name: 'params', path: '/query', session: { params: { v: 1 } }, call: { params: { id: [1, 2] } } },
  {
    name: 'an ignored param',
    path: '/ignored?id=1&nonce=11111111',
    session: { ignoredParams: ['nonce'] },
    again: { path: '/ignored?id=1&nonce=22222222' },
  },
  {
    name: 'a matched header',
    path: '/tenant',
    session: { matchHeaders: ['x-tenant'] },
    call: { headers: { 'x-tenant': 'a' } },
  },
  { name: 'all headers matched', path: '/tenant', session: { matchHeaders: true } },
  { name: 'a variant', path: '/vary?by=accept-language', call: language('en, de;q=0.5') },
  { name: 'a second variant', path: '/vary?by=accept-language', call: language('fr') },
  { name: 'a variant without the header', path: '/vary?by=accept-language' },
  { name: 'another variant', path: '/vary?by=accept-language', call: language('it'), absent: 'never asked' },
  { name: 'a variant by default headers', path: '/vary?by=accept,accept-encoding,user-agent' },
  { name: 'a variant by default headers, by fetch', via: 'fetch', path: '/vary?by=user-agent,accept' },
  { name: 'a redirect', path: '/redirect?to=/target' },
  { name: 'a redirect with a credential', path: '/redirect?token=abcdefgh&to=/target?token=abcdefgh' },
  {
    name: 'a redirect that is not followed',
    path: '/redirect?to=/target',
    session: { statuses: [302] },
    call: { followRedirects: false },
  },
  { name: 'TLS not verified', path: '/plain', call: { https: { rejectUnauthorized: false } } },
  { name: 'a 404', path: '/status?code=404', session: { statuses: [404] } },
  { name: 'a gzipped response', path: '/gzip' },
  { name: 'an empty body', path: '/empty' },
  {
    name: 'POST with JSON',
    method: 'POST',
    path: '/search',
    session: { ...POSTS, ignoredParams: ['meta.id'] },
    call: { json: { b: [1, 2], a: 'é', meta: { id: 1 } } },
    again: { call: { json: { meta: { id: 2 }, a: 'é', b: [1, 2] } } },
  },
  {
    name: 'POST with a form',
    method: 'POST',
    path: '/search',
    session: POSTS,
    call: { form: { b: 1, a: 'é' } },
    again: { call: { form: { a: 'é', b: 1 } } },
  },
  { name: 'POST with multipart', method: 'POST', path: '/search', call: { body: multipart, ttl: '1h' } },
  { name: 'PUT with bytes', method: 'PUT', path: '/bytes', call: { body: Uint8Array.of(0, 255), ttl: '1h' } },
  { name: 'tags', path: '/tagged', call: { tags: ['prices', 'eu'] } },
  { name: 'a permanent entry', path: '/permanent', call: { ttl: -1 } },
  { name: 'a lifetime by URL', path: '/by-url', session: { urlTtl: { '*/by-url': '2h' } } },
  {
    name: 'an expired entry',
    path: '/etag',
    call: { ttl: new Date(Date.now() - 1000) },
    again: { call: { cacheMode: 'force-cache' } },
  },
  { name: 'a namespace', path: '/plain', session: { namespace: 'other' } },
  { name: 'cacheControl', path: '/fresh', session: { cacheControl: true } },
  { name: 'a shared cache', path: '/fresh/shared', session: { cacheControl: true, shared: true } },
  {
    name: 'cacheControl with a redirect',
    path: '/redirect?status=301&to=/fresh/moved',
    session: { cacheControl: true },
    entries: 2,
  },
  { name: 'a body over 8 MiB', path: '/large/buffered' },
  { name: 'a stream', via: 'stream', path: '/stream' },
  { name: 'a stream over 8 MiB', via: 'stream', path: '/large/streamed' },
  { name: 'fetch', via: 'fetch', path: '/fetch' },
  {
    name: 'fetch with POST',
    via: 'fetch',
    method: 'POST',
    path: '/fetch',
    session: POSTS,
    call: { body: '{"q":1}', headers: { 'content-type': 'application/json', authorization: 'Bearer a' } },
  },
  { name: 'quick', via: 'quick', path: '/quick' },
  { name: 'quick with POST', via: 'quick', method: 'POST', path: '/quick', call: { json: { q: 1 } } },

  { name: 'nobody', path: '/me' },
  { name: 'a bearer', path: '/me', session: { auth: { bearer: 'a' } } },
  { name: 'a second bearer', path: '/me', call: { auth: { bearer: 'b' } } },
  { name: 'another bearer', path: '/me', call: { auth: { bearer: 'c' } }, absent: 'never asked' },
  { name: 'basic auth', path: '/me', session: { auth: { username: 'ada', password: 'pässword' } } },
  { name: 'a key in the query', path: '/me?api_key=abcdefgh' },
  { name: 'a key in a header', path: '/me', call: { headers: { 'x-api-key': 'k' } } },
  { name: 'a Cookie header', path: '/me', call: { headers: { cookie: 'sid=1' } } },
  {
    name: 'a secret of our own',
    path: '/me',
    session: { secrets: ['x-licence'] },
    call: { headers: { 'x-licence': 'l' } },
  },
  {
    name: 'a rotating token',
    path: '/rotating',
    session: { ignoredHeaders: ['authorization'] },
    call: { auth: { bearer: 'old' } },
    again: { call: { auth: { bearer: 'new' } } },
  },
  { name: 'a user', path: '/me', user: 'ada' },
  // The cookie that this hands out is not identity, which only the cookie file's notes can tell a reader.
  { name: 'a user who is given a tracking cookie', path: '/track', user: 'ada' },
  { name: 'a user, by fetch', via: 'fetch', path: '/me/fetch', user: 'ada' },
  { name: 'a user, with Vary: Cookie', path: '/vary?by=cookie', user: 'ada' },
  { name: 'a user, by one cookie', path: '/me/named', user: 'ada', session: { matchCookies: ['sid'] } },
  { name: 'a user, by all cookies', path: '/me/all', user: 'ada', session: { matchCookies: true } },
  { name: 'a second user', path: '/me', user: 'bob' },
  { name: "another user's page", path: '/track', user: 'bob', absent: 'never asked' },

  {
    name: 'the whole of a part',
    path: '/part',
    call: { headers: { range: 'bytes=0-3' } },
    again: { call: {} },
    absent: 'only partly fetched',
  },
  { name: 'an invalidated entry', path: '/changed', absent: 'invalidated' },
  { name: 'an entry stored after an invalidation', path: '/changed', call: { auth: { bearer: 'a' } } },
];
