import type { Content, Entry, Header } from 'har-format';
import type { EntryHead, Message } from '../models/entry.js';
import { getField, isCoded, type Fields } from '../models/fields.js';
import { paramsOf } from '../models/request-fields.js';
import type { Secrets } from '../models/secrets.js';
import { isLegacy } from '../values/envelope.js';
import { isTextual, withoutCodings, type Body } from './body.js';
import { OWN_FORMAT, type OwnMember } from './entry.js';
import { quoted } from './text.js';

/** What RFC 3986 forbids after the host, though the URL standard and origins let it pass. */
const NOT_URI = /%(?![\da-f]{2})|[^\w%.~:/?@!$&'()*+,;=-]/giu;

/** The JSON text of a stored entry: a HAR entry for each redirect, and then its own. */
export async function* entryText(head: EntryHead, body: Body, secrets: Secrets): AsyncIterable<string> {
  let { method } = head;
  for (const hop of head.history) {
    const entry = entryOf(head, method, hop, { format: OWN_FORMAT, isHop: true }, secrets);
    yield `${JSON.stringify(entry)},\n`;
    if (hop.status === 303 ? method !== 'HEAD' : hop.status <= 302 && method === 'POST') method = 'GET';
  }

  const entry = entryOf(head, method, head, { format: OWN_FORMAT, head: ownPartOf(head) }, secrets);
  const isKeptCoded = body.size > 0 && isCoded(head.headers);
  const plain = isKeptCoded ? await withoutCodings(body, head.headers) : body;
  const isText = plain?.isUtf8 && isTextual(head.headers) && !plain.start.includes(0);
  const content: Content = {
    ...entry.response.content,
    size: (plain ?? body).size,
    ...(plain && isKeptCoded && { compression: plain.size - body.size }),
    ...(plain && !isText && plain.size > 0 && { encoding: 'base64' }),
    ...(!plain && { comment: "The body's Content-Encoding can't be undone." }),
  };
  const { response, ...rest } = entry;
  const responseHead = { ...response, bodySize: isKeptCoded ? body.size : -1, content: undefined };
  yield `${unclosed(rest)},"response":${unclosed(responseHead)},"content":${unclosed(content)}`;
  if (plain) {
    yield ',"text":';
    yield* quoted(plain.open(), isText ? 'utf8' : 'base64');
  }
  if (isKeptCoded) {
    yield ',"_coded":';
    yield* quoted(body.open(), 'base64');
  }
  yield '}}}';
}

/** An object's JSON, to which more members can be added. */
function unclosed(object: object): string {
  return JSON.stringify(object).slice(0, -1);
}

/** Epochs are the store's own. The rest is in `response`, and only there, so that a sanitiser's edits hold. */
function ownPartOf(head: EntryHead): Partial<EntryHead> {
  const { status, statusText, headers, epoch, path, ...rest } = head;
  return { ...rest, ...(path && !isLegacy(head) && { path: { group: path.group, epoch: '' } }) };
}

function entryOf(
  { requestedAt, receivedAt }: EntryHead,
  method: string,
  { url: given, status, statusText, headers }: Message,
  own: OwnMember,
  secrets: Secrets,
): Entry & { _cachedSession: OwnMember } {
  const url = asUri(secrets.redactUrl(given));
  const time = 'isHop' in own ? 0 : Math.max(0, receivedAt - requestedAt);
  const unknown = { httpVersion: 'HTTP/1.1', cookies: [], headersSize: -1, bodySize: -1 };
  return {
    startedDateTime: new Date(requestedAt).toISOString(),
    time,
    cache: {},
    timings: { send: 0, wait: time, receive: 0 },
    _cachedSession: own,
    // The cache keeps no request's headers or body.
    request: { method, url, ...unknown, headers: [], queryString: listOf(paramsOf(url)) },
    response: {
      status,
      statusText,
      ...unknown,
      headers: listOf(headers),
      redirectURL: (status >= 300 && status < 400 && getField(headers, 'location')) || '',
      content: { size: 0, mimeType: getField(headers, 'content-type') ?? 'x-unknown' },
    },
  };
}

function listOf(fields: Fields): Header[] {
  return fields.map(([name, value]) => ({ name, value }));
}

/** A placeholder for a credential may have taken the place of a URL's start. */
function asUri(url: string): string {
  const [origin] = /^https?:\/\/[^/]*/.exec(url) ?? [];
  if (!origin || !URL.canParse(origin)) return 'about:redacted';
  const escape = (character: string) =>
    Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&');
  return origin + url.slice(origin.length).replace(NOT_URI, escape);
}
