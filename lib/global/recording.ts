import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Catalog } from '../cache/catalog.js';
import { NO_COOKIES } from '../cookies/view.js';
import type { Call, Transaction } from '../exchange/transaction.js';
import { Writer, type BodySource } from '../exchange/write.js';
import { isCredential } from '../keys/header-kinds.js';
import { OTHER_FIELDS, recordingNamespaceOf } from '../keys/key-builder.js';
import { selectionOf, withoutWildcards } from '../keys/selection.js';
import type { EntryHead, Reply } from '../models/entry.js';
import { getField } from '../models/fields.js';
import { OPTIONS, type User } from '../models/request.js';
import { lifespanOf } from '../policy/admit.js';
import { planLookup } from '../policy/plan.js';
import { VariantMatcher } from '../policy/vary.js';
import type { Setup } from '../session/setup.js';
import { DiskStore } from '../stores/disk/disk-store.js';
import type { Address, LookupResult } from '../tiers/stored-entry.js';
import { NOT_KEPT, type WriteResult } from '../tiers/tiers.js';
import { sha256 } from '../values/hash.js';
import { OWNER_ONLY } from '../values/owner.js';
import { ignore } from '../values/queue.js';
import type { Intercepted } from './call.js';

/** A recording has no variants and answers no conditions, so these are part of its keys. */
const KEYED_HEADERS = ['accept-language', 'range', 'if-none-match', 'if-modified-since', 'last-event-id'];

const ANY = { selects: () => true, suffices: () => true, loadBytes: 0, isExhaustive: false };

/** The name stands in for the credentials. Without one they count, but not the signatures that change each time. */
export function recordedUserOf({ program, calls }: Intercepted): User {
  if (calls.user !== undefined) return { name: calls.user, otherCredentials: [] };
  return { name: '', otherCredentials: program.headers.map(([name]) => name).filter(isCredential) };
}

/** The responses of one run, each under its request's key and its position among that key's. */
export class Recording {
  readonly #namespace: string;
  readonly #writer: Writer;

  constructor(private readonly setup: Setup) {
    const { shared, keys, policy, keyBuilder, clock } = setup;
    this.#namespace = recordingNamespaceOf(keyBuilder.namespace);
    const { tiers, usedUp, maxBodyBytes } = shared;
    this.#writer = new Writer(tiers, keys, policy, usedUp, this.#namespace, clock, maxBodyBytes);
  }

  /** Nothing in it depends on what went before, such as a sign-in, so that another run comes to the same. */
  keyOf(call: Call): string {
    const { keys, keyBuilder } = this.setup;
    const { request, settings } = call;
    const { what, who } = keys.withCookies(call, NO_COOKIES);
    const others = withoutWildcards(keyBuilder[OTHER_FIELDS](request));
    const selection = [selectionOf(others, false), KEYED_HEADERS.map((name) => getField(others, name))];
    // Without its first word, how the origin was verified, which often differs between a laptop and CI.
    const route = settings.tls.identity.replace(/^\w+/, '');
    const caller = [who, request[OPTIONS].user!.name, route];
    return sha256(JSON.stringify([this.#namespace, request.method, what, caller, selection]));
  }

  async write(
    call: Call,
    key: string,
    position: number,
    reply: Reply,
    body: BodySource,
  ): Promise<WriteResult> {
    const { shared, keys, policy } = this.setup;
    const address = addressOf(key, position);
    const cacheKey = { ...keys.withCookies(call, NO_COOKIES), ...address, matcher: matcherOf(address, call) };
    const plan = planLookup(call, policy);
    const transaction: Transaction = { call, plan, cacheKey };
    return shared.tiers.writing(cacheKey, async (pending) => {
      const hops = [{ cookies: NO_COOKIES, changedIdentity: false }];
      const lifespan = lifespanOf(plan, reply, Infinity, 'call');
      const candidate = { transaction, entry: undefined, pending, reply, hops };
      const result = await this.#writer.write(candidate, body, { kind: 'store', lifespan });
      // What only this process's memory has is no use to a replay.
      const isOnlyInMemory = result.kind === 'stored' && result.entry && result.entry.slot === undefined;
      return isOnlyInMemory && shared.tiers.lower ? NOT_KEPT : result;
    });
  }

  read(key: string, position: number): Promise<LookupResult> {
    return this.setup.shared.tiers.find(addressOf(key, position), ANY);
  }

  /** Whether a call accepts the same codings as the one that was recorded. */
  hasSameCodings(call: Call, head: EntryHead): boolean {
    const vary = head.vary.filter(([name]) => name === 'accept-encoding');
    return matcherOf(head, call).matches({ ...head, vary }, []);
  }

  async isEmpty(): Promise<boolean> {
    const entries = new Catalog(this.setup.shared.tiers, this.#namespace).list()[Symbol.asyncIterator]();
    const { done } = await entries.next();
    await entries.return?.();
    return done === true;
  }

  /** Makes way for a new recording. */
  async clear(): Promise<void> {
    const { tiers } = this.setup.shared;
    await new Catalog(tiers, this.#namespace).clear();
    const store = tiers.lower?.store;
    if (store instanceof DiskStore) await protectFromGit(store.cacheDir);
  }
}

/** A recording is often committed, and git may change line endings, which the checksums would take for damage. */
async function protectFromGit(dir: string): Promise<void> {
  await mkdir(dir, { recursive: true, mode: OWNER_ONLY.directory });
  const rules = ['index', 'content', 'session'].map((name) => `/${name}-v*/** -text\n`).join('');
  await writeFile(join(dir, '.gitattributes'), rules, { flag: 'wx', mode: OWNER_ONLY.file }).catch(ignore);
}

/** Its group is its own, so no write invalidates it. */
function addressOf(sequence: string, position: number): Address {
  const key = sha256(`${sequence} ${position}`);
  return { key, group: key.slice(0, 32), pathGroup: undefined };
}

function matcherOf({ key }: Address, { request }: Call): VariantMatcher {
  return new VariantMatcher(key, request.fields, new Set(), { implied: ['accept-encoding'] });
}
