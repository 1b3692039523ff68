import { replaceSecrets } from '../models/echoes.js';
import { splitQuery } from '../models/query.js';
import type { Reason } from '../models/reason.js';
import type { CachedRequest } from '../models/request.js';
import { REDACTED, Secrets } from '../models/secrets.js';
import { codeOf, toError } from '../values/check.js';
import { printable } from '../values/printable.js';
import { remember } from '../values/remember.js';
import type { DiagnosticError, DiagnosticReason } from './messages.js';

/** The built-in secrets, with names that keys don't take for credentials, and can't now without losing their hits. */
const SHOWN = new Secrets(
  'sig jwt pwd passwd accesskey X-Amz-Credential X-Goog-Credential AWSAccessKeyId'.split(' '),
  [],
);

/** Java servers put the session in the path for a client that may have no cookies. */
const SESSION_IN_PATH = /(;\w{0,20}sess\w{0,20}=)[^/?;#]+/gi;

/** Of any scheme, and without the punctuation after it. */
const URL_IN_TEXT = /\b[a-z][\w+.-]{0,30}:\/\/\S*[^\s:;,.'")]/gi;

function redactUrl(request: CachedRequest, url?: string): string {
  return printable(withoutSecrets(request.showUrl(url)));
}

/** Also where they stand in a URL that is itself a parameter. */
function withoutSecrets(url: string): string {
  const [base, query] = splitQuery(SHOWN.redactUrl(url).replace(SESSION_IN_PATH, `$1${REDACTED}`));
  const nested = SHOWN.valuesIn(`?${query}`, []).filter(({ text }) => text !== REDACTED);
  return query === '' ? base : base + replaceSecrets(`?${query}`, nested, () => REDACTED);
}

/** It takes longer than a hit, and hits share their request. */
const ownUrlOf = remember((request: CachedRequest) => redactUrl(request));

/** A request's URL, or one that it led to. */
export function showUrl(request: CachedRequest, url?: string): string {
  return url === undefined ? ownUrlOf(request) : redactUrl(request, url);
}

/** Text that may quote a URL, such as a store's own. */
export function showText(text: string): string {
  return printable(text.replace(URL_IN_TEXT, withoutSecrets));
}

export function showReason(reason: Reason | undefined): DiagnosticReason | undefined {
  return reason && { code: reason.code, words: printable(reason.words) };
}

/** A hook, a filter or a signal may have put anything in it. Without a request, its message can't be made safe. */
export function showError(thrown: unknown, request: CachedRequest | undefined): DiagnosticError {
  const { name, message } = toError(thrown);
  const code = codeOf(thrown);
  const show = (text: unknown) => showText(request?.scrub(String(text)) ?? String(text));
  return {
    name: show(name),
    code: code && show(code),
    message: request ? show(message) : 'in a hook or a body',
  };
}
