import { secretParamsOf } from '../keys/secret-params.js';
import type { EntryHead, Reply } from '../models/entry.js';
import { getField, getTokens, mediaTypeOf, mergeFields, type Fields } from '../models/fields.js';
import { because, type Reason } from '../models/reason.js';
import { planLookup } from '../policy/plan.js';
import type { Policy } from '../policy/policy.js';
import { showsSignIn, signInStepOf } from '../policy/sign-ins.js';
import { overlaps, type StoredEntry } from '../tiers/stored-entry.js';
import type { Tiers, WriteResult } from '../tiers/tiers.js';
import type { CacheKeys } from './cache-keys.js';
import type { Reader } from './read.js';
import type { Call, Transaction } from './transaction.js';
import type { Writer } from './write.js';

/** A response that another tool recorded. */
export interface Recorded {
  readonly reply: Reply;
  readonly body: AsyncIterable<Buffer>;
  /** Its request's `Accept-Language`. */
  readonly language: string | undefined;
  /** Whether a header that it varies by tells it from other responses, and not just one client from another. */
  readonly isSelectedBy: (name: string) => boolean;
}

export type ImportResult =
  { kind: 'stored'; head: EntryHead; isReplacement: boolean } | { kind: 'skipped'; reason: Reason };

/** Whether the same import has stored this entry. It goes from new to old, so such an entry stays. */
export type IsKept = (head: EntryHead) => boolean;

const SUPERSEDED: ImportResult = { kind: 'skipped', reason: because('superseded') };

/** Writes responses that came from a file. One that is skipped changes nothing. */
export class Imports {
  constructor(
    private readonly policy: Policy,
    private readonly tiers: Tiers,
    private readonly keys: CacheKeys,
    private readonly reader: Reader,
    private readonly writer: Writer,
  ) {}

  /** Stores a response as if it had answered this call, whatever its method. */
  async store(call: Call, recorded: Recorded, isKept: IsKept): Promise<ImportResult> {
    const exact = await this.#transactionOf(call);
    const general = { ...exact, cacheKey: this.keys.importedOf(exact) };
    const entry = await this.#find(general);
    if (!entry || !isKept(entry.head)) return this.#write(general, entry, recorded);

    // A URL that gave both a page and data: the older one still answers the `Accept` that it was asked with.
    if (mediaTypeOf(entry.head.headers) === mediaTypeOf(recorded.reply.headers)) return SUPERSEDED;
    const own = await this.#find(exact);
    return own && isKept(own.head) ? SUPERSEDED : this.#write(exact, own, recorded);
  }

  /** Stores an exported entry as it was, under this store's epochs, unless a newer response is there. */
  async restore(exported: EntryHead, body: AsyncIterable<Buffer>, isKept: IsKept): Promise<ImportResult> {
    const { tiers } = this;
    const address = { key: exported.key, group: exported.group, pathGroup: exported.path?.group };
    const selects = (other: EntryHead) => overlaps(other, exported);
    return tiers.writing(address, async (pending) => {
      const query = { selects, suffices: () => false, loadBytes: 0, isExhaustive: false };
      const { entry: found } = await tiers.find(address, query);
      // A file may name any key.
      if (found && found.head.namespace !== exported.namespace)
        return { kind: 'skipped', reason: because('not-kept') };
      if (found && (isKept(found.head) || found.head.receivedAt > exported.receivedAt)) return SUPERSEDED;

      const path = exported.path && { group: exported.path.group, epoch: pending.pathEpoch ?? '' };
      const head = { ...exported, epoch: pending.epoch ?? '', path };
      return resultOf(await this.writer.restore({ pending, head, selects, found }, body), found);
    });
  }

  /**
   * Another namespace's entry, keyed for this one, if it answered this very call there. Its key is a hash, so
   * nothing else can show whose it is and what was asked.
   */
  async adopt(call: Call, head: EntryHead, namespace: string): Promise<EntryHead | undefined> {
    const { keys } = this;
    const here = await this.#transactionOf(call);
    const there = { ...here, cacheKey: keys.inNamespace(here, head.namespace) };
    if (there.cacheKey.key !== head.key || !(await keys.selects(there, head))) return undefined;

    const { key, group, pathGroup, matcher } = here.cacheKey;
    const { url, secrets } = call.request;
    return {
      ...head,
      key,
      namespace,
      group,
      path: pathGroup === undefined ? undefined : { group: pathGroup, epoch: '' },
      secretParams: secretParamsOf(key, url, secrets),
      vary: head.isImported
        ? this.#varyOf(here, head, (name) => getField(head.vary, name) !== undefined)
        : matcher.describe(head, await keys.laterHops(call, head)),
    };
  }

  async #write(
    transaction: Transaction,
    entry: StoredEntry | undefined,
    { reply, body, language, isSelectedBy }: Recorded,
  ): Promise<ImportResult> {
    const { tiers, writer } = this;
    const { call, cacheKey } = transaction;
    const step = signInStepOf(call.request);
    const changedIdentity = (step !== undefined && step !== 'page') || showsSignIn(reply, false);
    const hops = [{ cookies: cacheKey.cookies, changedIdentity }];
    const importedVary = this.#varyOf(transaction, reply, isSelectedBy, language);
    const pending = tiers.pending.begin('write', cacheKey);
    try {
      const candidate = { transaction, entry, pending, reply, hops, importedVary };
      const admission = await writer.admit(candidate);
      if (admission?.kind === 'skip') return { kind: 'skipped', reason: admission.reason };
      await tiers.captureEpoch(pending);
      return resultOf(await writer.write(candidate, body, admission), entry);
    } finally {
      tiers.endWrite(pending);
    }
  }

  /** The language always counts, as it does for a call that names one. */
  #varyOf(
    { call, cacheKey }: Transaction,
    reply: Reply,
    isSelectedBy: Recorded['isSelectedBy'],
    language?: string,
  ): Fields {
    const sent = this.keys.variedFields(call.request, cacheKey.cookies);
    const matcher = cacheKey.matcher.for(mergeFields(sent, [['accept-language', language ?? null]]));
    const names = [...getTokens(reply.headers, 'vary').filter(isSelectedBy), 'accept-language'];
    return matcher.describe({ ...reply, headers: [['vary', names.join()]] }, []);
  }

  async #find(transaction: Transaction): Promise<StoredEntry | undefined> {
    // As a reload, so that the store is read, and damage there is repaired before the write.
    const plan = { ...transaction.plan, mode: 'reload' as const };
    return (await this.reader.find({ ...transaction, plan }, 0)).entry;
  }

  async #transactionOf(call: Call): Promise<Transaction> {
    return { call, plan: planLookup(call, this.policy), cacheKey: await this.keys.of(call) };
  }
}

function resultOf(result: WriteResult, replaced: StoredEntry | undefined): ImportResult {
  return result.kind === 'stored'
    ? { kind: 'stored', head: result.head, isReplacement: replaced !== undefined }
    : result;
}
