/** Sound input, for the fuzz spec to damage. */

const DATES = [
  'Tue, 01 Jan 2030 00:01:00 GMT',
  'Monday, 31-Dec-29 23:59:60 GMT',
  'Tue Jan  1 00:00:00 2030',
  'Fri, 31 Dec 9999 23:59:59 GMT',
  '0',
];

const ETAGS = ['"v1"', 'W/"v1"', '"v1-gzip", "v2"', '*'];

export const CONTENT_TYPES = [
  'application/json',
  'text/html',
  'text/xml',
  'text/plain; charset="utf-16"',
  ...'utf-8 utf-32 Shift_JIS iso-2022-jp iso-2022-kr gb18030 x-user-defined'
    .split(' ')
    .map((label) => `text/html; charset=${label}`),
];

export const SET_COOKIES = [
  'sid=abc123; Path=/my%20app; Max-Age=60; HttpOnly; SameSite=Lax',
  `a="b c"; Domain=.site.test; Expires=${DATES[3]}`,
  '__Host-id=1; Secure; Path=/',
  'sid=; Max-Age=0',
  'b=\xa0; Domain=www.site.test.; Priority=High',
];

export const TARGETS = [
  '/next?page=2#top',
  '../a b/\xe9',
  '//other.test/x',
  'https://ann@[::1]:8/x',
  'mailto:a',
];

/** By the parser that reads them: the statuses for which it does, and the headers. */
export const RESPONSES = {
  'directives, dates and Vary': {
    statuses: [200, 200, 404],
    headers: {
      'cache-control': [
        'public, max-age=60, s-maxage="30", immutable',
        'no-cache="set-cookie, x-\\"a", private=etag, max-age=5',
        ' , max-age=5, , private,',
        'max-age=1, stale-while-revalidate=600, stale-if-error=600',
      ],
      expires: DATES,
      date: DATES,
      'last-modified': DATES,
      age: ['10', '10, 20'],
      etag: ETAGS,
      vary: ['Accept-Language, Cookie', 'authorization,accept-encoding', '*'],
    },
  },
  'links, charsets and cookies': {
    statuses: [200],
    headers: {
      link: ['</p?page=2>; rel="next last"; title="a, \\"b\\"", <//other.test>;rel=prev', '<>; anchor'],
      'content-type': CONTENT_TYPES,
      'set-cookie': SET_COOKIES,
    },
  },
  Location: {
    statuses: [201, 301, 302, 303, 307],
    headers: { location: TARGETS, 'content-location': TARGETS, refresh: ['0; url=/next'] },
  },
  'Retry-After': { statuses: [429, 503], headers: { 'retry-after': ['0', '1.5', ...DATES] } },
  'Digest challenges': {
    statuses: [401],
    headers: {
      'www-authenticate': [
        'Digest realm="a \\"b\\"", nonce="n", qop="auth,auth-int", algorithm=SHA-256-sess, opaque="o"',
        'Basic realm=x, Digest nonce=n, userhash=true, qop=auth-int, algorithm="MD5", Bearer abc==',
      ],
    },
  },
};

export const REQUEST_HEADERS = {
  'cache-control': ['max-age=5, min-fresh="1"', 'max-stale, stale-if-error=5', ' , no-cache, ,'],
  'if-range': [...ETAGS, ...DATES],
  'if-none-match': ETAGS,
  'if-modified-since': DATES,
  'accept-language': ['de-CH, de;q=0.9, *;q=0'],
  'accept-encoding': ['gzip;q=1.0, "br"'],
  cookie: ['a=b; c="d"; e'],
};

/** Of a body of 400 bytes. */
export const RANGES = ['2-5', '-3', '-401', '399-', '400-', '390-400', '0-999', '0-0,-1'];

export const BODIES = [
  '{"city":"Zürich 😀"}',
  Buffer.from('\ufeff["Zürich"]', 'utf16le'),
  Buffer.from('["Zürich"]', 'utf16le').swap16(),
  Buffer.from(Uint32Array.of(0x5b, 0x1f600, 0x5d).buffer),
  '<meta http-equiv="content-type" content="text/html; charset=">é',
  "<!-- a --><meta content='charset=koi8-r' http-equiv=content-type><meta charset=gbk>é",
  '<?xml version="1.0" encoding="iso-2022-jp"?>\x1b$BF|K\\\x1b(B',
];
