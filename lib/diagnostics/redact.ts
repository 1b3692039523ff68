import type { Reason } from '../models/reason.js';
import type { CachedRequest } from '../models/request.js';
import { Secrets } from '../models/secrets.js';
import { codeOf, toError } from '../values/check.js';
import { printable } from '../values/printable.js';
import { remember } from '../values/remember.js';
import type { DiagnosticError, DiagnosticReason } from './messages.js';

/** The built-in secrets, with the parameters of signed URLs that keys don't take for credentials. */
const SIGNING = new Secrets(['sig', 'X-Amz-Credential', 'X-Goog-Credential', 'AWSAccessKeyId'], []);

/** Of any scheme, and without the punctuation after it. */
const URL_IN_TEXT = /\b[a-z][\w+.-]{0,30}:\/\/\S*[^\s:;,.'")]/gi;

function redactUrl(request: CachedRequest, url?: string): string {
  return printable(SIGNING.redactUrl(request.showUrl(url)));
}

/** It takes longer than a hit, and hits share their request. */
const ownUrlOf = remember((request: CachedRequest) => redactUrl(request));

/** A request's URL, or one that it led to. */
export function showUrl(request: CachedRequest, url?: string): string {
  return url === undefined ? ownUrlOf(request) : redactUrl(request, url);
}

/** Text that may quote a URL, such as a store's own. */
export function showText(text: string): string {
  return printable(text.replace(URL_IN_TEXT, (url) => SIGNING.redactUrl(url)));
}

export function showReason(reason: Reason | undefined): DiagnosticReason | undefined {
  return reason && { code: reason.code, words: printable(reason.words) };
}

/** A hook, a filter or a signal may have put anything in it. */
export function showError(thrown: unknown, request: CachedRequest): DiagnosticError {
  const { name, message } = toError(thrown);
  const code = codeOf(thrown);
  const show = (text: unknown) => showText(request.scrub(String(text)));
  return { name: show(name), code: code && show(code), message: show(message) };
}
