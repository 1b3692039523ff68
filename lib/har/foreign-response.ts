import { STATUS_CODES } from 'node:http';
import type { Reply } from '../models/entry.js';
import { getField, getTokens, mergeFields, withoutFields, type Fields } from '../models/fields.js';
import { parseHttpDate } from '../models/http-date.js';
import { isRedirectStatus } from '../models/redirects.js';
import { detectEncoding } from '../models/text.js';
import { hasNoBody, HOP_BY_HOP } from '../transport/wire-reply.js';
import { isTextual, NO_BODY, type Body } from './body.js';
import { asFieldText, fieldsOf, integerOf, membersOf, textOf, type Members } from './entry.js';
import type { ForeignRequest } from './foreign-request.js';
import type { HarFile } from './har-file.js';
import { responseBodyOf } from './response-body.js';
import { MALFORMED, Unusable } from './unusable.js';

/** They are about a connection that is gone, or a coding that has been undone. */
const WIRE_NAMES = [...HOP_BY_HOP, 'content-encoding'];

/** Another tool's response as if it had come just now, with headers that agree with its bytes. */
export async function foreignResponseOf(
  file: HarFile,
  { method, url }: ForeignRequest,
  response: Members,
  nowMs: number,
): Promise<{ reply: Reply; body: Body }> {
  const given = integerOf(response.status);
  if (given === undefined || given > 999) throw new Unusable(MALFORMED);
  if (given < 100) throw new Unusable('the request got no response');
  if (given < 200) throw new Unusable(`status ${given}`);

  const content = membersOf(response.content);
  let headers = fieldsOf(response.headers);
  const fill = (name: string, value: string) => {
    if (value !== '' && getField(headers, name) === undefined)
      headers = [...headers, [name, asFieldText(value)]];
  };
  // A 304 leaves out the type. Playwright's `x-unknown` and Chrome's are none.
  if (textOf(content.mimeType).includes('/')) fill('content-type', textOf(content.mimeType));
  if (isRedirectStatus(given)) fill('location', textOf(response.redirectURL));

  // Browsers keep no redirect's body. A 304 is of use only with the body that the browser had.
  const isBodiless = isRedirectStatus(given) || (given !== 304 && hasNoBody(method, given));
  const body = isBodiless ? NO_BODY : await responseBodyOf(file, response, headers);
  const status = given === 304 ? 200 : given;
  const statusText = given === 304 ? STATUS_CODES[status]! : asFieldText(textOf(response.statusText));

  if (content.encoding !== 'base64') headers = withCharsetOf(body, headers);
  const wasCoded = getField(headers, 'content-encoding') !== undefined;
  headers = withoutFields(headers, [...WIRE_NAMES, ...getTokens(headers, 'connection')]);
  if (!hasNoBody(method, status)) headers = mergeFields(headers, [['content-length', String(body.size)]]);
  else if (wasCoded) headers = withoutFields(headers, ['content-length']);

  const times = { requestedAt: nowMs, receivedAt: nowMs };
  return { reply: { url, status, statusText, headers: dated(headers, nowMs), history: [], ...times }, body };
}

/** Tools turn text into UTF-8, and leave the header that names the origin's charset. */
function withCharsetOf(body: Body, headers: Fields): Fields {
  if (!isTextual(headers) || !body.isUtf8 || body.size === 0 || body.start.includes(0)) return headers;
  const stated = detectEncoding(body.start, headers);
  if (stated === 'utf-8' || (body.isAscii && !stated.startsWith('utf-'))) return headers;
  const type = getField(headers, 'content-type')!.replace(/;\s*charset\s*=[^;]*/gi, '');
  return mergeFields(headers, [['content-type', `${type}; charset=utf-8`]]);
}

/** The origin's own lifetime, too, counts from now. */
function dated(headers: Fields, nowMs: number): Fields {
  const [date, expires] = ['date', 'expires'].map((name) => parseHttpDate(getField(headers, name), nowMs));
  const httpDate = (timeMs: number) => new Date(timeMs).toUTCString();
  const changes: [string, string | null][] = [['age', null]];
  if (date !== undefined) changes.push(['date', httpDate(nowMs)]);
  if (date !== undefined && expires !== undefined && expires >= date)
    changes.push(['expires', httpDate(nowMs + expires - date)]);
  return mergeFields(headers, changes);
}
