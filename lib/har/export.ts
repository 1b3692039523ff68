import { pipeline } from 'node:stream/promises';
import { Content } from '../models/content.js';
import type { Secrets } from '../models/secrets.js';
import type { StoredEntry } from '../tiers/stored-entry.js';
import type { Tiers } from '../tiers/tiers.js';
import { checkBoolean, checkFunction } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';
import { OWNER_ONLY } from '../values/owner.js';
import { writeToPath } from '../values/write-file.js';
import { CHUNK_BYTES, inChunks, measure, type Body } from './body.js';
import { OWN_FORMAT } from './entry.js';
import { entryText } from './export-entry.js';
import { isSignIn, redacted } from './redact.js';
import { countSkip } from './unusable.js';

export interface HarExportOptions {
  /** Include `Set-Cookie` values and the responses to sign-ins. Default: false. */
  secrets?: boolean;
  /** Called after each entry, with the number so far. */
  onProgress?: (entries: number) => void;
}

/** What `cache.exportHar()` did. */
export interface HarExportResult {
  exported: number;
  skipped: number;
  /** How many were skipped for each reason, in plain words. */
  reasons: Record<string, number>;
}

/** @internal */
export interface ExportSource {
  /** One that can't be read is `undefined`. */
  readonly entries: AsyncIterable<StoredEntry | undefined>;
  readonly tiers: Tiers;
  readonly secrets: Secrets;
}

const CREATOR = { name: 'cached-session', version: `format ${OWN_FORMAT}` };

/** @internal */
export async function exportHar(
  path: string,
  source: ExportSource,
  options: HarExportOptions,
): Promise<HarExportResult> {
  checkOptionNames('cache.exportHar', options, ['secrets', 'onProgress']);
  const keepsSecrets = checkBoolean('secrets', options.secrets, false);
  const onProgress = checkFunction('onProgress', options.onProgress);
  const result: HarExportResult = { exported: 0, skipped: 0, reasons: {} };

  async function* text(): AsyncIterable<string> {
    yield `{"log":{"version":"1.2","creator":${JSON.stringify(CREATOR)},"entries":[`;
    for await (const entry of source.entries) {
      const isWithheld = entry && !keepsSecrets && isSignIn(entry.head);
      const body = entry && !isWithheld ? await bodyOf(entry, source.tiers) : undefined;
      if (entry && body) {
        yield result.exported++ === 0 ? '\n' : ',\n';
        yield* entryText(
          keepsSecrets ? entry.head : redacted(entry.head, source.secrets),
          body,
          source.secrets,
        );
      } else countSkip(result, isWithheld ? 'the response to a sign-in' : "the stored entry can't be read");
      onProgress?.(result.exported + result.skipped);
    }
    yield '\n]}}\n';
  }
  await writeToPath(path, (file) => pipeline(joined(text()), file), { mode: OWNER_ONLY.file });
  return result;
}

/** Read to its end before any of it is written, so that a damaged body costs one entry and not the file. */
function bodyOf({ body, slot }: StoredEntry, { lower }: Tiers): Promise<Body | undefined> {
  async function* open(): AsyncIterable<Buffer> {
    const chunks = body instanceof Content ? inChunks([body.bytes]) : await lower!.open(slot!, body);
    if (!chunks) throw new Error('An entry was deleted while it was being exported');
    yield* chunks as AsyncIterable<Buffer>;
  }
  return measure(open).catch(() => undefined);
}

/** Small pieces as fewer writes. */
async function* joined(pieces: AsyncIterable<string>): AsyncIterable<string> {
  let text = '';
  for await (const piece of pieces) {
    if ((text += piece).length < CHUNK_BYTES) continue;
    yield text;
    text = '';
  }
  yield text;
}
