import type { Message } from '../models/entry.js';
import { getAllFields, mergeFields, withoutFields } from '../models/fields.js';
import { splitUserInfo, type CachedRequest } from '../models/request.js';

const BODY_FIELDS = [
  'content-type',
  'content-length',
  'content-encoding',
  'content-language',
  'content-location',
];

export function isRedirectStatus(status: number): boolean {
  return status === 301 || status === 302 || status === 303 || status === 307 || status === 308;
}

export function isSameOrigin(a: string, b: string): boolean {
  return new URL(a).origin === new URL(b).origin;
}

/**
 * The request that follows a redirect. There is none for other responses, for a target that isn't HTTP(S), or
 * where a stream would have to be sent again.
 */
export function redirectedRequest(
  request: CachedRequest,
  { status, headers }: Pick<Message, 'status' | 'headers'>,
): CachedRequest | undefined {
  if (!isRedirectStatus(status)) return undefined;
  const [location] = getAllFields(headers, 'location');
  const escaped = location?.replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  const target = escaped ? URL.parse(escaped, request.url) : null;
  if (target?.protocol !== 'http:' && target?.protocol !== 'https:') return undefined;

  const becomesGet = status === 303 ? request.method !== 'HEAD' : status <= 302 && request.method === 'POST';
  if (!becomesGet && request.hasStreamBody) return undefined;

  const { url, login } = splitUserInfo(target);
  let fields = becomesGet
    ? withoutFields(request.fields, [...BODY_FIELDS, 'transfer-encoding'])
    : request.fields;
  if (!isSameOrigin(url, request.url)) {
    fields = fields.filter(([name]) => name !== 'host' && !request.secrets.isSecretHeader(name));
  }
  fields = mergeFields(login, fields);
  return request.with(becomesGet ? { url, fields, method: 'GET', payload: undefined } : { url, fields });
}
