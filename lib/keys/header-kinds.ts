import { METHOD_OVERRIDES } from '../models/call.js';
import { plainName, tableOf, wordsOf } from '../values/words.js';

const SELECTING_NAMES = tableOf(
  `accept prefer range range-unit soapaction x-amz-target x-fields x-goog-fieldmask ${METHOD_OVERRIDES.join(' ')}`,
);

/** A word may have `id` run on, as in `X-TenantId`. */
const SELECTING_WORDS =
  tableOf(`profile beta tenant org organization organisation account project workspace team
  company customer user sudo impersonate behalf`);

/** A version that is named with one of these is the client's own. */
const CLIENT_WORDS = tableOf('sdk client package runtime library lib app cli build browser os platform');

/** A name with one of these describes the client or the trace, whatever else is in it. */
const INCIDENTAL_WORDS = tableOf('agent stainless sec trace correlation span');

/** Without any `X-`, and without separators. */
const CREDENTIAL_NAMES =
  tableOf(`authorization proxyauthorization cookie apikey apitoken authkey authtoken accesstoken
  privatetoken sessiontoken googapikey shopifyaccesstoken ocpapimsubscriptionkey amzsecuritytoken`);

const PROOF_NAMES = tableOf('amzdate amzcontentsha256 dpop requestverificationtoken');

function bareName(name: string): string {
  return plainName(name.replace(/^x[-_]/, ''));
}

export function isApiVersion(name: string): boolean {
  const words = wordsOf(name);
  return (
    words.includes('apiversion') ||
    (words.includes('version') && (words.includes('api') || !words.some((word) => CLIENT_WORDS.has(word))))
  );
}

/** Whether a header may change which data a URL answers with, though the origin's `Vary` doesn't say so. */
export function isSelecting(name: string): boolean {
  if (SELECTING_NAMES.has(name)) return true;
  const words = wordsOf(name);
  if (words.some((word) => INCIDENTAL_WORDS.has(word))) return false;
  return words.some((word) => SELECTING_WORDS.has(word.replace(/id$/, ''))) || isApiVersion(name);
}

/** Whether a header says who is asking, and nothing more. */
export function isCredential(name: string): boolean {
  return CREDENTIAL_NAMES.has(bareName(name));
}

/** Whether a header only goes with a credential: a CSRF token, or a part of a signature. */
export function isProof(name: string): boolean {
  return PROOF_NAMES.has(bareName(name)) || wordsOf(name).some((word) => /^[cx]srf/.test(word));
}
