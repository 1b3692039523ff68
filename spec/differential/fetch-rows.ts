/**
 * The requests and responses for `fetch.spec.ts`. A row has `init` (a value, or a function that makes one), or a
 * `call` of its own, and may have `serve` (a handler), `raw` (bytes for the socket) or `hops` (redirects before it).
 * `page` sets the global origin, and `shows` names headers that are otherwise not compared.
 */
import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import * as zlib from 'node:zlib';

const bytesOf = (text) => new TextEncoder().encode(text);
const streamOf = (...chunks) => ReadableStream.from(chunks);
const post = (body, more) => ({ method: 'POST', body, ...more });
const streamed = (more) => () =>
  post(streamOf(bytesOf('a'), bytesOf(''), bytesOf('b')), { duplex: 'half', ...more });
const sri = (algorithm, body, encoding = 'base64') =>
  `${algorithm}-${createHash(algorithm).update(body).digest(encoding)}`;
const coded = (coding, body) => () => ({ headers: { 'content-encoding': coding }, body });
const wire = (head, body = '') => `HTTP/1.1 ${head}\r\nConnection: close\r\n\r\n${body}`;
const GZIP = zlib.gzipSync('zipped');
const CREDENTIALS = { authorization: 'a', cookie: 'b=1', 'proxy-authorization': 'c', 'x-other': 'd' };
const CODING = ['content-encoding', 'content-length'];

function form() {
  const data = new FormData();
  data.set('a"\n', 'one\ntwo');
  data.set('file', new Blob(['content'], { type: 'text/x' }), 'é.txt');
  return data;
}

const each = (values, rowsOf) => Object.assign({}, ...values.map(rowsOf));

/** Both must give the same. */
export const SAME = {
  'a plain GET': {},
  'a null init': { init: null },
  'a URL that needs escaping': { call: (fetch, { url }) => fetch(`${url}/a b/../é|%zz?q=" '&é=%41+#f`) },
  'two slashes': { call: (fetch, { url }) => fetch(`${url}//a`) },
  'a URL within spaces': { call: (fetch, { url }) => fetch(` ${url}/a\n`) },
  'an object that turns into a URL': { call: (fetch, { url }) => fetch({ toString: () => url }) },
  'a relative URL': { call: (fetch) => fetch('/a') },
  'a relative URL with a global origin': { page: true, call: (fetch) => fetch('../a?b') },
  'no URL': { call: (fetch) => fetch() },
  'another scheme': { call: (fetch, { url }) => fetch(url.replace('http', 'ftp')) },
  'a data: URL': { call: (fetch) => fetch('data:text/x;base64,YQ==') },
  'a Request': { call: (fetch, { url }) => fetch(new Request(url, post('a', { headers: { 'x-a': '1' } }))) },
  'a Request under an init': {
    call: (fetch, { url }) => fetch(new Request(url, post('a')), { method: 'PUT', headers: { 'x-b': '1' } }),
  },
  'a Request as init': { init: ({ other }) => new Request(other, post('a', { headers: { 'x-a': '1' } })) },
  'a Request that was used': {
    async call(fetch, { url }) {
      const request = new Request(url, post('a'));
      await request.text();
      return fetch(request);
    },
  },
  'a Request with a stream': { call: (fetch, { url }) => fetch(new Request(url, streamed()())) },
  'an inherited init': { init: Object.create({ method: 'DELETE' }) },
  'options of an SDK': { init: { timeout: 1, retry: 'no', agent: 1, priority: 'high', keepalive: true } },
  ...each(
    ['HEAD', 'post', 'PUT', 'PATCH', 'delete', 'OPTIONS', 'PROPFIND', 'TRACE', 'CONNECT', 'a b'],
    (method) => ({
      [`the method ${method} with no body`]: { init: { method } },
    }),
  ),
  ...each(
    ['mode', 'credentials', 'cache', 'redirect', 'referrerPolicy', 'signal', 'window', 'headers'],
    (name) => ({
      [`a bad ${name}`]: { init: { [name]: 'bad' } },
    }),
  ),
  ...each(['no-store', 'reload', 'no-cache', 'force-cache'], (cache) => ({
    [`cache: ${cache}`]: { init: { cache } },
    [`cache: ${cache} with its own Cache-Control`]: {
      init: { cache, headers: { 'cache-control': 'max-stale' } },
    },
  })),

  'headers in their own case': {
    init: { headers: { SOAPAction: 'a', 'x-lower': 'b' } },
    spells: ['soapaction', 'x-lower'],
  },
  'repeated headers': {
    init: {
      headers: [
        ['X-a', '1'],
        ['x-A', '2'],
        ['cookie', 'a=1'],
        ['cookie', 'b=2'],
      ],
    },
    spells: ['x-a'],
  },
  'odd header values': {
    init: { headers: { a: '', b: ' padded\t', c: 'é', d: null, e: undefined, f: [1, 2] } },
  },
  'a header with a newline': { init: { headers: { a: '1\r\nb: 2' } } },
  'a header beyond Latin-1': { init: { headers: { a: '€' } } },
  'headers in place of the defaults': {
    init: {
      headers: { accept: 'a/b', 'accept-language': 'cy', 'user-agent': 'me', 'accept-encoding': 'br' },
    },
    shows: ['user-agent', 'accept-encoding'],
  },
  'a range': {
    init: { headers: { range: 'bytes=1-2' } },
    serve: () => ({ status: 206, headers: { 'content-range': 'bytes 1-2/4' }, body: 'bc' }),
    shows: ['accept-encoding'],
  },

  'a body on a GET': { init: { body: 'a' } },
  'a body on a DELETE': { init: { method: 'DELETE', body: 'a' } },
  'an empty body': { init: post('') },
  'a lone surrogate': { init: post('é\ud800') },
  'an object as the body': { init: post({ a: 1 }) },
  'a part of a buffer': { init: post(new DataView(bytesOf('abcd').buffer, 1, 2)) },
  'search parameters': { init: post(new URLSearchParams({ 'a b': 'é&' })) },
  'a Blob': { init: post(new Blob(['a'], { type: 'Text/X' })) },
  'a form': { init: () => post(form()) },
  'a stream': { init: streamed() },
  'a stream with its length': { init: streamed({ headers: { 'content-length': '2' } }) },
  "a stream of Node's": { init: () => post(Readable.from([Buffer.from('a')]), { duplex: 'half' }) },
  'a stream of strings': { init: () => post(streamOf('a'), { duplex: 'half' }) },
  'a stream of numbers': { init: () => post(streamOf(1), { duplex: 'half' }), isCutOff: true },
  'a stream that fails': {
    init: () =>
      post(new ReadableStream({ pull: (source) => source.error(new Error('no')) }), { duplex: 'half' }),
    isCutOff: true,
  },
  'a locked stream': {
    init() {
      const init = streamed()();
      init.body.getReader();
      return init;
    },
  },
  'a signal that has aborted': { init: { signal: AbortSignal.abort() } },
  'a signal with a reason': { init: { signal: AbortSignal.abort(new RangeError('mine')) } },

  'a referrer': { init: ({ url }) => ({ referrer: `${url}/from?a#b` }) },
  'a referrer elsewhere': { init: ({ other }) => ({ referrer: `${other}/from` }) },
  'a long referrer': { init: ({ url }) => ({ referrer: `${url}/${'a'.repeat(4096)}` }) },
  'a bad referrer': { init: { referrer: 'http://' } },
  'no referrer': { page: true, init: { referrer: '' } },
  ...each(['origin', 'unsafe-url', 'strict-origin', 'strict-origin-when-cross-origin'], (policy) => ({
    [`the policy ${policy}`]: {
      page: true,
      init: post('a', { referrerPolicy: policy }),
      hops: [[307, 'other']],
    },
    [`a redirect's policy ${policy}`]: {
      page: true,
      hops: [
        [302, 'url', { 'referrer-policy': policy }],
        [302, 'other'],
        [302, 'url'],
      ],
    },
  })),
  'a POST that becomes a GET, with a global origin': { page: true, init: post('a'), hops: [[303, 'url']] },
  "a caller's own Referer and Origin": {
    init: { headers: { referer: 'http://a.test/b', origin: 'http://a.test' } },
    hops: [[302, 'other']],
  },
  ...each(['url', 'other'], (to) => ({
    [`same-origin mode and a redirect to ${to}`]: { init: { mode: 'same-origin' }, hops: [[302, to]] },
    [`credentials and a redirect to ${to}`]: {
      init: { headers: CREDENTIALS },
      hops: [
        [302, to],
        [302, 'url'],
      ],
    },
  })),
  ...each([301, 302, 303, 307, 308], (status) => ({
    ...each(['POST', 'PUT'], (method) => ({
      [`a ${status} after a ${method}`]: {
        init: { method, body: 'a', headers: { 'content-language': 'cy' } },
        hops: [[status, 'url']],
      },
    })),
    [`a ${status} after a HEAD`]: { init: { method: 'HEAD' }, hops: [[status, 'url']] },
  })),
  'a 303 after a GET': { init: { headers: { 'content-type': 'a/b' } }, hops: [[303, 'url']] },
  'a 303 after a stream': { init: streamed(), hops: [[303, 'url']] },
  'a 307 after a stream': { init: streamed(), hops: [[307, 'url']] },
  ...each(['manual', 'error'], (redirect) => ({
    [`redirect: ${redirect}`]: { init: { redirect }, hops: [[302, 'url']] },
    [`redirect: ${redirect} without a Location`]: {
      init: { redirect },
      serve: () => ({ status: 302, body: 'a' }),
    },
  })),
  'a redirect without a Location': { serve: () => ({ status: 302, body: 'a' }) },
  ...each([20, 21], (count) => ({ [`${count} redirects`]: { hops: Array(count).fill([302, 'url']) } })),
  ...each(['/end#f', '/end?Ã©', 'http://', 'data:,a'], (location) => ({
    [`the Location ${location}`]: {
      serve: ({ path }) => ({ body: 'a', ...(path === '/' && { status: 302, headers: { location } }) }),
    },
  })),

  ...each([204, 205, 300, 304, 401, 404, 503, 999], (status) => ({
    [`the status ${status}`]: { raw: wire(`${status} Some Words\r\nContent-Length: 0`) },
  })),
  'early hints': { raw: `HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n${wire('200 OK', 'a')}` },
  'repeated response headers': {
    raw: wire('200 OK\r\nA: 1\r\na: 2\r\nB:\r\nB:\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2'),
  },
  'a response header in Latin-1': { raw: wire('200 OK\r\nA: \xe9') },
  'a body that is cut short': { raw: wire('200 OK\r\nContent-Length: 9', 'a'), isCutOff: true },
  'a bad chunk': { raw: wire('200 OK\r\nTransfer-Encoding: chunked', '1\r\na\r\nzz\r\n'), isCutOff: true },
  trailers: { raw: wire('200 OK\r\nTransfer-Encoding: chunked', '1\r\na\r\n0\r\nA: 1\r\n\r\n') },
  'two lengths': { raw: wire('200 OK\r\nContent-Length: 1\r\nContent-Length: 2', 'ab') },
  'no HTTP': { raw: 'hello\r\n\r\n' },
  'no response': { raw: '' },
  'a byte order mark': { serve: () => '\ufeffa' },
  ...each(
    [
      ['gzip', GZIP],
      ['X-GZip', GZIP],
      ['br', zlib.brotliCompressSync('a')],
      ['deflate', zlib.deflateSync('a')],
      ['deflate', zlib.deflateRawSync('a'), 'raw '],
      ['gzip, br', zlib.brotliCompressSync(GZIP)],
      ['gzip', GZIP.subarray(0, -8), 'trailerless '],
      ['gzip', Buffer.concat([GZIP, Buffer.alloc(4)]), 'padded '],
      ['gzip', Buffer.alloc(0), 'empty '],
      ['unknown', GZIP],
    ],
    ([coding, body, kind = '']) => ({ [`${kind}${coding}`]: { serve: coded(coding, body), hides: CODING } }),
  ),
  'gzip that is none': { serve: coded('gzip', 'plain text'), isCutOff: true },

  ...each(
    [
      sri('sha256', 'end'),
      sri('sha512', 'end', 'base64url'),
      sri('sha256', 'other'),
      `${sri('sha256', 'other')} ${sri('sha384', 'end')}`,
      `${sri('sha256', 'end')} ${sri('sha384', 'other')}`,
      sri('md5', 'other'),
    ],
    (integrity) => ({ [`integrity ${integrity.replace(/(-.{4})\S+/g, '$1')}`]: { init: { integrity } } }),
  ),
  'integrity after a redirect': { init: { integrity: sri('sha256', 'end') }, hops: [[302, 'url']] },
  'integrity of a HEAD': { init: { method: 'HEAD', integrity: sri('sha256', 'end') } },
};

const sent =
  (name) =>
  ({ seen }) =>
    seen.at(-1).headers[name];
const status = ({ got }) => got.status;
const error = ({ got }) => got.error;
const body = ({ got }) => got.body;

/**
 * The differences that remain, by their names in docs/fetch.md. In each row `look` must give `ours` for the
 * session, and something else for Node. Where its releases disagree, `onNode` is the one that differs.
 */
export const DIFFERENT = {
  'Default headers': {
    'User-Agent': { shows: ['user-agent'], look: sent('user-agent'), ours: 'cached-session' },
    'Accept-Encoding': {
      shows: ['accept-encoding'],
      look: sent('accept-encoding'),
      ours: 'gzip, deflate, br',
    },
    'Connection after a HEAD': {
      init: { method: 'HEAD' },
      shows: ['connection'],
      look: sent('connection'),
      ours: 'keep-alive',
    },
    'Sec-Fetch-Mode': { shows: ['sec-fetch-mode'], look: sent('sec-fetch-mode'), ours: undefined },
  },
  'Your headers': {
    Host: { init: { headers: { host: 'a.test' } }, look: sent('host'), ours: 'a.test' },
    Referer: { page: true, init: { headers: { referer: 'own' } }, look: sent('referer'), ours: 'own' },
    'a wrong Content-Length': {
      init: post('abc', { headers: { 'content-length': '9' } }),
      look: status,
      ours: 200,
    },
    'Transfer-Encoding': {
      init: streamed({ headers: { 'transfer-encoding': 'chunked' } }),
      look: status,
      ours: 200,
    },
    'the spelling in a Request': {
      call: (fetch, { url }) => fetch(new Request(url, { headers: { 'X-Mixed': '1' } })),
      spells: ['x-mixed'],
      look: ({ seen }) => seen[0].spellings,
      ours: ['x-mixed'],
    },
  },
  'Conditional requests': {
    'If-None-Match': {
      init: { headers: { 'if-none-match': '"a"' } },
      look: sent('cache-control'),
      ours: undefined,
    },
  },
  Methods: {
    'one in lower case': { init: { method: 'propfind' }, look: status, ours: 200 },
  },
  Arguments: {
    'a stream without duplex': { init: streamed({ duplex: undefined }), look: status, ours: 200 },
    'a stream with keepalive': { init: streamed({ keepalive: true }), look: status, ours: 200 },
    'a polyfilled signal': {
      init: { signal: { aborted: false, addEventListener() {}, removeEventListener() {} } },
      look: status,
      ours: 200,
      onNode: 24,
    },
    dispatcher: { init: { dispatcher: { dispatch: () => JSON.parse('') } }, look: status, ours: 200 },
  },
  URLs: {
    'an empty query': {
      call: (fetch, { url }) => fetch(`${url}/a?`),
      look: ({ seen }) => seen[0].line,
      ours: 'GET /a',
      onNode: 24,
    },
    'user info': {
      call: (fetch, { url }) => fetch(url.replace('//', '//a:b@')),
      look: ({ seen }) => seen[0]?.headers.authorization,
      ours: 'Basic YTpi',
    },
    'user info in a Location': { hops: [[302, 'login']], look: sent('authorization'), ours: 'Basic YTpi' },
  },
  Connections: {
    'one that the server closes as it is reused': {
      serve({ socket }) {
        if (socket.bytesWritten > 0) socket.destroy();
      },
      async call(fetch, { url }) {
        for (let count = 0; count < 4; count++) await (await fetch(url)).text();
        return fetch(url);
      },
      look: status,
      ours: 200,
    },
    'to a port that browsers block': { isOnBlockedPort: true, look: status, ours: 200 },
  },
  'Referrer policies': {
    ...each(['same-origin', 'origin-when-cross-origin'], (referrerPolicy) => ({
      [referrerPolicy]: {
        page: true,
        init: { referrerPolicy },
        look: (outcome) => String(sent('referer')(outcome)).endsWith('/dir/page'),
        ours: true,
      },
    })),
    'no-referrer': {
      page: true,
      init: { referrerPolicy: 'no-referrer' },
      look: sent('referer'),
      ours: undefined,
      onNode: 20,
    },
  },
  Redirects: {
    'an API key': {
      init: { headers: { 'x-api-key': 'a' } },
      hops: [[302, 'other']],
      look: sent('x-api-key'),
      ours: undefined,
    },
    'a 302 after a stream': { init: streamed(), hops: [[302, 'url']], look: status, ours: 200 },
    'no-cors mode': {
      init: { mode: 'no-cors' },
      hops: [[302, 'other']],
      look: body,
      ours: 'end',
      onNode: 24,
    },
    'an empty Location': {
      serve: () => ({ status: 302, headers: { location: '' } }),
      look: ({ seen, got }) => [seen.length, got.error],
      ours: [1, 'TypeError'],
    },
  },
  Statuses: {
    407: { serve: () => ({ status: 407 }), look: status, ours: 407 },
    'without a text': { raw: wire('200 '), look: ({ got }) => got.statusText, ours: 'OK' },
    421: { serve: () => ({ status: 421 }), look: ({ seen }) => seen.length, ours: 1 },
  },
  'Response headers': {
    'of a compressed body': {
      serve: coded('gzip', GZIP),
      look: ({ got }) => got.headers['content-encoding'],
      ours: undefined,
    },
    'of the connection': {
      shows: ['connection'],
      look: ({ got }) => got.headers.connection,
      ours: undefined,
    },
    'that the caller changes': {
      async call(fetch, { url }) {
        const response = await fetch(url);
        response.headers.set('a', '1');
        return response;
      },
      look: error,
      ours: undefined,
    },
    'of 20 kB': { raw: wire(`200 OK\r\nA: ${'a'.repeat(20_000)}`), look: status, ours: 200 },
  },
  Compression: {
    'gzip that is cut short': {
      serve: coded('gzip', GZIP.subarray(0, 14)),
      isCutOff: true,
      look: error,
      ours: 'TypeError',
    },
    'junk after gzip': {
      serve: coded('gzip', Buffer.concat([GZIP, Buffer.from('junk')])),
      look: body,
      ours: 'zipped',
    },
    zstd: {
      // One frame, with one block that is not compressed.
      serve: coded('zstd', Buffer.from('28b52ffd200109000061', 'hex')),
      look: body,
      ours: 'a',
      onNode: 20,
    },
  },
  'The cache': {
    'Cache-Status': { shows: ['cache-status'], look: ({ got }) => 'cache-status' in got.headers, ours: true },
    'only-if-cached': { init: { cache: 'only-if-cached' }, look: status, ours: 504 },
  },
  Cookies: {
    'set by a redirect': { hops: [[302, 'url', { 'set-cookie': 'a=1' }]], look: sent('cookie'), ours: 'a=1' },
  },
};
