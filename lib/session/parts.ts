import { CookieJar } from 'tough-cookie';
import { CookieFile } from '../cookies/cookie-file.js';
import { Cookies } from '../cookies/cookies.js';
import { KEY_OPTION_NAMES, KeyBuilder } from '../keys/key-builder.js';
import { Policy } from '../policy/policy.js';
import { POLICY_OPTION_NAMES } from '../policy/rules.js';
import { Serializer } from '../serializers/serializer.js';
import { DISK_OPTION_NAMES, DiskStore } from '../stores/disk/disk-store.js';
import { parseMemoryOptions } from '../stores/memory-store.js';
import { Store } from '../stores/store.js';
import { MemoryBudget } from '../tiers/memory-budget.js';
import { MemoryTier } from '../tiers/memory-tier.js';
import type { EvictEvent } from '../tiers/stored-entry.js';
import { Tiers } from '../tiers/tiers.js';
import { checkFunction, checkPath, invalid, invalidSecret } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';
import type { Monitor } from './monitor.js';
import { SESSION_OPTION_NAMES, type SessionOptions } from './options.js';

export function checkSessionOptions(options: SessionOptions): void {
  checkOptionNames('CachedSession', options, [
    ...POLICY_OPTION_NAMES,
    ...KEY_OPTION_NAMES,
    ...SESSION_OPTION_NAMES,
  ]);
}

/** The part that was given, or one made from its shorthand options. Both together would lose one silently. */
function partOf<T>(
  options: SessionOptions,
  name: 'policy' | 'keyBuilder',
  Part: new (options: object) => T,
  shorthands: readonly (keyof SessionOptions)[],
): T {
  const given = shorthands.filter((shorthand) => options[shorthand] !== undefined);
  const part: unknown = options[name];
  if (part === undefined)
    return new Part(Object.fromEntries(given.map((option) => [option, options[option]])));
  if (!(part instanceof Part)) throw invalid(name, part, `an instance of ${Part.name}`);
  if (given[0]) throw misplaced(given[0], name, `new ${Part.name}({ ${given[0]} })`);
  return part;
}

function misplaced(option: string, part: string, where: string): TypeError {
  return new TypeError(`\`${option}\` can't be combined with \`${part}\`. Pass it to the part: ${where}`);
}

export function policyOf(options: SessionOptions): Policy {
  return partOf(options, 'policy', Policy, POLICY_OPTION_NAMES);
}

export function keyBuilderOf(options: SessionOptions): KeyBuilder {
  return partOf(options, 'keyBuilder', KeyBuilder, KEY_OPTION_NAMES);
}

export function clockOf(options: SessionOptions): () => number {
  const clock = checkFunction('clock', options.clock);
  if (!clock) return () => Date.now();
  return () => {
    const nowMs = clock();
    if (!Number.isFinite(nowMs)) throw invalid('clock()', nowMs, 'it to return milliseconds since 1970');
    return nowMs;
  };
}

function storeOf({ store, cacheDir, disk }: SessionOptions): Store | undefined {
  if (store === undefined) {
    if (disk === false) return undefined;
    const limits = disk === undefined || disk === true ? {} : disk;
    checkOptionNames('disk', limits, DISK_OPTION_NAMES);
    return new DiskStore({ ...limits, cacheDir });
  }
  if (cacheDir !== undefined) throw misplaced('cacheDir', 'store', 'new DiskStore({ cacheDir })');
  if (disk !== undefined) throw misplaced('disk', 'store', 'new DiskStore({ maxSize })');
  return store instanceof Store ? store : adopt(store);
}

/** Any object with the four methods is a store. */
function adopt(given: Partial<Store> | null): Store {
  const methods = ['get', 'set', 'delete', 'entries'] as const;
  if (!methods.every((method) => typeof given?.[method] === 'function')) {
    throw invalidSecret('store', given, 'a Store, or an object with get, set, delete and entries');
  }
  const plain = given as Store;
  return new (class extends Store {
    override readonly name = typeof plain.name === 'string' ? plain.name : 'store';
    get = plain.get.bind(plain);
    set = plain.set.bind(plain);
    delete = plain.delete.bind(plain);
    entries = plain.entries.bind(plain);
  })();
}

/** Without a memory tier, this much is spent on remembering requests. */
const REQUESTS_ONLY_BYTES = 8_000_000;

export function tiersOf(
  options: SessionOptions,
  { rules: { readOnly, isOffline } }: Policy,
  clock: () => number,
  monitor: Monitor,
): { tiers: Tiers; budget: MemoryBudget } {
  const { memory = true, serializer = new Serializer() } = options;
  if (!(serializer instanceof Serializer))
    throw invalid('serializer', serializer, 'an instance of Serializer');
  const limits = memory === false ? undefined : parseMemoryOptions(memory === true ? {} : memory, '1m');
  const budget = new MemoryBudget(limits?.maxBytes ?? REQUESTS_ONLY_BYTES);
  const store = storeOf(options);
  const onEvict = (event: EvictEvent) => monitor.emit('evict', event);
  // With nothing below, there is nothing to read again.
  const maxAgeMs = store && limits ? limits.maxAgeMs : Infinity;
  const tiers = new Tiers(
    limits && new MemoryTier(budget, maxAgeMs, (key) => onEvict({ key, source: 'memory', reason: 'size' })),
    store && { store, serializer, readOnly, isOffline },
    clock,
    (operation, error) => monitor.fault(operation, error),
    onEvict,
  );
  return { tiers, budget };
}

export function cookiesOf(
  { cookieJar, cookieFile }: SessionOptions,
  policy: Policy,
  keyBuilder: KeyBuilder,
  monitor: Monitor,
): Cookies | undefined {
  if (policy.rules.shared && (cookieJar || cookieFile !== undefined)) {
    throw new TypeError('A `shared` session serves many users, so it takes no `cookieJar` or `cookieFile`');
  }
  if (cookieJar === false && cookieFile !== undefined) {
    throw new TypeError("`cookieFile` can't be combined with `cookieJar: false`");
  }
  if (policy.rules.shared || cookieJar === false) return undefined;

  const jar = cookieJar === undefined ? new CookieJar() : cookieJar;
  // Not `instanceof`: the caller's tough-cookie may be another copy.
  if (typeof jar?.getCookies !== 'function' || !jar.store) {
    throw invalidSecret('cookieJar', jar, 'a tough-cookie CookieJar, or false');
  }
  const onFault = (error: unknown) => monitor.fault('cookies', error);
  const file =
    cookieFile === undefined ? undefined : new CookieFile(checkPath('cookieFile', cookieFile), jar, onFault);
  return new Cookies(jar, keyBuilder.matchCookies, file);
}
