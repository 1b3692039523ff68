import { MAX_TAGS } from '../models/entry.js';
import { compilePattern, type UrlPattern } from '../policy/url-rules.js';
import { checkBoolean, checkFunction, checkTexts, codeOf, invalid, toError } from '../values/check.js';
import { parseTtl, type Ttl } from '../values/duration.js';
import { checkOptionNames } from '../values/option-names.js';
import { printable } from '../values/printable.js';
import { membersOf } from './entry.js';
import { BAD_FILE, HarFile, type Listed } from './har-file.js';
import { Importer, type ImportTarget, type ImportTerms } from './importer.js';
import { ownEntryOf } from './own-entry.js';
import { countSkip, Unusable } from './unusable.js';

export interface HarImportOptions {
  /** A lifetime for every entry but a recording's, from now. Default: the session's, or what an export of ours says. */
  ttl?: Ttl;
  /** Added to every entry. */
  tags?: readonly string[];
  /** Only these URLs: a glob as in `urlTtl`, or a RegExp. */
  pattern?: UrlPattern;
  /** Store responses to requests that carried cookies or credentials as if they had carried none. Default: false. */
  asAnonymous?: boolean;
  /** The file is read twice, and each reading counts as half. */
  onProgress?: (bytesRead: number, totalBytes: number) => void;
}

/** What `cache.importHar()` did. Each response in the file is either stored or skipped. */
export interface HarImportResult {
  stored: number;
  /** Those of `stored` that took the place of an entry. */
  replaced: number;
  skipped: number;
  /** How many were skipped for each reason, in plain words. */
  reasons: Record<string, number>;
}

/** @internal */
export async function importHar(
  path: string,
  target: ImportTarget,
  options: HarImportOptions,
): Promise<HarImportResult> {
  const terms = termsOf(options);
  const onProgress = checkFunction('onProgress', options.onProgress);
  const file = await HarFile.open(path);
  let bytesRead = 0;
  const onRead = (bytes: number) => onProgress?.(Math.floor((bytesRead += bytes) / 2), file.size);
  try {
    const listed = await file.list(onRead);
    const result = await storeAll(file, listed, new Importer(file, target, terms), onRead);
    onProgress?.(file.size, file.size);
    return result;
  } finally {
    await file.close();
  }
}

function termsOf(options: HarImportOptions): ImportTerms {
  checkOptionNames('cache.importHar', options, ['ttl', 'tags', 'pattern', 'asAnonymous', 'onProgress']);
  const { ttl, pattern } = options;
  if (ttl !== undefined && parseTtl('ttl', ttl) === 0)
    throw invalid('ttl', ttl, 'a lifetime above zero, or -1 (never expires)', RangeError);
  const tags = checkTexts('tags', options.tags);
  if (tags.length > MAX_TAGS) throw invalid('tags', tags, `at most ${MAX_TAGS} tags`, RangeError);
  const includes = pattern === undefined ? () => true : compilePattern('pattern', pattern);
  return { ttl, tags, includes, asAnonymous: checkBoolean('asAnonymous', options.asAnonymous, false) };
}

async function storeAll(
  file: HarFile,
  listed: Listed[],
  importer: Importer,
  onRead: (bytes: number) => void,
): Promise<HarImportResult> {
  const result: HarImportResult = { stored: 0, replaced: 0, skipped: 0, reasons: {} };
  const isRecording = ({ namespace }: Listed) => namespace === importer.recordingNamespace;
  const isRecordingWhole = await areWhole(file, listed.filter(isRecording));

  /** Gives false for an entry that has been put off. */
  const take = async (item: Listed, mayWait: boolean): Promise<boolean> => {
    try {
      if (isRecording(item) && !isRecordingWhole) throw new Unusable('a part of the recording is damaged');
      const entry = await file.entryAt(item.span);
      if (mayWait && importer.mustWait(entry)) return false;
      const outcome =
        membersOf(entry._cachedSession).isHop === true ? undefined : await importer.store(entry);
      if (outcome?.kind === 'skipped') countSkip(result, outcome.reason.words);
      if (outcome?.kind === 'stored') result.stored++;
      if (outcome?.kind === 'stored' && outcome.isReplacement) result.replaced++;
    } catch (error) {
      countSkip(result, reasonOf(error));
    }
    onRead(item.span.end - item.span.start);
    return true;
  };

  // From new to old, so that the first whole response to a request is the one to keep.
  const waiting: Listed[] = [];
  for (const item of listed.reverse().sort((a, b) => b.startedAt - a.startedAt))
    if (!(await take(item, true))) waiting.push(item);
  for (const item of waiting) await take(item, false);
  return result;
}

/** A recording with a gap would replay wrongly, and would have cost the one that was there. */
async function areWhole(file: HarFile, recording: readonly Listed[]): Promise<boolean> {
  try {
    for (const { span } of recording) await ownEntryOf(file, await file.entryAt(span));
    return true;
  } catch (error) {
    if (error instanceof Unusable) return false;
    throw error;
  }
}

/** A hook or a filter that throws costs one entry, so that an import doesn't end half done. */
function reasonOf(error: unknown): string {
  if (codeOf(error) === BAD_FILE) throw error;
  const { message } = toError(error);
  return error instanceof Unusable ? message : `failed: ${printable(message.slice(0, 200))}`;
}
