import { KEY_OPTION_NAMES, KeyBuilder, type KeyOptions } from '../keys/key-builder.js';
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
import { checkFunction, checkTexts, invalid, invalidSecret } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';
import type { Monitor } from './monitor.js';
import { SESSION_OPTION_NAMES, SHARED_OPTION_NAMES, type BaseOptions } from './options.js';

const ALL_NAMES = [...POLICY_OPTION_NAMES, ...KEY_OPTION_NAMES, ...SESSION_OPTION_NAMES];

export function checkSessionOptions(
  options: BaseOptions,
  owner = 'CachedSession',
  more: string[] = [],
): void {
  checkOptionNames(owner, options, [...ALL_NAMES, ...more]);
}

export function checkExtendOptions(options: BaseOptions): void {
  checkOptionNames('extend', options, [...ALL_NAMES, 'cookies']);
  const shared = SHARED_OPTION_NAMES.find((name) => options[name] !== undefined);
  if (shared)
    throw new TypeError(
      `\`${shared}\` is shared with the session that is extended, so \`extend\` can't set it`,
    );
}

/** A part, with the shorthand options that it was made from unless it was given whole. */
export interface Made<Part> {
  readonly part: Part;
  readonly shorthands: object | undefined;
}

/** The part that was given, or one made from its shorthand options. Both together would lose one silently. */
function partOf<T>(
  options: BaseOptions,
  name: 'policy' | 'keyBuilder',
  Part: new (options: object) => T,
  names: readonly (keyof BaseOptions)[],
  inherited: Made<T> | undefined,
): Made<T> {
  const given = names.filter((shorthand) => options[shorthand] !== undefined);
  const part: unknown = options[name];
  // Not the class's `name`, which a minifier changes.
  const className = name === 'policy' ? 'Policy' : 'KeyBuilder';
  if (part !== undefined && !(part instanceof Part)) throw invalid(name, part, `an instance of ${className}`);
  const isWhole = part !== undefined || (inherited !== undefined && inherited.shorthands === undefined);
  if (isWhole && given[0]) throw misplaced(given[0], name, `new ${className}({ ${given[0]} })`);
  if (part !== undefined) return { part, shorthands: undefined };
  if (inherited && given.length === 0) return inherited;
  const shorthands = {
    ...inherited?.shorthands,
    ...Object.fromEntries(given.map((option) => [option, options[option]])),
  };
  return { part: new Part(shorthands), shorthands };
}

function misplaced(option: string, part: string, where: string): TypeError {
  return new TypeError(`\`${option}\` can't be combined with \`${part}\`. Pass it to the part: ${where}`);
}

export function policyOf(options: BaseOptions, inherited?: Made<Policy>): Made<Policy> {
  const made = partOf(options, 'policy', Policy, POLICY_OPTION_NAMES, inherited);
  const [rules, before = rules] = [made.part.rules, inherited?.part.rules];
  if (before.isOffline && !rules.isOffline)
    throw new TypeError("An offline session's `cacheMode` can't be changed by `extend`");
  if (before.readOnly !== rules.readOnly)
    throw new TypeError("A session's `readOnly` can't be changed by `extend`");
  return made;
}

/** An extension's `matchHeaders` and `ignoredParams` go with its requests, so that they reach any builder. */
export function keyBuilderOf(options: BaseOptions, inherited?: Made<KeyBuilder>): Made<KeyBuilder> {
  const names = KEY_OPTION_NAMES.filter(
    (name) => !inherited || (name !== 'matchHeaders' && name !== 'ignoredParams'),
  );
  const before = (inherited?.shorthands as KeyOptions | undefined)?.secrets;
  const secrets =
    options.secrets && before ? [...before, ...checkTexts('secrets', options.secrets)] : options.secrets;
  return partOf({ ...options, secrets }, 'keyBuilder', KeyBuilder, names, inherited);
}

export function clockOf(options: BaseOptions): () => number {
  const clock = checkFunction('clock', options.clock);
  if (!clock) return () => Date.now();
  return () => {
    const nowMs = clock();
    if (!Number.isFinite(nowMs)) throw invalid('clock()', nowMs, 'it to return milliseconds since 1970');
    return nowMs;
  };
}

function storeOf({ store, cacheDir, disk }: BaseOptions): Store | undefined {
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
  options: BaseOptions,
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
  const onEvict = (event: EvictEvent) => {
    monitor.publisher.evict(event);
    monitor.emit('evict', event);
  };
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
