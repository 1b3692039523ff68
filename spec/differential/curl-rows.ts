import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';

const message = (status, lines, body = '') =>
  Buffer.concat([
    Buffer.from([`HTTP/1.1 ${status}`, ...lines, 'Connection: close', '\r\n'].join('\r\n'), 'latin1'),
    Buffer.from(body),
  ]);
const ok = (lines, body = 'ok') => message('200 OK', [...lines, `Content-Length: ${body.length}`], body);
const coded = (coding, body) => ok([`Content-Encoding: ${coding}`], body);
const moved = (location, ...lines) =>
  message('302 Found', [`Location: ${location}`, ...lines, 'Content-Length: 0']);
const chunked = (body, ...lines) => message('200 OK', ['Transfer-Encoding: chunked', ...lines], body);
const leniently = (answer) => ({ answer, options: { insecureHTTPParser: true } });
const gzip = gzipSync('some text, some text, and some more');

export const OK = ok([], 'the end');

export const REQUESTS = {
  'a plain URL': {},
  'no path': { url: 'http://HOST?a=1' },
  'two slashes': { url: 'http://HOST//other.test//x' },
  'dot segments': { url: 'http://HOST/a/./b/../c' },
  'escaped dot segments': { url: 'http://HOST/a/%2e%2e/c' },
  'escapes in either case': { url: 'http://HOST/%7euser/%2F?a=%2f&b=%20+' },
  'a stray percent sign': { url: 'http://HOST/100%?a=%zz' },
  'repeated and empty parameters': { url: 'http://HOST/?b=1&a=2&a&=&&c=' },
  'brackets, bars and semicolons': { url: 'http://HOST/a;v=1/[x]|y?a[]=1&b={c}|d' },
  'quotes in a query': { url: `http://HOST/?a='b'&c="d"` },
  'a backslash': { url: 'http://HOST/a\\b' },
  'an empty query': { url: 'http://HOST/a?' },
  'a fragment': { url: 'http://HOST/a#b?c' },
  'a scheme in upper case': { url: 'HTTP://HOST/A' },
  'user info': { url: 'http://ann:p%40ss%C3%A9+@HOST/' },
  'a user without a password': { url: 'http://ann@HOST/' },
  'names in any case': { headers: { SOAPAction: '"urn:a"', 'x-lower': '1', X_UNDER: '2' } },
  'an empty header': { headers: { 'X-Empty': '' } },
  'no Accept': { headers: { Accept: null } },
  'an Accept of its own': { headers: { accept: 'text/csv' } },
  'a Host of its own': { headers: { Host: 'other.test' } },
  'a long header': { headers: { 'X-Long': 'a'.repeat(20_000) } },
  'a range': { headers: { Range: 'bytes=0-1' } },
  'a bearer token': { options: { auth: { bearer: 'a' } }, curl: ['--oauth2-bearer', 'a'] },
};

export const responses = (zstd) => ({
  'no reason phrase': message('200', ['Content-Length: 2'], 'ok'),
  'an unknown status': message('799 Odd', ['Content-Length: 2'], 'ok'),
  'HTTP/1.0 without a length': 'HTTP/1.0 200 OK\r\n\r\nok',
  'interim responses': `HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Hints\r\nLink: </a>\r\n\r\n${ok([])}`,
  'bytes past the length': `${ok([])}and more`,
  'a body that is cut short': ok([]).subarray(0, -1),
  'chunks with extensions and trailers': chunked('1;a=b\r\no\r\n1\r\nk\r\n0\r\nX-Sum: 1\r\n\r\n'),
  'chunks that are cut short': chunked('2\r\nok\r\n'),
  'a chunk size that is no number': chunked('zz\r\nok\r\n0\r\n\r\n'),
  'gzip as a transfer coding': message(
    '200 OK',
    ['Transfer-Encoding: gzip, chunked'],
    Buffer.concat([Buffer.from(`${gzip.length.toString(16)}\r\n`), gzip, Buffer.from('\r\n0\r\n\r\n')]),
  ),
  'a tab after chunked, leniently': leniently(
    message('200 OK', ['Transfer-Encoding: chunked\t'], '2\r\nok\r\n0\r\n\r\n'),
  ),
  'a 204': message('204 No Content', []),
  'a 304 that nobody asked for': message('304 Not Modified', ['Content-Length: 5']),
  'an empty reply': '',
  'no status line': 'just text',
  '60 kB of headers': ok([`X-A: ${'a'.repeat(30_000)}`, `X-B: ${'b'.repeat(30_000)}`]),
  'a header in Latin-1': ok(['X-A: é']),
  'a malformed header': ok(['X A: b']),
  'a malformed header, leniently': leniently(ok(['X A: b', 'X-B : c', 'X-C: \x01'])),
  'a folded header, leniently': leniently(ok(['X-A: b', ' c'])),
  'bare line feeds, leniently': leniently('HTTP/1.1 200 OK\nContent-Length: 2\n\nok'),
  'a length twice, leniently': leniently(ok(['Content-Length: 2'])),
  'a length beside chunks, leniently': leniently(chunked('2\r\nok\r\n0\r\n\r\n', 'Content-Length: 99')),
  gzip: coded('gzip', gzip),
  'x-gzip in upper case': coded('X-GZIP', gzip),
  'gzip without its trailer': coded('gzip', gzip.subarray(0, -8)),
  'gzip with junk after it': coded('gzip', Buffer.concat([gzip, Buffer.from('junk')])),
  'gzip in two members': coded('gzip', Buffer.concat([gzip, gzip])),
  'gzip with a wrong checksum': coded('gzip', Buffer.concat([gzip.subarray(0, -8), Buffer.alloc(8)])),
  'gzip that is cut short': coded('gzip', gzip.subarray(0, -14)),
  'gzip that is empty': coded('gzip', ''),
  'gzip that is plain text': coded('gzip', 'plain text'),
  'gzip twice': coded('gzip, gzip', gzipSync(gzip)),
  deflate: coded('deflate', deflateSync('ok')),
  'raw deflate': coded('deflate', deflateRawSync('ok')),
  brotli: coded('br', brotliCompressSync('ok')),
  zstd: coded('zstd', zstd('ok')),
  identity: coded('identity', 'ok'),
  'an unknown coding': coded('utf-8', 'ok'),
  'a relative Location': { url: 'http://HOST/a/start', answer: moved('../b/./c?d#e') },
  'a Location that is only a query': moved('?a=1'),
  'a Location with a space': moved('/a b'),
  'a Location with escapes': moved('/%2F?a=%25'),
  'two Locations': moved('/first', 'Location: /second'),
  'no Location': message('302 Found', ['Content-Length: 0']),
  'a Location that is no URL': moved('http://['),
  'a redirect loop': moved('/start'),
  'a 300': message('300 Choices', ['Location: /b', 'Content-Length: 0']),
  'credentials across a redirect': { url: 'http://ann:a@HOST/start', answer: moved('/b') },
  'a cookie across a redirect': moved(
    '/b',
    'Set-Cookie: a="b c"; Path=/',
    'Set-Cookie: other=1; Path=/other',
  ),
  'a cookie that replaces one set by hand': {
    headers: { Cookie: 'sid=old' },
    answer: moved('/b', 'Set-Cookie: sid=new'),
  },
});

/** For each row that differs: a part of what the session saw or sent, and of the reason in the docs. */
export const DIFFERENCES = {
  'escaped dot segments': { ours: 'GET /c ', docs: '`%2e%2e`', dependsOnCurl: true },
  'quotes in a query': { ours: '?a=%27b%27&c=%22d%22', docs: 'quotes in a query' },
  'a backslash': { ours: 'GET /a/b ', docs: 'a backslash' },
  'an empty query': { ours: 'GET /a ', docs: 'A `?` with nothing after it' },
  'a malformed header': { ours: 'fails', docs: 'A malformed header' },
  'gzip with junk after it': { ours: 'some more\n', docs: 'Junk after gzip', dependsOnCurl: true },
  'gzip in two members': { ours: 'some moresome text', docs: 'a second gzip member', dependsOnCurl: true },
  'gzip that is cut short': { ours: 'fails', docs: 'gzip data that is cut short', dependsOnCurl: true },
  'an unknown coding': { ours: '200 ok', docs: 'An unknown `Content-Encoding`' },
  'a Location that is no URL': { ours: '302 ', docs: 'A `Location` that is no URL' },
  'a 300': { ours: '300 ', docs: 'A 300 with a `Location`' },
  'a cookie that replaces one set by hand': {
    ours: 'Cookie: sid=new,GET',
    docs: 'a cookie that you set by hand',
  },
};
