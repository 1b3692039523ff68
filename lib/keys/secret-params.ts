import type { EntryHead } from '../models/entry.js';
import type { Fields } from '../models/fields.js';
import { paramsOf } from '../models/request-fields.js';
import { REDACTED, type Secrets } from '../models/secrets.js';
import { sha256 } from '../values/hash.js';

/** The parameters that a group leaves out as credentials. Each value is hashed with the key, so that none is stored. */
export function secretParamsOf(key: string, url: string, secrets: Secrets): Fields {
  return paramsOf(url)
    .filter(([, value]) => value !== REDACTED)
    .filter(([name]) => secrets.isSecretParam(name) && !secrets.isIgnoredParam(name))
    .map(([name, value]) => [name, sha256(key + value).slice(0, 16)]);
}

/** Whether an entry was asked for with each such parameter that `url` has. An ignored or redacted one matches any value. */
export function hasSecretParams(head: EntryHead, url: string, secrets: Secrets): boolean {
  const stored = head.secretParams;
  const isStored = ([name, hash]: Fields[number]) =>
    stored!.some((own) => own[0] === name && own[1] === hash);
  return stored === undefined || secretParamsOf(head.key, url, secrets).every(isStored);
}
