import { isPlainObject } from '../values/check.js';
import { sha256 } from '../values/hash.js';
import type { EncodedBody } from './body.js';
import type { CallOptions } from './options.js';

/** A request with a larger body is not worth its memory. */
const MAX_BODY_BYTES = 256 * 1024;

/** A text that differs whenever the request would; `undefined` where that can't be told cheaply. */
export function idOf(method: string, url: string | URL, options: CallOptions, isSdks: boolean, body: EncodedBody | undefined): string | undefined {
  const href = typeof url === 'string' ? url : url instanceof URL ? url.href : undefined;
  if (href === undefined || typeof method !== 'string') return undefined;
  const { params, headers, auth, cookies, user } = options;
  const isPlain = params === undefined && headers === undefined && auth === undefined && body === undefined;
  // A plain GET, the commonest call, needs no new string. No other id starts as a URL or a path may.
  if (method === 'GET' && isPlain && cookies === undefined && user === undefined) {
    return href.charCodeAt(0) === 0 ? undefined : href;
  }
  const [a, b, c] = [describe(params), describe(headers), describe(auth)];
  const [d, e, f] = [describe(cookies), describe(user), describeBody(body)];
  if (a === undefined || b === undefined || c === undefined || d === undefined || e === undefined || f === undefined)
    return undefined;
  return `\0${method.length}:${method}${a}|${b}|${c}|${d}|${e}|${f}${isSdks ? '+' : '|'}${href}`;
}

function describe(value: unknown): string | undefined {
  if (value === undefined) return '';
  if (typeof value === 'string') return `'${value.length}:${value}`;
  if (!isPlainObject(value)) return undefined;
  let text = '{';
  for (const name in value) {
    const item = value[name];
    if (typeof item === 'string') text += `${name.length}:${name}'${item.length}:${item}`;
    else if (typeof item === 'number' || typeof item === 'boolean' || item === null)
      text += `${name.length}:${name}=${item};`;
    else return undefined;
  }
  return text;
}

function describeBody(body: EncodedBody | undefined): string | undefined {
  if (!body) return '';
  const { payload, type = '' } = body;
  return Buffer.isBuffer(payload) && payload.length <= MAX_BODY_BYTES ? sha256(payload) + type : undefined;
}
